"""Reading the cheapest path through a horizon as the sources of the next distorted frames.

Only the path's first edit is acted on, since the timestamps say something new after that.
"""

from itertools import accumulate, takewhile
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from hdrqc.align.costs import PRICES, Costs
from hdrqc.align.damage import is_torn_copy
from hdrqc.align.filler import is_same_still, may_be_filler
from hdrqc.align.fingerprint import (
    CODING_ERROR,
    COPY_RATIO,
    IDENTICAL,
    MOVES_ALIKE,
    VISIBLE_MOTION,
    are_unrelated,
    is_blank,
    outlier_error,
    run_agreement,
)
from hdrqc.align.horizon import Horizon
from hdrqc.align.stall import place_first_stall
from hdrqc.kernels.path import INSERT, MATCH

Sources = list[int | None]
"""For each of some distorted frames, the index of the reference frame to score it against, if any."""

_CONFIRMING_FRAMES, _LEAST_PINNED = 12, 3  # Matches that confirm a path: as a rule, and in a short clip.
_LEADER_RATIO = 1.3  # After frames with no source, one more of them is likelier than a repeat.
_PINNED_RATIO = 2  # A match is pinned if a frame two away from its source fits this many times worse.
_AS_USUAL = 4  # An error within this many times another's is of the same coding.
_LEAP = 3  # A match whose error is this many times those before it may only resemble its source.
_CHANCE_SHARE = 0.25  # Matches on fewer of the frames of a freeze or an outage are chance.
_MOST_BY_CHANCE = 20  # But not this many in a row, however long the frames around them match nothing.
_SHORT_SECONDS = 0.5  # A shorter run of strange frames in place of others is damage, not other content.


class Decision(NamedTuple):
    sources: Sources
    is_settled: bool
    """Whether the pictures confirm it, so that looking further would change nothing."""
    matched: int
    """How many of the first sources are matches."""
    has_edit_ahead: bool = False
    """An edit may follow, to be decided when it is next, with the whole horizon before it."""


