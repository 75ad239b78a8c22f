"""Finding the shift in time at which two runs of fingerprints agree.

Costs are logarithms of errors, so one threshold serves a lossless copy and a starved encode alike.
"""

import math
from typing import NamedTuple

import numpy as np

from hdrqc.align.fingerprint import MOVES_ALIKE, Fingerprint, are_unrelated, errors, run_agreement
from hdrqc.color.arrays import Floats

PROBE = 12
"""How many consecutive distorted frames are compared at each shift: one probe."""
SHARP = math.log(2)
"""A match this much better than the shifts around it leaves no room for a better one further off."""
_LEAST_GAIN = 0.25
"""Coding noise alone makes a neighbouring frame look better by up to about half of this."""
FAR_BETTER = math.log(2.5)
"""The gain that a match needs if it is not sharp: in smooth, slow pictures an encoder itself lags."""
TIE = 0.05
"""Costs this close, errors within about 5%, count as equal, so that noise does not choose between shifts."""


class ShiftEstimate(NamedTuple):
    shift: float
    position: int
    """The position, among the distorted frames searched, from which the shift holds."""
    is_sure: bool


class ShiftSearch:
    """Every shift that pairs the next frame of one video with some frame of the other, and its costs."""

    def __init__(
        self,
        refs: list[Fingerprint],
        dists: list[Fingerprint],
        shift: float,
        limit: float,
        lead: float,
        ref_period: float,
    ) -> None:
        """All times are in the fingerprints' unit. A frame counts as shown `lead` before its timestamp."""
        self._refs, self._dists, self._lead, self._ref_period = refs, dists, lead, ref_period
        ref_times, dist_times = (np.array([one.time for one in run]) for run in (refs, dists))
        next_ref = ref_times[np.argmin(abs(ref_times - dist_times[0] - shift))]
        later, earlier = ref_times - dist_times[0], next_ref - dist_times[::-1]
        later, earlier = later[later > shift + lead], earlier[earlier < shift - lead]
        later, earlier = later[later <= shift + limit], earlier[earlier >= shift - limit]
        self._shifts = np.concatenate([earlier, [shift], later])
        self._current = len(earlier)
        self._ref_times, self._dist_times = ref_times, dist_times
        self._costs = np.log(errors(dists, refs))

    def _paired(self, shifts: Floats, start: int, stop: int) -> tuple[Floats, Floats]:
        """Return the reference positions and their costs (NaN if none), by shift and distorted frame."""
        times = shifts[:, None] + self._dist_times[start:stop] + self._lead
        positions = np.searchsorted(self._ref_times, times, "right") - 1
        exists = (positions >= 0) & (times < self._ref_times[-1] + self._ref_period)
        return positions, np.where(exists, self._costs[np.arange(start, stop), positions], np.nan)

    def estimates(self, usual_error: float | None) -> list[ShiftEstimate]:
        """Return the best shift of each probe that has one, in order, up to the first that is sure."""
        found = []
        for start in range(0, max(1, len(self._dists) - PROBE // 2 + 1), PROBE // 2):
            if estimate := self._probe(start, min(start + PROBE, len(self._dists)), usual_error):
                found.append(estimate)
                if estimate.is_sure:
                    break
        return found

    def _probe(self, start: int, stop: int, usual_error: float | None) -> ShiftEstimate | None:
        positions, costs = self._paired(self._shifts, start, stop)
        counts = np.sum(~np.isnan(costs), axis=1)
        usable = counts >= max(2, min(stop - start, len(self._refs)) // 2)
        if not usable.any():
            return None
        means = np.where(usable, np.nansum(costs, axis=1) / np.maximum(counts, 1), np.inf)
        ties = np.flatnonzero(means <= means.min() + TIE)
        best = int(ties[np.argmin(abs(ties - self._current))])

        paired = np.flatnonzero(~np.isnan(costs[best]))
        dists = [self._dists[start + j] for j in paired]
        refs = [self._refs[int(positions[best, j])] for j in paired]
        if run_agreement(dists, refs) < MOVES_ALIKE or are_unrelated(dists[-1], refs[-1]):
            return None
        # Two shifts each way, since video with doubled frames matches at two neighbouring ones.
        sides = means[max(best - 2, 0) : best], means[best + 1 : best + 3]
        rises = [side[np.isfinite(side)].max() - means[best] for side in sides if np.isfinite(side).any()]
        rise = min(rises, default=0.0)
        is_as_usual = usual_error is not None and means[best] < math.log(usual_error) + _LEAST_GAIN
        is_sure = rise >= SHARP or (is_as_usual and len(rises) == 2 and rise >= 2 * TIE)
        if best == self._current:
            return ShiftEstimate(float(self._shifts[best]), start, is_sure) if rise >= TIE else None
        needed = _LEAST_GAIN if rise >= SHARP else FAR_BETTER
        if means[self._current] - means[best] < needed or (rise < TIE and not is_sure):
            return None
        return ShiftEstimate(float(self._shifts[best]), self._change_point(best, stop), is_sure)

    def _change_point(self, best: int, stop: int) -> int:
        """Return the earliest distorted position at which to change to the new shift at no real cost."""
        old, new = self._paired(self._shifts[[self._current, best]], 0, stop)[1]
        extra = max(0, self._current - best)  # A smaller shift leaves this many distorted frames over.
        gains = np.nan_to_num(old[: max(stop - extra, 0)] - new[extra:])
        lost_gain = np.concatenate([[0], np.cumsum(gains)])
        return int(np.argmax(lost_gain <= lost_gain.min() + _LEAST_GAIN))

    def prefers_another_shift(self) -> bool:
        """Whether the first frames fit better elsewhere, even if the best place is not in sight yet."""
        costs = self._paired(self._shifts, 0, min(PROBE, len(self._dists)))[1]
        return bool(np.max(np.nansum(costs[self._current] - costs, axis=1)) >= _LEAST_GAIN * costs.shape[1])
