"""The frames ahead of both inputs, and the error between every pair of them."""

import math
from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from hdrqc.align.correction import Correction, fit_correction
from hdrqc.align.fingerprint import Fingerprint, error, errors
from hdrqc.align.timing import Timing
from hdrqc.align.window import look_ahead
from hdrqc.color.arrays import Floats, Floats32

_FITTED_ROWS = range(0, 24, 3)  # The distorted frames on which corrections are tried.
_FAR_BETTER, _BETTER = math.log(2), 0.1  # What a correction must gain over none, and over another.
_PADDED = math.log(8)  # How much worse a shift may fit than an offset, if padding at an edge bears it out.
_ROUNDING = 0.1  # Squared codes. Errors below this say nothing about a correction.
_CUT_RATIO, _LEAST_CUT = 6, 100  # A cut is this many times the change that follows it, and this much more.


def _are_cuts(changes: Floats) -> NDArray[np.bool_]:
    following = np.append(changes[1:], np.inf)
    return np.asarray(np.isfinite(changes) & (changes > _CUT_RATIO * following + _LEAST_CUT))


class Horizon:
    """Rows are distorted frames, and columns reference frames, with any change of levels or shift undone.

    If `is_anchored`, column 0 is the frame that was paired last.
    """

    def __init__(self, timing: Timing, reach: float, correction: Correction, *, is_anchored: bool) -> None:
        """It reads `reach` of time ahead. `correction` is the one in use, which a better one replaces."""
        self.timing, self.is_anchored = timing, is_anchored
        (refs, dists), (self.ref_has_more, self.dist_has_more) = look_ahead(
            timing.ref, timing.dist, reach, timing.speed
        )
        self.indexes = np.array([one.index for one in refs])
        self.ref_times, dist_times = (np.array([one.time for one in run]) for run in (refs, dists))
        self.dist_times = timing.on_reference(dist_times)
        """On the reference's clock."""
        ends = np.append(self.ref_times, self.ref_times[-1] + timing.ref.period)
        self.due = np.searchsorted(ends, timing.due_by(dist_times), "right") - 1
        """By row, the column that is due: -1 before the first, and their count after the last."""
        self.starts, self.ends = np.array(timing.spans(refs)).T
        """By column, the times between which it is on time."""
        self.changes = np.array(
            [error(timing.dist.last, dists[0]) if timing.dist.last else np.inf, *map(error, dists, dists[1:])]
        )
        """By row, its error against the distorted frame before it."""
        self.correction = self._best_correction(refs, dists, correction)
        self.refs = [*map(self.correction.of_reference, refs)]
        self.dists = [*map(self.correction.of_distorted, dists)]
        self.errors = errors(self.dists, self.refs)

    def _best_correction(
        self, refs: list[Fingerprint], dists: list[Fingerprint], present: Correction
    ) -> Correction:
        rows = [row for row in _FITTED_ROWS if row < len(dists)]

        def misfits(correction: Correction) -> Floats32:
            corrected = [correction.of_distorted(dists[row]) for row in rows]
            return errors(corrected, [*map(correction.of_reference, refs)])

        def cost(misfits: Floats32) -> float:
            return float(np.log(misfits.min(axis=1) + _ROUNDING).mean())

        nearest = (plain := misfits(best := Correction())).argmin(axis=1)
        if self.ref_has_more and np.median(nearest) == len(refs) - 1:
            return present  # The true frames may lie further on, and a slow pan must not pass for a shift.
        on_time = [(refs[self.due[row]], dists[row]) for row in rows if 0 <= self.due[row] < len(refs)]
        closest = [(refs[column], dists[row]) for row, column in zip(rows, nearest, strict=True)]
        to_beat = cost(plain) - _FAR_BETTER
        for candidate in filter(None, (present, timely := fit_correction(on_time), fit_correction(closest))):
            if (found := cost(misfits(candidate))) < to_beat:
                best, to_beat = candidate, found - _BETTER
        if not timely or self._spoils_the_last_pair(timely, refs[0]):
            return best
        # In a pan, a shift looks like an offset. That is the less likely if the inputs also end together.
        undone = [error(timely.of_distorted(dist), timely.of_reference(ref)) for ref, dist in on_time]
        as_they_are = [error(dist, ref) for ref, dist in on_time]
        found, before = (cost(np.array(one, np.float32)[:, None]) for one in (undone, as_they_are))
        allowed = -_BETTER if self.timing.lengths_disagree else _FAR_BETTER
        if allowed > 0 and timely.is_a_shift and timely.hides_an_edge:
            allowed = _PADDED
        return timely if found < min(before - _FAR_BETTER, cost(misfits(best)) + allowed) else best

    def _spoils_the_last_pair(self, correction: Correction, ref: Fingerprint) -> bool:
        """Whether the last pair fits better as it is, so that what has changed since is likely timing."""
        if not (self.is_anchored and (dist := self.timing.dist.last)):
            return False
        corrected = error(correction.of_distorted(dist), correction.of_reference(ref))
        return math.log((corrected + _ROUNDING) / (error(dist, ref) + _ROUNDING)) > _FAR_BETTER / 2

    @cached_property
    def motion(self) -> Floats:
        """By column, its error against the reference frame after it."""
        return np.array([*map(error, self.refs, self.refs[1:]), 0.0])

    @cached_property
    def dist_cuts(self) -> NDArray[np.bool_]:
        """By row, whether it begins a shot."""
        return _are_cuts(self.changes)

    @cached_property
    def ref_cuts(self) -> NDArray[np.bool_]:
        """By column, whether it begins a shot."""
        return _are_cuts(np.append(np.inf, self.motion[:-1]))

    def before(self, row: int) -> Fingerprint | None:
        """Return the distorted frame before a row's, if there is one."""
        if row:
            return self.dists[row - 1]
        return self.correction.of_distorted(last) if (last := self.timing.dist.last) else None

    @property
    def last_misfit(self) -> float:
        """The error of the pair that was made last."""
        return error(last, self.refs[0]) if (last := self.before(0)) else 0.0

    def is_on_time(self, times: Floats, columns: NDArray[np.int64]) -> NDArray[np.bool_]:
        return np.asarray((self.starts[columns] < times) & (times < self.ends[columns]))
