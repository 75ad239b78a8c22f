"""One live feed, opened again whenever it stops."""

import math
import threading
from collections import Counter
from contextlib import closing
from dataclasses import replace
from functools import partial
from typing import NamedTuple

import av

from hdrqc.clock import HEARTBEAT, SYSTEM_CLOCK, Clock
from hdrqc.errors import HdrqcError, InputError
from hdrqc.io.containers import open_demuxer
from hdrqc.io.decoder import Coding, DecoderSetup
from hdrqc.io.demuxer import Demuxer
from hdrqc.io.events import FeedEvent, Listener
from hdrqc.io.live.byte_stream import ByteStream, as_byte_stream
from hdrqc.io.live.cursor import DecoderGroup
from hdrqc.io.live.meter import FeedMeter
from hdrqc.io.live.recent import RecentVideo
from hdrqc.io.live.segment import ContinuousSegment
from hdrqc.io.live.timing import PacketTiming
from hdrqc.io.location import Location, display_name, is_url, locate
from hdrqc.io.packages.demuxer import PackageDemuxer
from hdrqc.io.packages.follower import SegmentOutcome
from hdrqc.io.protocols import options_used
from hdrqc.io.source import rate_of
from hdrqc.threads import spawn
from hdrqc.video.options import InputOptions

_FIRST_RETRY, _LAST_RETRY = 0.1, 2.0
_CATCHING_UP = (3.5, 4.0), (2.5, 1.05), (-math.inf, 1.0)
"""The speed at which a live package is played, by how many target durations are waiting."""
_LOST_SEGMENTS = "segment_missing", "segment_gap", "segment_damaged"
_KEYFRAME_SECONDS = 30.0
_TRIM_SECONDS = 0.5
_OPTIONS = {"merge_pmt_versions": "1", "pattern_type": "none"}
_MULTIPLEX_BYTES = 64 << 20
"""Enough for a keyframe of every programme. FFmpeg keeps a buffer of this size, so it is a second try."""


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
        names = "size", "pix_fmt", "fps", "stream", *options_used(url)
        return cls(url, InputOptions(**{name: getattr(given, name) for name in names}), film_grain)


