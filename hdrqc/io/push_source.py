"""Inputs whose frames another program pushes in, already decoded."""

import math
import threading
import time
from collections import deque
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import replace
from itertools import islice, pairwise
from statistics import median_high
from typing import NamedTuple, Self

import av

from hdrqc.errors import InputError
from hdrqc.io.decoder import FrameClock
from hdrqc.io.packet_buffer import SPOOL_BYTES, PacketBuffer
from hdrqc.io.pixels import to_picture
from hdrqc.io.pyav_internals import Packet
from hdrqc.io.source import ASSUMED_RATE, count_by_reading
from hdrqc.video.frame import Decoded, SeekPoint
from hdrqc.video.metadata import Metadata
from hdrqc.video.options import InputOptions
from hdrqc.video.signal import ColorTags, FrameTags
from hdrqc.video.source import FramesLeft, StreamInfo

_READ_AHEAD = 3
_STALL_SECONDS = 1.0
"""Where each input has its own producer, one that is silent for this long may be waiting for the other."""
_NANOSECOND = 1e-9


class NoFramesError(InputError):
    """An input ended before its first frame."""


class FrameProps(NamedTuple):
    """What the host says of one frame, whose planes lie in a packet without padding."""

    pix_fmt: str
    size: tuple[int, int]
    stated: ColorTags
    seconds: float | None
    rate: float | None = None
    sample_aspect: float | None = None
    metadata: Metadata = Metadata()
    keyframe: bool = True
    interlaced: bool = False
    is_corrupt: bool = False


class PushSync:
    """Paces the inputs of one run: a producer waits for the reader, unless that waits for the other input."""

    def __init__(self, host: str, inputs: Sequence[tuple[str, InputOptions]], *, one_producer: bool) -> None:
        self.host, self.one_producer = host, one_producer
        self.changed = threading.Condition()
        self.sources = [PushSource(self, name, options) for name, options in inputs]

    def close(self) -> None:
        for source in self.sources:
            source.close()


