"""The rate at which frames really come. A file with uneven timestamps may state twice that, or an average."""

from collections import deque
from statistics import fmean, median_low

from hdrqc.video.frame import TIME_SLACK

_USUAL_RATES = 12, 15, 24, 25, 30, 48, 50, 60, 100, 120
_GAPS, _TOLERANCE = 16, 0.05
_UNEVEN = 1.6
"""Gaps within this factor of the median count, as those of pulldown should. The others are drops."""


class Cadence:
    def __init__(self) -> None:
        self._gaps: deque[float] = deque(maxlen=_GAPS)
        self._last: float | None = None

    def rate(self, time: float, stated: float) -> float:
        """Take the next frame's time. Return the stated rate, unless the latest frames contradict it."""
        if self._last is not None and time > self._last:
            self._gaps.append(time - self._last)
        self._last = time
        if not self._gaps:
            return stated
        middle = median_low(self._gaps)
        gap = fmean(even := [one for one in self._gaps if middle / _UNEVEN < one < middle * _UNEVEN])
        if abs(gap - 1 / stated) < _TOLERANCE * gap + TIME_SLACK / len(even):
            return stated
        nearest = min(_USUAL_RATES, key=lambda rate: abs(rate * gap - 1))
        return float(nearest) if abs(nearest * gap - 1) < _TOLERANCE else float(f"{1 / gap:.2g}")
