"""Choosing the frames on which heavy metrics run."""

import math
import random
from collections import deque
from itertools import islice
from statistics import fmean

from hdrqc.video.frame import TIME_SLACK, Frame

LONGEST_GAPS = {"keyframes": 4.0, "interval": 2.0, "all": 0.0}
"""The most seconds from one sample to the next, by mode."""
EACH_SECOND = "each second"
"""The mode of an inspection, which takes one frame a second wherever the keyframes are."""
_SHORTEST_GAP = 1.0
_DENSITY, _EVEN_SHARE = 1.4, 0.7
"""Of a run of N pairs, about 2 x this x sqrt(N) are weighted samples; the quietest get this share of that rate."""
_MEAN_GAP, _NEW_SHOT_SECONDS = 2.0, 0.5
"""Seconds that hold a weighted sample, however long the run; and those that do once a cut is found."""
_LEAST_ERROR = 0.05  # Squared codes. Fingerprints that agree this well say nothing of what is seen.


class Sampler:
    """Ask it about each distorted frame, in order. Times count from the first frame asked about."""

    def __init__(self, mode: str, seed: int = 0, expected_seconds: float | None = None) -> None:
        self._mode = mode
        self._random = random.Random(seed)
        self._origin: float | None = None
        self._last = -math.inf
        self._second = 0
        # A clip shorter than a second still gets its sample.
        self._due = self._random.random() * min(expected_seconds or 1.0, 1.0)

    def takes(self, frame: Frame) -> bool:
        if self._origin is None:
            self._origin = frame.time
        time = frame.time - self._origin
        if self._mode == "interval":
            if time < self._due:
                return False
            self._second = max(self._second + 1, int(time))
            self._due = self._second + self._random.random()
        elif self._mode != "all":
            gap = _SHORTEST_GAP if frame.keyframe or self._mode == EACH_SECOND else LONGEST_GAPS[self._mode]
            if time - self._last < gap - 2 * TIME_SLACK:
                return False
            self._last = time
        return True


class WeightedSampler:
    """Samples for a metric whose mean must be right: more often where the error is high, and early in a run.

    Each pair has a known chance, and a sample's weight is its inverse, so no choice biases the mean.
    The chances are laid end to end, and one pair is drawn from each unit of their length.
    """

    def __init__(self, seed: int) -> None:
        self._random = random.Random(seed)
        self._errors: deque[float] = deque()
        self._count, self._error_sum = 0, 0.0
        self._covered, self._due, self._begins_shot = 0.0, self._random.random(), False

    def begin_shot(self) -> None:
        """Have a sample drawn soon, so that every shot gets one."""
        self._covered, self._due, self._begins_shot = 0.0, self._random.random(), True

    def _chance(self, error: float, rate: float, reach: int) -> float:
        self._errors.append(error + _LEAST_ERROR)
        while len(self._errors) > reach + 1:
            self._errors.popleft()
        # The filter weighs the middle of its pairs the most.
        middle = len(self._errors) - 1 - reach // 2
        felt = fmean(islice(self._errors, max(middle - 1, 0), max(middle + 2, 1)))
        self._count, self._error_sum = self._count + 1, self._error_sum + felt
        chance = _DENSITY * math.sqrt(max(felt / self._error_sum, _EVEN_SHARE**2 / self._count))
        return min(max(chance, 1 / (rate * (_NEW_SHOT_SECONDS if self._begins_shot else _MEAN_GAP))), 1.0)

    def weight(self, error: float, rate: float, reach: int) -> float:
        """Return how many pairs this one stands for, or 0 if it is no sample.

        `error` is that of its fingerprints, and `reach` the number of earlier pairs that the metric reads.
        """
        if (chance := self._chance(error, rate, reach)) == 1:
            self._begins_shot = False
            return 1.0
        self._covered += chance
        is_drawn = self._covered > self._due
        if is_drawn:
            self._due = math.inf
        if self._covered >= 1:
            # The rest of this pair's chance lies in the next unit. It cannot be drawn twice, so a draw that
            # would have fallen there moves on to the pair after it.
            self._covered, self._due, self._begins_shot = self._covered - 1, self._random.random(), False
            if not is_drawn and self._covered > self._due:
                is_drawn, self._due = True, math.inf
        return 1 / chance if is_drawn else 0.0
