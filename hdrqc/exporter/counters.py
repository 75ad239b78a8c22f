"""Counting each received frame once, however often it is looked at."""

from collections import deque
from typing import Literal, get_args

from hdrqc.clock import Clock

FrameOutcome = Literal["scored", "skipped", "unmatched"]
_RESOLUTION = 0.2
"""Seconds. Arrivals are noted no more finely, which bounds their number."""


class FrameCounters:
    """Counts frames by outcome, in the order of their numbers, which start at `first`."""

    def __init__(self, first: int, clock: Clock) -> None:
        self._clock = clock
        self.counts: dict[FrameOutcome, int] = dict.fromkeys(get_args(FrameOutcome), 0)
        self.unsampled = 0
        """Those of the skipped frames that `score_rate` left out."""
        self.next = first
        self._arrivals: deque[tuple[float, int]] = deque()

    def settle(self, end: int, outcome: FrameOutcome) -> None:
        """Give this outcome to every frame before number `end` that has none yet."""
        if end > self.next:
            self.counts[outcome] += end - self.next
            self.next = end

    def count(self, index: int, outcome: FrameOutcome, *, is_unsampled: bool = False) -> None:
        """Count one frame. Any uncounted before it are unmatched: they did not decode, or had no partner."""
        self.settle(index, "unmatched")
        is_new = index >= self.next
        self.settle(index + 1, outcome)
        self.unsampled += is_new and is_unsampled

    def expire(self, received: int, seconds: float) -> None:
        """Note how many frames have arrived, and count those that have waited this long as unmatched."""
        now, arrivals = self._clock.monotonic(), self._arrivals
        if not arrivals or (received > arrivals[-1][1] and now > arrivals[-1][0] + _RESOLUTION):
            arrivals.append((now, received))
        while arrivals and arrivals[0][0] <= now - seconds:
            self.settle(arrivals.popleft()[1], "unmatched")
