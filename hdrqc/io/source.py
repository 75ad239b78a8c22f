"""One input, decoded ahead in its own thread, with a way to look further on without losing frames."""

import contextlib
import time
from collections.abc import Iterator
from concurrent.futures import Future, wait
from dataclasses import dataclass, replace
from typing import NamedTuple

from hdrqc.errors import InputError
from hdrqc.io.containers import open_demuxer
from hdrqc.io.decoder import Decoder, DecoderSetup
from hdrqc.io.demuxer import Demuxer
from hdrqc.io.location import PathOrUrl, Pipe, locate
from hdrqc.io.pyav_internals import Packet
from hdrqc.io.recorder import Recorder
from hdrqc.io.relay import Relay
from hdrqc.io.unreadable import SEGMENT_ADVICE
from hdrqc.phrases import listed_files
from hdrqc.threads import ReadAhead
from hdrqc.video.frame import TIME_SLACK, Decoded, SeekPoint, burst_of, is_small
from hdrqc.video.options import InputOptions, parse_rate, parse_time
from hdrqc.video.source import FramesLeft, FrameSource, StreamInfo

ASSUMED_RATE = 25.0
_SECONDS_TO_DRAIN = 5.0
_READ_ON_SECONDS = 0.02
_SMALL_FRAMES_AHEAD = 32
"""Threads that took turns for each small frame would spend more on that than on the frame."""


@dataclass(frozen=True)
class ReadOptions:
    """How inputs are read, whatever they hold."""

    threads: int = 1
    film_grain: bool = True
    timeout: float = 10.0
    weaves_fields: bool = True
    is_early: bool = False
    """Nothing is ready for the frames yet, so it decodes as many more as a run will hold anyway."""


class RateExchange(NamedTuple):
    """How an input that has no frame rate gets the other's. Each gives None if it has none."""

    own: Future[float | None]
    other: Future[float | None]


def count_by_reading(source: FrameSource, *, may_stall: bool) -> FramesLeft:
    """Count the frames left by reading them. An input that may stall may never end, so it gets seconds."""
    count, deadline = 0, time.monotonic() + _SECONDS_TO_DRAIN
    with contextlib.suppress(TimeoutError):
        while not may_stall or time.monotonic() < deadline:
            if source.peek(_SECONDS_TO_DRAIN if may_stall else None) is None:
                return FramesLeft(count, True)
            source.release(next(source).seek_point)
            count += 1
    return FramesLeft(count, False)


def _known_rate(info: StreamInfo, options: InputOptions) -> float | None:
    if info.has_timestamps:
        return info.rate
    if options.fps:
        return float(parse_rate(options.fps))
    # A bare stream may state its rate. For one that does not, and for pictures, FFmpeg says 25.
    return None if info.rate == ASSUMED_RATE and not info.is_field_coded else info.rate


def rate_of(info: StreamInfo, options: InputOptions) -> float:
    return _known_rate(info, options) or ASSUMED_RATE


