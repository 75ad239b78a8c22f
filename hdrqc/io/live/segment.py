"""The packets of one feed, from a keyframe until the feed or its timestamps break off."""

import math
import threading
from bisect import bisect_left, bisect_right, insort
from collections.abc import Generator, Iterator
from dataclasses import replace
from itertools import pairwise
from statistics import median

import av

from hdrqc.clock import Clock
from hdrqc.errors import InputError
from hdrqc.io.decoder import Decoder, DecoderSetup
from hdrqc.io.fields import StreamHeaders
from hdrqc.io.packet_buffer import PacketBuffer
from hdrqc.io.pyav_internals import NumberedPacket, Packet
from hdrqc.video.frame import Decoded, SeekPoint

_LONGEST_GOP = 60.0
_MOST_FRUITLESS = 150
"""Packets in a row that may give no frame before the decoder is taken to be the wrong one."""
_REORDER_FRAMES = 10
"""Damage is taken to reach this far back: its flag may be a packet late, and B-frames refer forward."""
_LEADING_FRAMES = 16
"""This many pictures may lead an open GOP. They fail when decoding begins there, which is no fault."""
_RATE_CHANGE = 0.07
"""Frames spaced this far from the declared rate have another rate. Less is rounding or jitter."""


class ContinuousSegment:
    """One thread adds packets, and any number decode them.

    Times and frame numbers run on from earlier segments. They come from the packets, so every decoder
    gives a frame the same ones, wherever it began and whatever it lost.
    """

    def __init__(self, setup: DecoderSetup, start: float, first_index: int, clock: Clock) -> None:
        self.name, self.info, self.rate, self.clock = setup.name, setup.info, setup.rate, clock
        self._setup = setup
        self._tick = self.info.tick(self.rate)
        self._headers = StreamHeaders(setup.info, setup.template, None)
        self._first_pts: int | None = None
        self._buffer = PacketBuffer()
        self._seek_points: list[SeekPoint] = []
        self._times: list[float] = []
        self._damaged: list[float] = []
        self._changed = self._buffer.changed
        self.start = self.oldest = self.newest = start
        self.end_index = first_index
        self.last_arrival = self.clock.monotonic()
        self.first: Decoded | None = None
        self.has_first = threading.Event()
        """Set when the attempt to decode `first` is over."""
        self.failure: Exception | None = None
        self.last_decode_error = -math.inf

    def _time_of(self, pts: int) -> float:
        return self.start + (pts - (self._first_pts or 0)) * self._tick

    def add(self, packet: Packet, arrival: float) -> None:
        with self._changed:
            if packet.pts is not None:
                self._first_pts = packet.pts if self._first_pts is None else self._first_pts
                self._note(packet, self._time_of(packet.pts))
            if packet.is_corrupt:
                self._damaged.append(min(self._times[-_REORDER_FRAMES:], default=self.start))
            self._buffer.add(packet)
            self.last_arrival = arrival

    def _note(self, packet: Packet, shown: float) -> None:
        assert packet.pts is not None
        if packet.is_keyframe and (not self._seek_points or shown > self._seek_points[-1].time):
            self._seek_points.append(SeekPoint(self._buffer.end, packet.pts, self.end_index, shown))
        if self._headers.is_second_field(packet):
            return
        if shown < self.start or packet.is_discard:
            return  # The pictures that lead an open GOP refer to what came before we joined.
        insort(self._times, shown)
        self.newest = self._times[-1]
        self.end_index += 1
        if self.end_index % 16 == 0 and len(self._times) > 24:
            gap = median(b - a for a, b in pairwise(self._times[-48:-8]))
            if gap and abs(gap * self.rate - 1) > _RATE_CHANGE:
                self.rate = round(1 / gap, 3)  # The encoder came back with another rate.

    @property
    def has_ended(self) -> bool:
        return self._buffer.has_ended

    def end(self) -> None:
        self._buffer.finish()

    def forget_before(self, moment: float) -> None:
        """Drop the packets that are not needed to decode from `moment` on."""
        with self._changed:
            if self._buffer.is_full:
                moment = max(moment, (self.oldest + self.newest) / 2)
            del self._seek_points[: self._seek_points.index(self.seek_point_at(moment))]
            is_full_with_one_gop = self._buffer.is_full and len(self._seek_points) == 1
            if self._seek_points[0].time < moment - _LONGEST_GOP or is_full_with_one_gop:
                self.failure = InputError(self.name, "its keyframes are too far apart")
            self.oldest = self._seek_points[0].time
            self._buffer.forget_before(self._seek_points[0].serial)
            del self._times[: bisect_left(self._times, self.oldest)]
            self._damaged = [one for one in self._damaged if one > self.oldest - 1]

    def discard(self) -> None:
        self._buffer.close()

    def index_at(self, moment: float) -> int:
        """Return the number of the first frame at or after this time."""
        with self._changed:
            return self.end_index - len(self._times) + bisect_left(self._times, moment - 1e-6)

    def seek_point_at(self, moment: float) -> SeekPoint:
        """Return the last keyframe at or before this time, or else the oldest."""
        with self._changed:
            after = bisect_right(self._seek_points, moment, key=lambda seek_point: seek_point.time)
            return self._seek_points[max(after - 1, 0)]

    def is_damaged(self, moment: float) -> bool:
        """Whether this frame may have been decoded from, or predicted from, a corrupt packet."""
        with self._changed:
            since = self.seek_point_at(moment).time - _REORDER_FRAMES / self.rate
            return any(since < one <= moment for one in self._damaged)

    def age(self, moment: float) -> float:
        """Return the seconds since the frame of this time arrived."""
        return self.newest - moment + self.clock.monotonic() - self.last_arrival

    def _decoded(self, seek_point: SeekPoint, decoder: Decoder) -> Iterator[Decoded]:
        fruitless = errors = 0

        def packets() -> Iterator[NumberedPacket]:
            nonlocal fruitless
            for numbered in self._buffer.read(seek_point.serial):
                if (fruitless := fruitless + 1) > _MOST_FRUITLESS:
                    raise InputError(self.name, "none of its frames can be decoded")
                yield numbered

        latest = seek_point.time - 1e-6
        for frame in decoder.frames(packets()):
            is_timed = self.info.has_timestamps and frame.pts is not None
            shown = self._time_of(frame.pts or 0) if is_timed else latest + 1 / self.rate
            shown = shown if self.info.has_timestamps else seek_point.time + frame.index / self.rate
            if decoder.damage.errors > errors and frame.index > _LEADING_FRAMES:
                self.last_decode_error = self.clock.monotonic()
            errors = decoder.damage.errors
            if latest < shown <= self.newest + 1:
                latest, fruitless = shown, 0
                keyframe = self.seek_point_at(shown)
                yield replace(frame, index=self.index_at(shown), time=shown, seek_point=keyframe)

    @property
    def _setup_now(self) -> DecoderSetup:
        return self._setup._replace(rate=self.rate, top_field_first=self._headers.top_field_first)

    def decode_first(self, context: av.VideoCodecContext | None) -> None:
        """Set `first` or `failure`. Only the demuxer's own `context` knows the container's metadata."""
        try:
            decoder = Decoder(self._setup_now._replace(threads=1), context)
            self.first = next(self._decoded(self._seek_points[0], decoder), None)
        except Exception as error:
            self.failure = error
        self.has_first.set()

    def frames(self, since: float) -> Generator[Decoded]:
        """Yield frames from a new decoder, from the keyframe before this time until the packets end."""
        assert self.first
        container = self.info.segment_format or self.info.format
        in_container = self.first.metadata if container.startswith(("mov", "matroska")) else None
        try:
            decoder = Decoder(self._setup_now._replace(orientation=self.first.orientation))
            for frame in self._decoded(self.seek_point_at(since), decoder):
                if in_container:
                    in_bitstream = {kind: value for kind, value in frame.metadata._asdict().items() if value}
                    frame = replace(frame, metadata=in_container._replace(**in_bitstream))
                yield frame
        except Exception as error:
            self.failure = error
