"""Choosing the pairs to examine."""

from hdrqc.video.frame import TIME_SLACK

_LEAST_GAP_FRAMES = 2.5
_LONGEST_GAP = 1.25
"""Seconds."""
_GROWTH = 0.6
"""Early on, the gap is this share of the time so far, so that even a short clip gets several samples."""
_JITTER, _GOLDEN = 0.3, 0.618034
"""Gaps are shortened by up to this share, never twice alike, so that they cannot lock onto a GOP."""


class Schedule:
    """Ask it about each pair that may be examined, in order. It takes about one a second."""

    def __init__(self) -> None:
        self._origin: float | None = None
        self._last = self._due = 0.0
        self._taken = 0

    def takes(self, time: float, rate: float) -> bool:
        if self._origin is None or time < self._last - _LONGEST_GAP:  # A live feed's clock may start again.
            self._origin = self._due = time
        if time < self._due - TIME_SLACK:
            return False
        self._taken += 1
        gap = min(_GROWTH * (time - self._origin), _LONGEST_GAP) * (1 - _JITTER * (self._taken * _GOLDEN % 1))
        self._last, self._due = time, time + max(gap, _LEAST_GAP_FRAMES / rate)
        return True