class Source:
    """`next` gives its frames. `first` stays available throughout, and `close` ends its threads."""

    def __init__(
        self,
        where: PathOrUrl | Pipe,
        options: InputOptions,
        reading: ReadOptions,
        rates: RateExchange | None = None,
    ) -> None:
        self.options = options
        self._demuxer = open_demuxer(locate(where, options), options.stream, reading.timeout)
        location, info = self._demuxer.location, self._demuxer.info
        if info.is_field_coded and not reading.weaves_fields:
            info = replace(info, is_field_coded=False, rate=info.rate and 2 * info.rate)
        self.name, self.info = location.name, info
        self.is_relayed = isinstance(location.target, Relay)
        self._first_number = location.first_number
        self._undecoded_files: list[int] = []
        self.is_timed = self.info.has_timestamps or options.fps is not None
        self._countable = location.can_reopen and self._demuxer.packets_are_frames
        self._start = parse_time(options.start or 0)
        self._next_index = 0
        self._is_complete = False

        codings = self._demuxer.codings
        template = codings[0].template
        self._recorder = None if location.can_reopen else Recorder(self._demuxer)
        self.rate = rate = self._shared_rate(rates) if rates else rate_of(info, options)
        self.may_stall = not (location.can_reopen or location.is_finite)
        size, threads = (template.width, template.height), reading.threads
        depth, burst = max(burst_of(*size), 2), 1
        if is_small(*size) and location.can_reopen:
            depth, burst, threads = _SMALL_FRAMES_AHEAD, _SMALL_FRAMES_AHEAD, 1
        self._setup = DecoderSetup(
            self.name, info, rate, template, threads, reading.film_grain, codings=codings
        )
        self._frames = ReadAhead("decode", self._decode_all(), depth, burst, 2 * depth * reading.is_early)
        try:
            first = self._frames.peek()
            if first is None:
                raise InputError(self.name, self._why_no_frames())
        except BaseException:
            self.close()
            raise
        self.first = first

    @property
    def _file(self) -> Demuxer:
        """The demuxer of an input that can be opened again."""
        assert isinstance(self._demuxer, Demuxer)
        return self._demuxer

    def _shared_rate(self, rates: RateExchange) -> float:
        rates.own.set_result(known := _known_rate(self.info, self.options))
        if known or self.info.has_timestamps:
            return known or ASSUMED_RATE
        patience = _READ_ON_SECONDS
        while not wait([rates.other], patience).done:
            # One program may be writing both inputs, and get to the other only once this one is read.
            is_reading = self._recorder and self._recorder.read_on(_READ_ON_SECONDS)
            patience = 0 if is_reading else _READ_ON_SECONDS
        return rates.other.result() or ASSUMED_RATE

    def _why_no_frames(self) -> str:
        if self._decoder.damage.frames:
            return f"it ends before the start time of {self._start:g} s"
        shortfall = self._demuxer.shortfall
        if self.info.format.startswith("mov") and not isinstance(self._demuxer.location.target, str):
            advice = "give its path, or use -movflags faststart"
            shortfall = f"an MP4 in a pipe must have its index first; {advice}"
        elif self.info.format.startswith("mov") and not (shortfall or self.info.duration):
            shortfall = f"it may be only the initialisation segment of a package; {SEGMENT_ADVICE}"
        return "none of its frames can be decoded" + (f": {shortfall}" if shortfall else "")

    def _decode_all(self) -> Iterator[Decoded]:
        try:
            seek_point = self._keyframe_before(self._start) if self._start and self._countable else None
            packets = self._recorder.play() if self._recorder else self._file.packets(seek_point)
            self._decoder = Decoder(self._setup, self._demuxer.codings[0].context)
            for frame in self._decoder.frames(packets, seek_point):
                self._note_undecoded_files(frame)
                if frame.time >= self._start - TIME_SLACK:
                    yield frame
                else:
                    self.release(frame.seek_point)
            self._is_complete = True
        finally:
            if not self._recorder:
                self._demuxer.close()

    def _note_undecoded_files(self, frame: Decoded) -> None:
        if self._first_number is not None and frame.pts is not None:  # The timestamps count the files.
            due = frame.index + len(self._undecoded_files)
            self._undecoded_files += range(self._first_number + due, self._first_number + frame.pts)

    def file_number(self, index: int) -> int | None:
        if self._first_number is None:
            return None
        number = self._first_number + index
        for undecoded in self._undecoded_files:
            number += undecoded <= number
        return number

    def _shown_packets(self) -> Iterator[tuple[int, int, Packet]]:
        """Yield the serial, timestamp and packet of each frame of a file, without decoding any."""
        with contextlib.closing(self._file.reopened()) as demuxer:
            first_keyframe = None
            for serial, packet in demuxer.packets():
                if first_keyframe is None and packet.is_keyframe:
                    first_keyframe = packet.pts
                is_decodable = first_keyframe is not None and (packet.pts or 0) >= first_keyframe
                if packet.pts is not None and is_decodable and not packet.is_discard:
                    yield serial, packet.pts, packet

    def _keyframe_before(self, seconds: float) -> SeekPoint | None:
        tick = self.info.tick(self.rate)
        shown: list[int] = []
        keyframes = []
        for serial, pts, packet in self._shown_packets():
            shown.append(pts)
            if packet.is_keyframe:
                keyframes.append((serial, pts))
                if (pts - shown[0]) * tick > seconds:
                    break
        origin = min(shown, default=0)
        for serial, pts in reversed(keyframes):
            if (pts - origin) * tick <= seconds:
                return SeekPoint(serial, pts, sum(other < pts for other in shown), (pts - origin) * tick)
        return None

    def __next__(self) -> Decoded:
        frame = next(self._frames)
        self._next_index = frame.index + 1
        return frame

    def peek(self, timeout: float | None = None) -> Decoded | None:
        return self._frames.peek(timeout)

    def preview(self, seek_point: SeekPoint | None) -> Iterator[Decoded]:
        """Yield frames from a keyframe on, out of a second decoder. The source still gives them in turn."""
        field_order = self._decoder.top_field_first
        setup = self._setup._replace(
            threads=1, orientation=self.first.orientation, top_field_first=field_order
        )
        if self._recorder:
            packets = self._recorder.preview(seek_point.serial if seek_point else 0)
            yield from Decoder(setup).frames(packets, seek_point)
            return
        with contextlib.closing(self._file.reopened()) as demuxer:
            packets = demuxer.packets(seek_point)
            yield from Decoder(setup, demuxer.stream.codec_context).frames(packets, seek_point)

    def release(self, seek_point: SeekPoint | None) -> None:
        """Promise that no preview will start before this keyframe."""
        if self._recorder and seek_point:
            self._recorder.buffer.forget_before(seek_point.serial)

    def count_rest(self) -> FramesLeft:
        """Count the frames left."""
        if self.peek() is None:
            return FramesLeft(0, True)
        if self._countable:
            return FramesLeft(max(1, sum(1 for _ in self._shown_packets()) - self._next_index), True)
        return count_by_reading(self, may_stall=self.may_stall)

    @property
    def seconds_left(self) -> float | None:
        """The declared length, less what the start time skips."""
        if not self.info.duration:
            return None
        return max(self.info.duration * (self.info.rate or self.rate) / self.rate - self._start, 0.0)

    @property
    def has_film_grain(self) -> bool:
        return self._decoder.has_film_grain

    def faults(self, until: float = float("inf")) -> list[str]:
        """Describe the damage up to a time in seconds, ignoring what was only read ahead of that."""
        damage = self._decoder.damage
        faults = []
        if damage.errors and damage.first_time <= until:
            faults.append(f"damaged data from about {damage.first_time:.2f} s")
        first = self._first_number or 0
        if files := [
            one for k, one in enumerate(self._undecoded_files) if one - first - k <= until * self.rate
        ]:
            faults.append(f"the {listed_files(files)} did not decode")
        if until == float("inf") and self._is_complete:
            if self._demuxer.shortfall:
                faults.append(self._demuxer.shortfall)
            elif self._countable and damage.missing:
                faults.append(f"{damage.missing:,} of its frames did not decode")
        return faults

    def close(self) -> None:
        self._frames.close()
        if self._recorder:
            self._recorder.buffer.close()
            self._demuxer.interrupt()
        wait([self._frames.done], timeout=0.5)