class Receiver(RecentVideo):
    """Reads a feed on a thread of its own, and cuts it into segments wherever it breaks."""

    def __init__(
        self,
        address: FeedAddress,
        threads: int,
        on_event: Listener,
        clock: Clock = SYSTEM_CLOCK,
    ) -> None:
        """`on_event` gets `feed_down` for each new reason why there is no video, and then `feed_up`."""
        super().__init__()
        self._address, self._threads, self._on_event, self._clock = address, threads, on_event, clock
        self.name = public_name(address.url)
        self.problem: str | None = ""
        """Why there is no video: None while there is, and empty until the first attempt is over."""
        self._package_problem: str | None = None
        self._choice: str | None = None
        self._needs_tcp = False
        self.package: PackageDemuxer | None = None
        """What is being read, while that is an HLS or DASH package."""
        self._earlier_segments = Counter[SegmentOutcome]()
        self.meter = FeedMeter()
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

    def slow_speed(self, timeout: float) -> float | None:
        """Return the multiple of real time at which video comes, if it does come, and too slowly."""
        return self.meter.slow_speed if self.is_up(timeout) else None

    @property
    def last_error(self) -> float:
        return max([self.last_corrupt, *(one.segment.last_decode_error for one in self._groups)])

    @property
    def segments(self) -> Counter[SegmentOutcome]:
        """The segments of a package, by outcome. It is empty for any other feed."""
        counts, package = self._earlier_segments.copy(), self.package
        counts.update(package.follower.outcomes if package else {})
        return counts

    def _tell(self, problem: str | None) -> None:
        if problem != self.problem and not self._stopped.is_set():
            self.problem = problem
            down = problem and FeedEvent("feed_down", f"down: {problem}", "warning")
            self._on_event(down or FeedEvent("feed_up", "arriving"))

    def _note_package_event(self, event: FeedEvent) -> None:
        self._package_problem = event.problem or self._package_problem
        if event.kind in _LOST_SEGMENTS and not HEARTBEAT.has_just_resumed:
            self.last_corrupt = self._clock.monotonic()
        if not self._stopped.is_set():
            self._on_event(event)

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
        if self._needs_tcp:
            options["rtsp_transport"] = "tcp"
        return as_byte_stream(replace(location, options=options, is_live=not location.can_reopen), timeout)

    def _connect(self) -> bool:
        """Read the feed until it ends, and return whether it was a stored video, whose end is no outage."""
        timeout = max((need.timeout for need in list(self.needs.values())), default=1.0)
        location, self._needs_tcp = self._locate(timeout), False
        if not isinstance(source := location.target, ByteStream):
            return self._demux(location, timeout)
        try:
            while True:
                try:
                    self._demux(location, timeout)
                except InputError:
                    if not source.has_changed:
                        raise
                if self._stopped.is_set() or not source.has_changed:
                    return False
                self._on_event(FeedEvent("programme_changed", "The video has moved to another PID or codec."))
                source.resume()
        finally:
            source.disconnect()
            if source.problem:
                raise source.problem

    def _note_opening(self, asked: Location, demuxer: Demuxer | PackageDemuxer) -> None:
        if (choice := demuxer.info.choice) and choice != self._choice:
            self._on_event(FeedEvent("stream_chosen", f"Of several videos, this is watched: {choice}."))
        self._choice = choice
        self._needs_tcp = demuxer.location.options.get("rtsp_transport", "").startswith("tcp")
        if self._needs_tcp and asked.may_fall_back_to_tcp:
            self._on_event(FeedEvent("rtsp_over_tcp", "RTSP gave no video over UDP, so TCP is used."))
        if isinstance(asked.target, ByteStream) and isinstance(demuxer, Demuxer):
            asked.target.programmes.pid = demuxer.stream.id

    def _open(self, location: Location, timeout: float) -> Demuxer | PackageDemuxer:
        wanted = self._address.options.stream
        demuxer = open_demuxer(location, wanted, timeout, self._note_package_event)
        if (
            isinstance(demuxer, Demuxer)
            and demuxer.info.choice
            and wanted is None
            and not demuxer.knows_sizes
        ):
            demuxer.close()
            options = {**location.options, "probesize": str(_MULTIPLEX_BYTES)}
            return Demuxer(replace(location, options=options), wanted, timeout)
        return demuxer

    def _demux(self, location: Location, timeout: float) -> bool:
        with closing(self._open(location, timeout)) as demuxer:
            self._note_opening(location, demuxer)
            is_stored = demuxer.has_length
            if isinstance(demuxer, PackageDemuxer):
                self._follow(demuxer, timeout)
            else:
                self._read(demuxer, timeout, is_stored=is_stored)
        if demuxer.shortfall and not isinstance(location.target, ByteStream):
            raise InputError(self.name, demuxer.shortfall)
        return is_stored

    def _follow(self, package: PackageDemuxer, timeout: float) -> None:
        """Read a package through its stalls: opening it again would play its last segments twice."""
        self.package = package
        try:
            self._read(package, timeout, is_stored=package.has_length)
            while package.is_silent and not self._stopped.is_set():
                self._tell(package.follower.problem or self._package_problem or "no segment came in time")
                self._package_problem = None
                self._trim()
                self._read(package, timeout, is_stored=False)
        finally:
            self._earlier_segments, self.package = self.segments, None

    def _read(self, demuxer: Demuxer | PackageDemuxer, timeout: float, *, is_stored: bool) -> None:
        package = demuxer if isinstance(demuxer, PackageDemuxer) else None
        coding, segment, trimmed_at = None, None, 0.0
        for _, packet in demuxer.packets():
            if is_new := demuxer.codings[-1] is not coding:
                coding = demuxer.codings[-1]
                context: av.VideoCodecContext | None = coding.context
                rate = rate_of(coding.info, self._address.options)
                speed = 1.0 if is_stored or package else None
                timing = PacketTiming(coding.info, rate, speed, math.inf if speed else timeout, self._clock)
                waiting_since, patience = self._clock.monotonic(), _KEYFRAME_SECONDS
            target = package.follower.playlist.target_duration if package and not is_stored else 0.0
            if package and target:
                timing.speed = next(
                    one for most, one in _CATCHING_UP if package.seconds_ahead > most * target
                )
            if (timing.breaks_at(packet) or is_new) and segment:
                segment.end()
                segment, waiting_since = None, self._clock.monotonic()
                # If the codec has changed unannounced, only a new demuxer can tell its keyframes.
                patience = _KEYFRAME_SECONDS if speed else timeout
            if self._stopped.wait(timing.wait):
                return
            now, arrival = self._clock.monotonic(), timing.arrival()
            if isinstance(demuxer.location.target, ByteStream):
                demuxer.location.target.deadline = now + timeout
            if segment is None and not (packet.is_keyframe and packet.pts is not None):
                if now > waiting_since + patience:
                    raise InputError(self.name, f"no keyframe came in {patience:g} s")
                continue
            if packet.is_corrupt:
                self.corrupt_packets, self.last_corrupt = self.corrupt_packets + 1, now
            if segment is None:
                assert coding
                self.meter.restart(target)
                segment = self._new_segment(coding, rate)
                segment.add(packet, now)
                self._groups, self._latest = [*self._groups, DecoderGroup(segment)], segment
                spawn("probe", partial(segment.decode_first, context))
                context = None
            else:
                segment.add(packet, arrival)
                self._check(segment)
            self.meter.add(now, packet.size, timing.position)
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

    def _new_segment(self, coding: Coding, rate: float) -> ContinuousSegment:
        film_grain = self._address.film_grain
        setup = DecoderSetup(self.name, coding.info, rate, coding.template, self._threads, film_grain)
        start = max(self._clock.monotonic(), self._latest.newest + 0.5 if self._latest else 0)
        return ContinuousSegment(setup._replace(conceals=True), start, self.frames, self._clock)
