"""What each match, drop, repeat and insertion costs a path, in the units of `evidence`.

The figures are judgements, which benchmarks/alignment.py puts to the test.
"""

import numpy as np
from numpy.typing import NDArray

from hdrqc.align.evidence import (
    MOST_LEAD,
    detail_of,
    errors_where_changed,
    evidence_weights,
    is_refreshed,
    lag_allowance,
    lead_allowance,
)
from hdrqc.align.fingerprint import CODING_ERROR, IDENTICAL, is_blank, outlier_error
from hdrqc.align.horizon import Horizon
from hdrqc.color.arrays import Floats, Floats32
from hdrqc.kernels.path import Lattice, Prices, cheapest_path

PRICES = Prices(edit=0.5, dropped_frame=0.25, longest_drop=3.0, drift=0.3, resuming=0.1, going_on=0.6)
"""Within a programme, where strange frames are likelier to be broken than inserted."""
_IN_A_BREAK = {"resuming": 0.3, "going_on": 0.0}
_EXPECTED_EDIT, _UNEXPECTED_EDIT = {"edit": 0.4, "dropped_frame": 0.1}, {"edit": 1.5}
"""Where the declared lengths disagree an edit is to come. Where they agree, it would take two that cancel."""
_SKIP_COST = 0.05
"""For each changing picture that a long drop passes over, so that a far match needs more evidence."""
_MOST_INSERT_COST = 2.5
"""However well a frame fits somewhere, it alone cannot pull the path far."""
_STILL_RATIO, _STILL_WEIGHT, _STILL_FRAMES = 16, 0.1, 40
"""A frame that changes this many times less than its error adds this little evidence, for this long."""
_BLANK_WEIGHT = 0.1
"""Any black is like any other, so it counts for less still."""
_NEAR_FRAMES = 16
"""This far on each side of the frame that fits best, errors are taken where the picture has changed."""
_REPEAT_PER_CHANGE, _MOST_CHANGE, _REPEAT_PER_LAG = 0.1, 20.0, 0.02
"""A repeat pays for changing, and for the lag that would explain a stale picture as well."""
_OUTDONE = 30
"""Within one shot, coding errors differ by less than this ratio."""
_OFF_TIME_WEIGHT = 0.005
"""Once the timestamps are left, even evidence that lag could explain counts this much."""
_SHIFT_ALLOWANCE = 0.6
"""A shift cannot be wholly undone in a thumbnail, and what is left of it may look like motion."""
_STRANGER_COST, _STRANGER_RATIO = 1.0, 2
"""For matching two plainly different pictures, whose error is this many times the `outlier_error`."""
_PHASE_BIAS = 0.2
"""Of two frames that are both on time, the one that is not due pays this."""
_CUT_BIAS, _CUT_FIT = 0.3, 3
"""At a cut, if a frame that begins a shot has under this many times the least error, the others pay this."""
_TIE_BREAK, _TIME_BIAS = 1e-4, 1e-5
"""Of equal paths the closest fit wins, unless the timestamps' is within a tenth of it."""
_OUT_OF_REACH = 1e6
_ROWS_AT_ONCE = 64  # Bounds the temporary arrays.


