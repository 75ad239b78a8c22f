"""The pictures that lead an open GOP: they follow its keyframe in the stream, but are shown before it.

They refer to the GOP before. Where that was cut away they cannot be decoded, which is no damage.
"""

from collections import deque

from hdrqc.io.pyav_internals import Packet

_REORDER_FRAMES = 32  # Twice the deepest reordering that H.264 and HEVC allow.
_MOST_LEADING = 16


class ExpectedFrames:
    """Counts the packets that should have given a frame, and did not."""

    def __init__(self) -> None:
        self._packets = self._frames = 0
        self._keyframe_pts: int | None = None
        self._leading: deque[int] = deque(maxlen=2 * _REORDER_FRAMES)
        self._before_keyframe: list[int | None] = []
        self._after_keyframe: list[int | None] = []
        self._first_shown: list[int | None] = []
        self._has_keyframe = False

    def add_packet(self, packet: Packet) -> None:
        if packet.is_keyframe:
            self._keyframe_pts = packet.pts
        if packet.is_discard:
            pass
        elif packet.pts is not None and self._keyframe_pts is not None and packet.pts < self._keyframe_pts:
            self._leading.append(packet.pts)
        else:
            self._packets += 1
            if self._frames < _REORDER_FRAMES:
                (self._after_keyframe if self._has_keyframe else self._before_keyframe).append(packet.pts)
        self._has_keyframe |= packet.is_keyframe

    def add_frame(self, pts: int | None) -> None:
        if pts is not None and pts in self._leading:
            self._leading.remove(pts)
            return
        self._frames += 1
        if self._frames <= 2 * _REORDER_FRAMES:
            self._first_shown.append(pts)

    def missing(self, *, has_failed: bool) -> int:
        """Return the count, at the end. `has_failed` is whether the decoder ever met an error."""
        first = (self._first_shown or [0])[0] or 0
        excused = sum(pts is not None and pts < first for pts in self._before_keyframe + self._after_keyframe)
        # Timestamps do not show them all: Matroska has none before 0, and some muxers number packets in turn.
        for pts in self._after_keyframe[:_MOST_LEADING]:
            if pts is not None and (pts in self._first_shown or pts < first or has_failed):
                break
            excused += 1
        return max(self._packets - self._frames - excused, 0)