class PushSource:
    """The host calls `put` and `end`. Once `opened`, it stands in for a `Source`."""

    first: Decoded
    is_timed = may_stall = True
    has_film_grain = False
    seconds_left = None

    def __init__(self, sync: PushSync, name: str, options: InputOptions) -> None:
        self.name, self.options, self.rate = name, options, ASSUMED_RATE
        self.info = StreamInfo(sync.host, "decoded", _NANOSECOND)
        self._sync, self._changed = sync, sync.changed
        self._buffer, self._props = PacketBuffer(sync.changed), deque[FrameProps]()
        self._clock: FrameClock | None = None
        self._asked_at = 0.0
        self._lead = _READ_AHEAD
        self._damaged_at = math.inf
        self._failure: Exception | None = None
        self._is_held_up = False

    @property
    def received(self) -> int:
        return self._buffer.end

    def _is_awaited(self) -> bool:
        return self._buffer.requested >= self._buffer.end and not (self._buffer.has_ended or self._is_held_up)

    @contextmanager
    def held_up(self) -> Iterator[None]:
        """Mark the producer as blocked elsewhere, as when paused, so that the other input does not run on."""
        self._is_held_up = True
        try:
            yield
        finally:
            with self._changed:
                self._is_held_up, self._asked_at = False, time.monotonic()
                self._changed.notify_all()

    def _wait_for_room(self) -> None:
        sync, buffer, began = self._sync, self._buffer, time.monotonic()
        while not buffer.has_ended and buffer.end - buffer.requested > self._lead:
            awaited = [other for other in sync.sources if other._is_awaited()]
            if awaited and buffer.is_full and sync.one_producer:
                full = f"{SPOOL_BYTES >> 30} GB, or the disk, is full"
                self.end(InputError(self.name, f"it runs too far ahead of the other input: {full}"))
                return
            if not awaited or buffer.is_full:
                self._changed.wait()
                continue
            # At half speed, an input that is only paced by the clock catches up.
            due = began + 2 / self.rate * buffer.is_spooling
            due = due if sync.one_producer else max(due, awaited[0]._asked_at + _STALL_SECONDS)
            if time.monotonic() >= due:
                self._lead += 1  # Such a lead lasts, as an encoder's latency does.
            else:
                self._changed.wait(due - time.monotonic())

    def put(self, packet: Packet, props: FrameProps) -> None:
        """Add a frame, waiting for room first. Once the reader has gone, frames are dropped."""
        with self._changed:
            self._wait_for_room()
            if self._buffer.has_ended:
                return
            if self._clock is None:
                self.rate = props.rate or self.rate
                self._clock = FrameClock(self.info, self.rate, 0.0)
            seconds = self._clock.tick(None if props.seconds is None else round(props.seconds / _NANOSECOND))
            if props.is_corrupt:
                self._damaged_at = min(self._damaged_at, seconds)
            self._props.append(props._replace(seconds=seconds))
            self._buffer.add(packet)

    def end(self, failure: Exception | None = None) -> None:
        """No more frames will come. A failure is raised to the reader at once."""
        with self._changed:
            self._failure = self._failure or failure
            self._buffer.finish()

    def _frame(self, index: int, timeout: float | None = None, *, is_preview: bool = False) -> Decoded | None:
        sources, buffer = self._sync.sources, self._buffer

        def give_up() -> bool:
            return any(one._failure or (is_preview and one._buffer.is_nearly_full) for one in sources)

        with self._changed:
            if index > buffer.requested:
                self._asked_at = time.monotonic()
            packet = buffer.get(index, timeout, give_up)
            if failure := next((one._failure for one in sources if one._failure), None):
                raise failure
            if packet is None:
                if is_preview:
                    buffer.requested = min(buffer.requested, buffer.end - 1)
                return None
            props = self._props[index - buffer.first]
        return _decoded(self.name, packet, props, index)

    def opened(self) -> Self:
        """Wait for the first frame."""
        if (first := self._frame(0)) is None:
            raise NoFramesError(self.name, "no frame reached hdrqc")
        self.first = first
        with self._changed:
            is_rate_known = not self._props or self._props[0].rate
        if not is_rate_known:
            gaps = [b.time - a.time for a, b in pairwise(islice(self.preview(None), 4))]
            self.rate = 1 / median_high(gaps) if gaps else self.rate
        self.info = replace(self.info, rate=self.rate)
        return self

    def __next__(self) -> Decoded:
        if (frame := self.peek()) is None:
            raise StopIteration
        with self._changed:
            if self._props:  # Unless it was closed meanwhile.
                self._props.popleft()
                self._buffer.forget_before(frame.index + 1)
        return frame

    def peek(self, timeout: float | None = None) -> Decoded | None:
        return self._frame(self._buffer.first, timeout)

    def preview(self, seek_point: SeekPoint | None) -> Iterator[Decoded]:
        """Yield the frames not yet taken, for as long as there is room to keep them."""
        index = self._buffer.first
        while frame := self._frame(index, is_preview=True):
            yield frame
            index += 1

    def release(self, seek_point: SeekPoint | None) -> None:
        """Do nothing, since frames are dropped as they are taken."""

    def file_number(self, index: int) -> int | None:
        return None

    def count_rest(self) -> FramesLeft:
        return count_by_reading(self, may_stall=True)

    def faults(self, until: float = math.inf) -> list[str]:
        is_damaged = self._damaged_at <= until and math.isfinite(self._damaged_at)
        return [f"damaged data from about {self._damaged_at:.2f} s"] if is_damaged else []

    def close(self) -> None:
        with self._changed:
            self._props.clear()
            self._buffer.close()


def _decoded(name: str, packet: Packet, props: FrameProps, index: int) -> Decoded:
    raw = av.CodecContext.create("rawvideo", "r")
    assert isinstance(raw, av.VideoCodecContext)
    try:
        (raw.width, raw.height), raw.pix_fmt = props.size, props.pix_fmt
        (frame,) = raw.decode(packet)
    except (av.FFmpegError, ValueError):
        raise InputError(name, f"its {props.pix_fmt} frames cannot be read; convert them first") from None
    stated = props.stated._replace(range="full") if props.pix_fmt.startswith("yuvj") else props.stated
    tags = FrameTags(stated, hdr10_metadata=any(props.metadata[:3]), is_from_host=True)
    picture, seconds = to_picture(name, frame, props.sample_aspect), props.seconds or 0.0
    return Decoded(picture, tags, index, seconds, props.keyframe, props.interlaced, metadata=props.metadata)
