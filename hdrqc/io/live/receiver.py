"""One live feed, opened again whenever it stops."""

import math
import re
import threading
from collections.abc import Callable, Hashable
from contextlib import closing
from dataclasses import replace
from functools import partial
from typing import NamedTuple

from hdrqc.clock import HEARTBEAT, SYSTEM_CLOCK, Clock
from hdrqc.errors import HdrqcError, InputError
from hdrqc.io.decoder import DecoderSetup, clone_decoder
from hdrqc.io.demuxer import Demuxer
from hdrqc.io.live.byte_stream import ByteStream, as_byte_stream
from hdrqc.io.live.cursor import Cursor, DecoderGroup
from hdrqc.io.live.segment import ContinuousSegment
from hdrqc.io.live.timing import PacketTiming
from hdrqc.io.location import Location, display_name, is_url, locate
from hdrqc.io.source import rate_of
from hdrqc.threads import spawn
from hdrqc.video.options import InputOptions

_FIRST_RETRY, _LAST_RETRY = 0.1, 2.0
_HLS_SPEED = 1.02
"""A little fast, so that a sender whose clock gains on ours never leaves us behind."""
_HLS_SEGMENT_SECONDS = 10.0
"""Added to the timeout, since HLS is silent between its segments."""
_KEYFRAME_SECONDS = 30.0
_TRIM_SECONDS = 0.5
_OPTIONS = {"merge_pmt_versions": "1", "live_start_index": "-2", "pattern_type": "none"}


def public_name(url: str) -> str:
    """Return only a URL's protocol and host, since a stream key may be anywhere after them."""
    return "/".join(display_name(url).split("/")[:3]) if is_url(url) else display_name(url)


class FeedAddress(NamedTuple):
    """All that decides which frames come. Streams that agree in it share a receiver."""

    url: str
    options: InputOptions
    film_grain: bool

    @classmethod
    def of(cls, url: str, given: InputOptions, film_grain: bool) -> "FeedAddress":
        options = InputOptions(size=given.size, pix_fmt=given.pix_fmt, fps=given.fps, stream=given.stream)
        return cls(url, options, film_grain)


class Retention(NamedTuple):
    """What one reader asks of a receiver."""

    timeout: float
    seconds: float
    """For how long packets must be kept."""
    since: float = -math.inf
    """No packet from before this time is needed."""