class Costs:
    def __init__(self, horizon: Horizon, limit: float, *, is_in_a_break: bool) -> None:
        """`limit` is the furthest that a pair may lie from its time. A break includes the leader."""
        self._horizon, self._limit, self._is_in_a_break = horizon, limit, is_in_a_break
        rows, errors = np.arange(len(horizon.dists)), horizon.errors
        self._best = errors.argmin(axis=1)
        self._least = errors[rows, self._best].astype(np.float64)
        self._outlier = self._outlier_errors()
        self._cells = np.array([one.cells for one in horizon.refs])
        detail = detail_of(self._cells[self._best])
        self._lag = lag_allowance(self._least, horizon.motion[self._best], detail)
        may_lead = horizon.timing.dist.may_lead
        self._lead = may_lead * lead_allowance(self._least, horizon.motion[self._best], detail)
        motion = horizon.motion[np.minimum(self._best, len(horizon.refs) - 2)]  # The last frame's is unknown.
        self._weights = evidence_weights(self._least, motion, detail, horizon.changes, may_lead=may_lead)
        # An encoder cannot lag by more than the time since it last coded a picture afresh.
        refreshes = np.where(is_refreshed(self._least, horizon.changes), horizon.dist_times, -np.inf)
        slack = horizon.timing.tolerance + horizon.timing.lead
        self._longest_lag = horizon.dist_times - np.maximum.accumulate(refreshes) + slack
        # When a break turns out to differ, the timestamps say nothing about what follows it.
        has_strayed = errors[rows, np.clip(horizon.due, 0, len(horizon.refs) - 1)] > self._outlier
        self._is_trusted = ~(np.logical_or.accumulate(has_strayed) & is_in_a_break)
        self.inserts = self._insert_costs()
        """By row, the cost of leaving it unexplained."""

    def _blocks(self) -> list[NDArray[np.int64]]:
        rows = np.arange(len(self._horizon.dists))
        return np.array_split(rows, -(-len(rows) // _ROWS_AT_ONCE))

    def _outlier_errors(self) -> Floats:
        """Return, by row, the error from which a reference frame is not the same picture."""
        horizon, errors = self._horizon, self._horizon.errors
        # Whatever explains a frame better than its own neighbours do is its source, however starved.
        to_neighbour = np.minimum(horizon.changes, np.append(horizon.changes[1:], np.inf))
        outlier = np.maximum([*map(outlier_error, horizon.dists)], np.nan_to_num(to_neighbour, posinf=0))
        # If another frame fits much the same pictures far better, this one only resembles them.
        best_fits = np.where([*map(is_blank, horizon.refs)], np.inf, errors.min(axis=0))
        if horizon.is_anchored and not is_blank(horizon.refs[0]):
            best_fits[0] = min(best_fits[0], horizon.last_misfit)
        rivals = [
            np.where(errors[rows] < 2 * self._least[rows, None], best_fits, np.inf).min(axis=1)
            for rows in self._blocks()
        ]
        return np.asarray(np.minimum(outlier, CODING_ERROR + _OUTDONE * np.concatenate(rivals)))

    def _insert_costs(self) -> Floats:
        horizon, rows = self._horizon, np.arange(len(self._least))
        is_still = horizon.changes < np.maximum(self._least / _STILL_RATIO, IDENTICAL)
        still_for = rows - np.maximum.accumulate(np.where(is_still, 0, rows))
        is_black = np.array([*map(is_blank, horizon.dists)])
        is_still |= is_black & np.append(False, is_black[:-1])  # However it flickers.
        weights = np.where(is_still, _STILL_WEIGHT * (still_for < _STILL_FRAMES), 1)
        # It must not be cheaper than a match that lags.
        weights += 2 * _OFF_TIME_WEIGHT * (horizon.motion[self._best] > IDENTICAL)
        weights[is_black & is_still] *= _BLANK_WEIGHT
        evidence = np.clip(np.log(self._outlier / self._least), 0, _MOST_INSERT_COST)
        return np.asarray(evidence * (weights + _TIE_BREAK))

    def _repeat_costs(self) -> Floats:
        change = np.minimum(self._horizon.changes / self._least, _MOST_CHANGE)
        costs = _REPEAT_PER_CHANGE * np.log1p(3 * np.sqrt(change)) + _REPEAT_PER_LAG * self._lag
        # However long a stall is, it must stay cheaper than leaving its frames unexplained.
        return np.where(self._horizon.motion[self._best] > IDENTICAL, np.minimum(costs, self.inserts / 2), 0)

    def _sharpened_errors(self, row: int) -> Floats32:
        """Return a row's errors, with those around the least taken where the picture has changed."""
        horizon, least, best = self._horizon, float(self._least[row]), self._best[row]
        errors = np.array(horizon.errors[row])
        near = slice(max(best - _NEAR_FRAMES, 0), best + _NEAR_FRAMES + 1)
        if (before := horizon.before(row)) and horizon.changes[row] > IDENTICAL:
            found = errors_where_changed(horizon.dists[row].cells, before.cells, self._cells[near], least)
            errors[near] = found * (least / found.min())
        return errors

    def _match_costs(self, rows: NDArray[np.int64]) -> Floats:
        horizon, columns, at = self._horizon, np.arange(len(self._horizon.refs)), rows[:, None]
        errors = np.array([*map(self._sharpened_errors, rows.tolist())])
        over_least = np.log(errors / self._least[at])
        evidence = over_least + np.log(np.maximum(self._least / self._outlier, 1))[at]
        behind = horizon.ref_times - horizon.ref_times[errors.argmin(axis=1, keepdims=True)]
        has_a_source = self._least[at] < _STRANGER_RATIO * self._outlier[at]
        may_lag = has_a_source & (behind > 0) & (behind < self._longest_lag[at])
        allowance = np.where(may_lag, self._lag[at], np.maximum(has_a_source * self._lead[at], MOST_LEAD))
        unsure = _SHIFT_ALLOWANCE * horizon.correction.is_a_shift
        # Evidence within the allowance counts in part, and beyond it in full.
        weights = np.where(behind > 0, *(one[at] for one in self._weights))
        slight = weights * np.maximum(over_least - unsure, 0)
        costs = np.maximum(evidence - allowance - unsure, slight)
        is_on_time = horizon.is_on_time(horizon.dist_times[at], columns)
        costs += np.where(is_on_time & self._is_trusted[at], _TIE_BREAK, _OFF_TIME_WEIGHT) * evidence
        costs += (columns != horizon.due[at]) * np.where(is_on_time, _PHASE_BIAS, _TIME_BIAS)
        costs += _STRANGER_COST * (horizon.errors[rows] > _STRANGER_RATIO * self._outlier[at])
        if not horizon.timing.has_a_lower_rate:  # That may leave a shot's first frame out.
            costs += _CUT_BIAS * self._misses_a_cut(rows)
        is_near = abs(horizon.ref_times - horizon.dist_times[at]) < self._limit + horizon.timing.lead
        is_in_order = columns - at == horizon.is_anchored
        return np.where(is_near | is_in_order | is_on_time, costs, _OUT_OF_REACH)

    def _misses_a_cut(self, rows: NDArray[np.int64]) -> NDArray[np.bool_]:
        """By row and column, whether the row begins a shot, and another column begins the same one."""
        horizon = self._horizon
        fits = horizon.errors[rows] < _CUT_FIT * self._least[rows, None]
        is_same_cut = fits & horizon.dist_cuts[rows, None] & horizon.ref_cuts
        return np.asarray(is_same_cut.any(axis=1, keepdims=True) & ~is_same_cut)

    def _prices(self) -> Prices:
        timing, prices = (
            self._horizon.timing,
            PRICES._replace(**_IN_A_BREAK) if self._is_in_a_break else PRICES,
        )
        if timing.lengths_disagree:
            return prices._replace(**_EXPECTED_EDIT)
        return prices._replace(**_UNEXPECTED_EDIT) if timing.ref.length and timing.dist.length else prices

    def cheapest_path(self) -> tuple[NDArray[np.int64], NDArray[np.int64], float]:
        """Return each row's column, which is -1 before the first match, its state, and the whole cost."""
        horizon, added = self._horizon, int(not self._horizon.is_anchored)
        matches = np.full((len(horizon.dists), added + len(horizon.refs)), _OUT_OF_REACH, np.float32)
        for rows in self._blocks():
            matches[rows, added:] = self._match_costs(rows)
        is_moving = np.minimum(horizon.motion, np.append(np.inf, horizon.motion[:-1])) > IDENTICAL
        starts, ends, times = (
            np.pad(one, (added, 0), "edge") for one in (horizon.starts, horizon.ends, horizon.ref_times)
        )
        lattice = Lattice(
            match_costs=matches,
            repeat_costs=self._repeat_costs(),
            insert_costs=self.inserts,
            skip_costs=np.cumsum(np.pad(_SKIP_COST * is_moving, (added + 1, 0))),
            ref_indexes=np.pad(horizon.indexes, (added, 0), constant_values=horizon.indexes[0] - 1),
            starts=starts,
            ends=ends,
            ref_times=times,
            dist_times=horizon.dist_times,
            is_anchored=horizon.is_anchored,
            has_more_columns=horizon.ref_has_more,
        )
        path, cost = cheapest_path(lattice, self._prices())
        return path // 3 - added, path % 3, cost


def compile_path() -> None:
    """Load the kernels, or compile them, by finding the path through a lattice of one pair."""
    zeros, matches = np.zeros(3), np.zeros((1, 2), np.float32)
    errors_where_changed(matches[0], matches[0], matches, 1.0)
    cheapest_path(
        Lattice(matches, zeros, zeros, zeros, np.arange(2), zeros[1:], zeros, zeros, zeros, True, False),
        PRICES,
    )