class Path:
    def __init__(self, horizon: Horizon, costs: Costs, usual_error: float | None) -> None:
        self.horizon, self._costs, self._usual_error = horizon, costs, usual_error
        self._columns, self._states, self.cost = costs.cheapest_path()
        place_first_stall(horizon, self._columns, self._states)
        self._misfits = horizon.errors[np.arange(len(self._columns)), self._columns]
        self._sources: Sources = horizon.indexes[self._columns].tolist()
        self._first_column = 0 if horizon.is_anchored else -1
        is_match = self._states == MATCH
        self._is_on_time = is_match & horizon.is_on_time(horizon.dist_times, self._columns)
        self._is_new = is_match & (np.diff(self._columns, prepend=self._first_column) > 0)
        before = horizon.indexes[0] if horizon.is_anchored else -2
        is_next = is_match & np.append(True, is_match[:-1]) & (np.diff(self._sources, prepend=before) == 1)
        self._start = int(np.argmin(np.append(self._is_on_time | is_next, False)))
        """The row at which the first edit begins, or their count."""

    def decide(self) -> Decision:
        start, count, plain = self._start, len(self._columns), self._sources[: self._start]
        if (leap := self._first_leap()) < start:
            return Decision(plain[:leap], True, leap, has_edit_ahead=True)
        if start == count:
            is_settled = self._confirms(np.arange(count))
            sure = self._pinned_until(count) if is_settled else count
            return Decision(plain[:sure], is_settled, sure)
        if start > _CONFIRMING_FRAMES and self._confirms(np.arange(start)):
            sure = min(start - _CONFIRMING_FRAMES // 2, self._pinned_until(start))
            return Decision(plain[:sure], True, sure, has_edit_ahead=True)
        matches = start + np.flatnonzero(self._is_new[start:])
        if not matches.size and plain:
            return Decision(plain, False, start, has_edit_ahead=True)
        if not matches.size:
            return Decision(self._by_time(range(self._first_still() or count)), False, 0)
        resumed = np.flatnonzero(self._is_on_time[matches])
        if resumed.size and self._are_chance(matches[: resumed[0] + 1]):
            matches = matches[resumed[0] :]
        gap = range(start, self._first_true_match(int(matches[0])))
        self._states[matches[0] : gap.stop], self._columns[matches[0] : gap.stop] = INSERT, -1
        matches[0] = gap.stop
        # Frames that fit well somewhere, yet are left over, may belong to a path that is not in sight.
        is_wasteful = self._costs.inserts[gap][self._states[gap] == INSERT].sum() > PRICES.longest_drop
        sources = [*plain, *self._between(gap), self._sources[gap.stop]]
        if self._is_damage(gap):
            sources[start:] = self._by_time(range(start, gap.stop + 1))
        is_settled = self._confirms(matches) and not is_wasteful
        matched = start if gap else len(sources)
        return Decision(self._as_an_offset(sources, gap), is_settled, matched, self._has_edit_after(gap.stop))

    def _has_edit_after(self, row: int) -> bool:
        """Whether the path has another edit between this match and the last reference frame in sight."""
        horizon, columns = self.horizon, self._columns
        rows = np.arange(row + 1, len(columns))
        rows = rows[columns[rows] < len(horizon.refs) - 1]
        times = horizon.dist_times[rows] + horizon.ref_times[columns[row]] - horizon.dist_times[row]
        is_plain = horizon.is_on_time(times, columns[rows]) | (columns[rows] == columns[rows - 1] + 1)
        return not (is_plain & (self._states[rows] == MATCH)).all()

    @property
    def lands_on_programme(self) -> bool:
        """Whether its first matches are of a picture that is not black, bars or a slate."""
        columns = self._columns[self._is_new][:_CONFIRMING_FRAMES]
        refs = [self.horizon.refs[column] for column in columns]
        return len(refs) == _CONFIRMING_FRAMES and not any(map(may_be_filler, refs))

    @property
    def matches_a_lone_leader(self) -> bool:
        """Whether only one input begins with a leader, and the first match is in that, and so by chance."""
        horizon, rows = self.horizon, np.flatnonzero(self._is_new)
        if horizon.is_anchored or may_be_filler(horizon.refs[0]) == may_be_filler(horizon.dists[0]):
            return False
        frames, matched = (
            (horizon.dists, rows) if may_be_filler(horizon.dists[0]) else (horizon.refs, self._columns[rows])
        )
        return bool(rows.size) and may_be_filler(frames[matched[0]])

    def _are_chance(self, matches: NDArray[np.int64]) -> bool:
        """Whether these matches, of which the last is on time again, lie in a freeze or an outage."""
        states, first = self._states, matches[0]
        is_match = (states == MATCH) & (self._is_new | ~self._is_on_time)
        if np.mean(is_match[self._start : matches[-1] + 1]) >= _CHANCE_SHARE:
            return False
        run = states[first : matches[-1]][:_MOST_BY_CHANCE]
        # A shot that stands still passes for repeats, but no freeze begins after strange frames.
        is_a_shot = first and states[first - 1] == INSERT and not may_be_filler(self.horizon.dists[first])
        return bool(np.count_nonzero(run != INSERT if is_a_shot else run == MATCH) < _MOST_BY_CHANCE)

    def _first_true_match(self, row: int) -> int:
        """Pass over frames at the start that only resemble the picture which the next frame shows."""
        if self.horizon.is_anchored or self._start or not self.horizon.timing.has_equal_rates:
            return row
        same = takewhile(
            lambda later: self._columns[later] == self._columns[row], range(row, len(self._columns))
        )
        misfits = self._misfits[list(same)]
        return row + int(np.argmax(misfits <= (_LEADER_RATIO if row else _PINNED_RATIO) * misfits.min()))

    def _first_leap(self) -> int:
        misfits = self._misfits[: self._start]
        recent = (misfits[max(row - _CONFIRMING_FRAMES, 0) : row].max() for row in range(1, len(misfits)))
        leaps = (row for row, before in enumerate(recent, 1) if misfits[row] > _LEAP * before + CODING_ERROR)
        return next(leaps, len(misfits))

    def _first_still(self) -> int:
        """Return the length of the still picture with which the distorted frames begin, or 0."""
        dists = self.horizon.dists
        length = next((row for row, one in enumerate(dists) if not is_same_still(one, dists[0])), 0)
        return length if length > _CONFIRMING_FRAMES else 0

    def _by_time(self, rows: range, last_column: int | None = None) -> Sources:
        indexes = self.horizon.indexes[: None if last_column is None else last_column + 1].tolist()
        return [indexes[column] if 0 <= column < len(indexes) else None for column in self.horizon.due[rows]]

    def _is_a_repeat(self, row: int, landing: int) -> bool:
        """Whether a frame fits its column as well as the frames around it fit theirs."""
        usual = max(self._misfits[landing], self._usual_error or 0)
        return bool(self._misfits[row] < _AS_USUAL * usual + VISIBLE_MOTION)

    def _is_cut_to(self, row: int) -> bool:
        """Whether a frame is another picture than the one before, and not that one coded afresh."""
        misfit, before = self._misfits[row], self._misfits[row - 1] if row else self.horizon.last_misfit
        return bool(misfit > before and self.horizon.changes[row] > CODING_ERROR + misfit / 2)

    def _is_damage(self, gap: range) -> bool:
        """Whether strange frames stand in place of others, where the path has them inserted.

        In a slow picture the frames after them fit either way, and inputs of one length have no insertion.
        """
        horizon, timing, row = self.horizon, self.horizon.timing, gap.stop
        if timing.lengths_disagree or not (timing.ref.length and timing.dist.length and gap):
            return False
        is_within = (horizon.is_anchored or gap.start) and horizon.due[row] < len(horizon.refs)
        if not (is_within and (self._states[gap] == INSERT).all()):
            return False
        if not self._is_short(gap) and any(is_blank(horizon.refs[column]) for column in horizon.due[gap]):
            return False  # Other content in place of a break.
        return bool(horizon.errors[row, horizon.due[row]] < _AS_USUAL * self._misfits[row] + CODING_ERROR)

    def _is_short(self, gap: range) -> bool:
        return len(gap) * self.horizon.timing.dist_period < _SHORT_SECONDS * self.horizon.timing.ref.second

    def _between(self, gap: range) -> Sources:
        """Return the sources of the frames that lie between two matches."""
        horizon, timing, landing = self.horizon, self.horizon.timing, int(self._columns[gap.stop])
        before = int(self._columns[gap.start - 1]) if gap.start else self._first_column
        passed = horizon.refs[before + 1 : landing]
        is_short = self._is_short(gap)
        is_in_order = (
            before >= 0
            and len(passed) == len(gap) == self.horizon.indexes[landing] - horizon.indexes[before] - 1
        )
        if (passed or not timing.has_equal_rates) and (self._is_on_time[gap.stop] or is_in_order):
            if passed and not is_short and all(map(is_blank, passed)):
                return [None] * len(gap)  # Other content in place of a break damages nothing.
            return (
                self._by_time(gap, landing) if self._is_on_time[gap.stop] else [one.index for one in passed]
            )
        if before >= 0 and passed and is_short and (self._states[gap] == INSERT).all():
            return self._by_time(gap, landing)
        sources: Sources = []
        is_cut_to, is_repeat = before >= 0 and self._is_cut_to(gap.start), before >= 0
        for row, held in zip(gap, self._columns[gap], strict=True):
            is_copy = (
                COPY_RATIO * horizon.changes[row] < self._misfits[row] < outlier_error(horizon.refs[held])
            )
            is_repeat = (is_repeat and is_copy) or (
                self._states[row] != INSERT and not is_cut_to and self._is_a_repeat(row, gap.stop)
            )
            is_broken = held >= 0 and is_short and is_torn_copy(horizon.dists[row], horizon.refs[held])
            (due,) = self._by_time(range(row, row + 1), landing) if self._is_on_time[gap.stop] else (None,)
            sources.append(self._sources[row] if is_repeat or is_broken else due)
        return [*accumulate(sources, lambda before, one: one if one is None else max(before or 0, one))]

    def _as_an_offset(self, sources: Sources, gap: range) -> Sources:
        """Move an edit to the very start, if the first frames give no reason to put it later."""
        horizon, landing = self.horizon, int(self._columns[gap.stop])
        if horizon.is_anchored or not gap.start:
            return sources
        if gap.start == 1 and gap and sources[1] is None and not self._is_a_repeat(0, gap.stop):
            return [None, *sources[1:]]
        rows = np.arange(gap.stop + 1)
        columns = rows + landing - gap.stop
        if not horizon.timing.has_equal_rates:
            times = horizon.dist_times[rows] - horizon.dist_times[gap.stop] + horizon.ref_times[landing]
            columns = np.searchsorted(horizon.ref_times, times + horizon.timing.lead, "right") - 1
        if gap or columns[0] < 0:
            return sources
        ratios = horizon.errors[rows, columns] / self._misfits[rows]
        fits_as_well = ratios.max() < _PINNED_RATIO or np.log(ratios).mean() < 0
        return horizon.indexes[columns].tolist() if fits_as_well else sources

    def _are_pinned(self, rows: NDArray[np.int64]) -> NDArray[np.bool_]:
        horizon, columns, misfits = self.horizon, self._columns[rows], self._misfits[rows]
        sides = [horizon.errors[rows, np.clip(columns + step, 0, len(horizon.refs) - 1)] for step in (-2, 2)]
        is_pinned = (np.maximum(*sides) > _PINNED_RATIO * misfits) & (np.minimum(*sides) >= misfits)
        is_moving = np.minimum(horizon.motion[columns], horizon.changes[rows]) > IDENTICAL
        return np.asarray(is_pinned & is_moving)

    def _pinned_until(self, stop: int) -> int:
        """Return the row after the last pinned match, if an edit that is due may hide in those after it."""
        pinned = np.flatnonzero(self._are_pinned(np.arange(stop)))
        return int(pinned[-1]) + 1 if pinned.size and self.horizon.timing.lengths_disagree else stop

    def _confirms(self, rows: NDArray[np.int64]) -> bool:
        """Whether these matches leave no room for a better path beyond the horizon."""
        horizon, last = self.horizon, len(self.horizon.refs) - 1
        rows = rows[self._columns[rows] < last] if horizon.ref_has_more else rows
        columns, misfits = self._columns[rows], self._misfits[rows]
        if not rows.size or (horizon.ref_has_more and columns[0] > last - _CONFIRMING_FRAMES):
            return False
        is_pinned = self._are_pinned(rows)
        if np.count_nonzero(is_pinned) >= min(_CONFIRMING_FRAMES, max(rows.size // 2, _LEAST_PINNED)):
            return True
        dists, refs = [horizon.dists[row] for row in rows], [horizon.refs[column] for column in columns]
        if horizon.timing.lengths_disagree or rows.size < _CONFIRMING_FRAMES or all(map(is_blank, dists)):
            return False
        if np.median(misfits) < (_AS_USUAL * self._usual_error if self._usual_error else CODING_ERROR):
            return True
        return run_agreement(dists, refs) >= MOVES_ALIKE and not are_unrelated(dists[-1], refs[-1])