class Receiver:
    """Cuts a feed into segments. Frame numbers, and times near the monotonic clock's, run on across them."""

    def __init__(
        self,
        address: FeedAddress,
        threads: int,
        on_change: Callable[[str | None], None],
        clock: Clock = SYSTEM_CLOCK,
    ) -> None:
        """`on_change` is told each new reason why there is no video, and None when there is again."""
        self._address, self._threads, self._on_change, self._clock = address, threads, on_change, clock
        self.name = public_name(address.url)
        self.needs: dict[Hashable, Retention] = {}
        self._groups: list[DecoderGroup] = []
        self._latest: ContinuousSegment | None = None
        self._problem: str | None = ""
        self._stopped = threading.Event()
        self.reconnects = self.corrupt_packets = 0
        self.last_corrupt = self.last_frame = -math.inf
        """When the last corrupt packet and the last frame arrived, by the monotonic clock."""

    def start(self) -> None:
        spawn("receive", self._receive)

    def stop(self) -> None:
        self._stopped.set()

    def is_up(self, timeout: float) -> bool:
        """Whether packets have arrived lately. The earlier feed of a pair decodes them much later."""
        return self._clock.monotonic() - self.last_frame < timeout

    @property
    def frames(self) -> int:
        """How many frames have arrived."""
        return self._latest.end_index if self._latest else 0

    @property
    def last_error(self) -> float:
        return max([self.last_corrupt, *(one.segment.last_decode_error for one in self._groups)])

    def _group_at(self, moment: float) -> DecoderGroup | None:
        usable = (one for one in self._groups if one.segment.first)
        reaching = (one for one in usable if moment <= one.segment.newest or not one.segment.has_ended)
        return next(reaching, None)

    def segment_at(self, moment: float) -> ContinuousSegment | None:
        """Return the segment that holds this time, or else the next."""
        group = self._group_at(moment)
        return group.segment if group else None

    def cursor(self, moment: float, options: InputOptions) -> Cursor | None:
        group = self._group_at(moment)
        return Cursor(group, moment, options) if group else None

    def time_before(self, seconds: float) -> float:
        """Return the time of the frame that arrived this long ago."""
        return self._latest.newest + self._latest.age(self._latest.newest) - seconds if self._latest else 0.0

    def _tell(self, problem: str | None) -> None:
        if problem != self._problem and not self._stopped.is_set():
            self._problem = problem
            self._on_change(problem)

    def _receive(self) -> None:
        pause = _FIRST_RETRY
        while not self._stopped.is_set():
            started, before = self._clock.monotonic(), self.last_frame
            try:
                problem = None if self._connect() else "it ended"
                if self.last_frame <= before:
                    problem = "no video arrived"
            except InputError as error:
                problem = error.cause
            except Exception as error:
                # Another library's message may quote the URL.
                problem = str(error) if isinstance(error, HdrqcError) else type(error).__name__
            finally:
                if self._latest:
                    self._latest.end()
            if not HEARTBEAT.has_just_resumed:  # If the feed is really down, the next attempt will say so.
                self._tell(problem)
            self._trim()
            pause = _FIRST_RETRY if self.last_frame > before else min(2 * pause, _LAST_RETRY)
            self._stopped.wait(started + pause - self._clock.monotonic())
            self.reconnects += problem is not None
        for group in self._groups:
            group.segment.discard()

    def _locate(self, timeout: float) -> Location:
        url = self._address.url
        location = replace(locate(url, self._address.options), name=self.name)
        options = {**_OPTIONS, **location.options}
        if location.is_sdp and not is_url(url):
            options["protocol_whitelist"] = "file,rtp,udp"
            return replace(location, options=options, can_reopen=False, is_live=True)
        return as_byte_stream(replace(location, options=options, is_live=not location.can_reopen), timeout)

    def _connect(self) -> bool:
        """Read the feed until it ends, and return whether it was a stored video, whose end is no outage."""
        timeout = max((need.timeout for need in list(self.needs.values())), default=1.0)
        location = self._locate(timeout)
        byte_stream = location.target if isinstance(location.target, ByteStream) else None
        timeout += _HLS_SEGMENT_SECONDS if re.search(r"\.m3u8|\.mpd", self._address.url, re.I) else 0
        try:
            with closing(Demuxer(location, self._address.options.stream, timeout)) as demuxer:
                is_stored = demuxer.info.format != "hls" and demuxer.has_length
                self._read(demuxer, timeout, is_stored=is_stored)
            if demuxer.shortfall and not byte_stream:
                raise InputError(self.name, demuxer.shortfall)
        finally:
            if byte_stream:
                byte_stream.close()
                if byte_stream.problem:
                    raise byte_stream.problem
        return is_stored

    def _read(self, demuxer: Demuxer, timeout: float, *, is_stored: bool) -> None:
        info, context = demuxer.info, demuxer.stream.codec_context
        rate = rate_of(info, self._address.options)
        speed = 1.0 if is_stored else _HLS_SPEED if info.format in ("hls", "dash") else None
        timing = PacketTiming(info, rate, speed, math.inf if is_stored else timeout, self._clock)
        segment, is_first, waiting_since, trimmed_at = None, True, self._clock.monotonic(), 0.0
        for _, packet in demuxer.packets():
            if timing.breaks_at(packet) and segment:
                segment.end()
                segment, waiting_since = None, self._clock.monotonic()
            if self._stopped.wait(timing.wait):
                return
            now, arrival = self._clock.monotonic(), timing.arrival()
            if isinstance(demuxer.location.target, ByteStream):
                demuxer.location.target.deadline = now + timeout
            if segment is None and not (packet.is_keyframe and packet.pts is not None):
                if now > waiting_since + _KEYFRAME_SECONDS:
                    raise InputError(self.name, f"no keyframe came in {_KEYFRAME_SECONDS:g} s")
                continue
            if packet.is_corrupt:
                self.corrupt_packets, self.last_corrupt = self.corrupt_packets + 1, now
            if segment is None:
                segment = self._new_segment(demuxer, rate)
                segment.add(packet, now)
                self._groups, self._latest = [*self._groups, DecoderGroup(segment)], segment
                spawn("probe", partial(segment.decode_first, context if is_first else None))
                is_first = False
                continue
            segment.add(packet, arrival)
            self._check(segment)
            if now > trimmed_at + _TRIM_SECONDS:
                trimmed_at = now
                self._trim()
        if segment:
            segment.end()
            segment.has_first.wait(timeout)
            self._check(segment)

    def _check(self, segment: ContinuousSegment) -> None:
        if segment.failure:
            raise segment.failure
        if segment.first:
            self.last_frame = segment.last_arrival
            self._tell(None)

    def _new_segment(self, demuxer: Demuxer, rate: float) -> ContinuousSegment:
        template, film_grain = clone_decoder(demuxer.stream.codec_context), self._address.film_grain
        setup = DecoderSetup(self.name, demuxer.info, rate, template, self._threads, film_grain)
        start = max(self._clock.monotonic(), self._latest.newest + 0.5 if self._latest else 0)
        return ContinuousSegment(setup._replace(conceals=True), start, self.frames, self._clock)

    def _trim(self) -> None:
        needs = list(self.needs.values())
        since = min((max(self.time_before(need.seconds), need.since) for need in needs), default=-math.inf)
        kept = []
        for group in self._groups:
            if group.segment.has_ended and group.segment.newest < since:
                group.segment.discard()
            else:
                group.segment.forget_before(since)
                kept.append(group)
        self._groups = kept
