"""Reading a live feed from several places at once, with as few decoders as will do.

Cursors that are near each other share a decoder, and the one in front waits for the others. So the rungs of
a ladder decode their reference once, whatever their encoders' latencies. A cursor that stalls, or trails too
far, is left behind to start a decoder of its own.
"""

import threading
from collections import deque
from collections.abc import Iterator
from contextlib import closing

from hdrqc.io.live.segment import ContinuousSegment
from hdrqc.threads import spawn
from hdrqc.video.frame import Decoded, SeekPoint
from hdrqc.video.options import InputOptions

SHARING_SECONDS = 4.0
"""The most by which a rung is held back so that it can share with another."""
_UNPAIRED_SHARING_SECONDS = 0.3
"""The same for a cursor that is not paired yet, whose search should not be slowed."""
_JOIN_SECONDS = 6.0
"""A cursor joins no decoder that is further behind: decoding from a keyframe is quicker."""
_LEAVE_FACTOR = 1.25
"""A cursor may trail by this much more before it is left than when it joined, or it would come and go."""
_READ_AHEAD, _MOST_HELD = 2, 8
"""Frames decoded ahead of the first cursor, and held in all. Each is megabytes."""
_STUCK_SECONDS = 1.5
_NEAR_KEYFRAME_SECONDS = 3.0


class SharedDecoder:
    """A decoder on its own thread, with the few frames that its cursors have not all passed."""

    def __init__(self, group: "DecoderGroup", since: float) -> None:
        self._group = group
        self.frames: deque[Decoded] = deque()
        self.cursors: set[Cursor] = set()
        self.since = since
        """It has, or will have, every frame from this time on."""
        self.moved_at = self._group.segment.clock.monotonic()
        self.has_ended = False
        spawn("decode", self._decode)

    @property
    def is_full(self) -> bool:
        return len(self.frames) >= _MOST_HELD

    def _may_go_on(self) -> bool:
        front = max((cursor.time for cursor in self.cursors), default=0)
        ready = sum(frame.time >= front for frame in self.frames)
        return not self.cursors or (ready < _READ_AHEAD and not self.is_full)

    def _decode(self) -> None:
        changed = self._group.changed
        try:
            with closing(self._group.segment.frames(self.since)) as frames:
                for frame in frames:
                    with changed:
                        if frame.time >= self.since:
                            self.frames.append(frame)
                            self.moved_at = self._group.segment.clock.monotonic()
                            changed.notify_all()
                        del frame
                        changed.wait_for(self._may_go_on)
                        if not self.cursors:
                            return
        finally:
            with changed:
                self.has_ended = True
                changed.notify_all()

    def drop_passed(self) -> None:
        """Drop the frames that every cursor has passed, and stop once there is no cursor."""
        self.since = min((cursor.time for cursor in self.cursors), default=float("inf"))
        while self.frames and self.frames[0].time < self.since:
            self.frames.popleft()
        if not self.cursors:
            self._group.decoders.remove(self)
        self._group.changed.notify_all()


class DecoderGroup:
    """A segment and the decoders that read it. `changed` guards those and their cursors."""

    def __init__(self, segment: ContinuousSegment) -> None:
        self.segment = segment
        self.decoders: list[SharedDecoder] = []
        self.changed = threading.Condition()


