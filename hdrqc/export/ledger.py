"""Counting each received frame once, however often it is looked at."""

import time
from collections import deque
from typing import Literal, get_args

Outcome = Literal["scored", "skipped", "unmatched"]
OUTCOMES: tuple[Outcome, ...] = get_args(Outcome)


class Ledger:
    """Frames are settled in order of their numbers, which start at `first`."""

    def __init__(self, first: int) -> None:
        self.counts = dict.fromkeys(OUTCOMES, 0)
        self.next = first
        self._arrivals: deque[tuple[float, int]] = deque()

    def settle(self, end: int, outcome: Outcome) -> None:
        """All the open frames before number `end`."""
        if end > self.next:
            self.counts[outcome] += end - self.next
            self.next = end

    def count(self, index: int, outcome: Outcome) -> None:
        """One frame. Any still open before it did not decode, or had no partner."""
        self.settle(index, "unmatched")
        self.settle(index + 1, outcome)

    def expire(self, received: int, seconds: float) -> None:
        """Give up on frames whose partners have had this long to come."""
        now, arrivals = time.monotonic(), self._arrivals
        if not arrivals or (received > arrivals[-1][1] and now > arrivals[-1][0] + 0.2):
            arrivals.append((now, received))
        while arrivals and arrivals[0][0] <= now - seconds:
            self.settle(arrivals.popleft()[1], "unmatched")