class Cursor:
    """Reads a segment's frames from some time on. It is a `FrameSource`, so it can stand in for a file."""

    def __init__(self, group: DecoderGroup, since: float, options: InputOptions) -> None:
        self._group, self.segment, self.options = group, group.segment, options
        assert self.segment.first
        self.name, self.info, self.first = self.segment.name, self.segment.info, self.segment.first
        self.is_timed = True
        self.time = max(since, self.segment.oldest) - 1e-6
        """The next frame is the first at or after it."""
        self.spare: float | None = None
        """Set by a reader that keeps in step with another feed: the seconds by which both could go on."""
        self._decoder: SharedDecoder | None = None

    @property
    def rate(self) -> float:
        return self.segment.rate

    @property
    def backlog(self) -> float:
        """Seconds of video that have arrived and not been read."""
        return max(self.segment.newest - self.time, 0.0)

    @property
    def least_spare(self) -> float:
        """The least `spare` among the cursors of its decoder: a wait for another rung is not overload."""
        with self._group.changed:
            return min(one.spare or 0 for one in (self._decoder.cursors if self._decoder else [self]))

    @property
    def resume_at(self) -> float:
        """Where to go on after the end: with the next segment, unless its packets were dropped unread."""
        segment = self.segment
        has_lost_its_place = self.time < segment.oldest - 1e-3 and not segment.failure
        return segment.oldest if has_lost_its_place else segment.newest + 1e-5

    def catch_up_time(self, backlog: float) -> float:
        """Return a time that sheds nearly all of this backlog: a keyframe's, if one is near."""
        newest = self.time + backlog
        keyframe = self.segment.seek_point_at(newest).time
        return keyframe if keyframe > newest - _NEAR_KEYFRAME_SECONDS else newest - 1

    def _would_wait_for(self, other: "Cursor", scale: float = 1.0) -> bool:
        if (self.spare is None) != (other.spare is None):
            return False
        lead = self.time - other.time + (self.spare or 0) - (other.spare or 0)
        return lead <= scale * (_UNPAIRED_SHARING_SECONDS if self.spare is None else SHARING_SECONDS)

    def _move_to(self, decoder: SharedDecoder | None) -> None:
        before, self._decoder = self._decoder, decoder
        if decoder:
            decoder.cursors.add(self)
            self._group.changed.notify_all()  # The decoder may be waiting, with this cursor's frame to come.
        if before:
            before.cursors.remove(self)
            before.drop_passed()

    def _choose_decoder(self) -> SharedDecoder:
        """Return the decoder to read from: one just behind that is worth waiting for, or else its own."""
        decoders, own = self._group.decoders, self._decoder
        for other in decoders:
            # Only ever backwards, or two cursors could change places for ever.
            is_behind = own is None or other.since <= own.since
            is_near = 0 <= self.time - other.since < _JOIN_SECONDS
            if other is own or other.has_ended or not (is_behind and is_near):
                continue
            is_moving = self.segment.clock.monotonic() - other.moved_at < _STUCK_SECONDS / 3
            if is_moving and all(self._would_wait_for(one) for one in other.cursors):
                self._move_to(other)
                return other
        if own is None:
            decoders.append(own := SharedDecoder(self._group, self.time))
            self._move_to(own)
        return own

    def _leave_laggards(self, decoder: SharedDecoder) -> None:
        is_stuck = self.segment.clock.monotonic() - decoder.moved_at > _STUCK_SECONDS
        for other in [one for one in decoder.cursors if one.time <= decoder.frames[0].time]:
            if is_stuck or not self._would_wait_for(other, _LEAVE_FACTOR):
                other._move_to(None)

    def peek(self, timeout: float | None = None) -> Decoded | None:
        """Return the next frame without taking it, or None at the end. Raise TimeoutError if it is late."""
        deadline = self.segment.clock.monotonic() + (float("inf") if timeout is None else timeout)
        with self._group.changed:
            while True:
                decoder = self._choose_decoder()
                frame = next((frame for frame in decoder.frames if frame.time >= self.time), None)
                if frame or decoder.has_ended:
                    return frame
                if decoder.is_full:
                    self._leave_laggards(decoder)
                if self.segment.clock.monotonic() >= deadline:
                    raise TimeoutError
                self._group.changed.wait(min(deadline - self.segment.clock.monotonic(), 0.1))

    def __next__(self) -> Decoded:
        with self._group.changed:
            if (frame := self.peek()) is None:
                raise StopIteration
            assert self._decoder
            self.time = frame.time + 1e-6
            self._decoder.drop_passed()
            return frame

    def preview(self, seek_point: SeekPoint | None) -> Iterator[Decoded]:
        return self.segment.frames(seek_point.time if seek_point else self.time)

    def release(self, seek_point: SeekPoint | None) -> None:
        """The receiver decides how long packets are kept."""

    def close(self) -> None:
        with self._group.changed:
            self._move_to(None)
