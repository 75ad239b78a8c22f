"""Finding where two live feeds show the same pictures, from fingerprints alone.

The last second of each feed is tried all along the other's history, so whichever trails is found as soon
as it has come.
"""

from typing import Literal, NamedTuple

import numpy as np

from hdrqc.align.fingerprint import Print, are_unrelated, both_move, differ_widely, error, run_agreement
from hdrqc.align.history import History
from hdrqc.align.search import FAR_BETTER, PROBE, SHARP, TIE

_PROBE_SECONDS = 1.0
_MARGIN = 2
"""The newest frames that a probe leaves out, so that with no delay there are frames beyond its match."""
_RISE = 0.1
_VOTES = 3
"""A match that is not sharp must come out of this many looks in a row."""
_STILL, _NEARLY_STILL = 0.05, 1.0
_CLOSE = np.log(4)
"""A fair encode fits its source better than this, and a near repeat of a movement does not."""


Progress = Literal["reading", "read", "complete"]
"""Of the frames that could match: some have come and are unread, so only a close match will do; all that have
come are read; or all have come, so the best there is will do."""


class Lock(NamedTuple):
    shift: float
    """The reference's time less the distorted feed's."""
    time: float
    """Of a distorted frame for which it holds."""


class _Match(NamedTuple):
    lock: Lock
    cost: float
    rise: float
    """How much worse the fit is to either side."""
    moves_alike: bool
    is_still: bool
    is_plausible: bool


def _nearest(times: np.ndarray, wanted: np.ndarray) -> np.ndarray:
    after = np.clip(np.searchsorted(times, wanted), 1, times.size - 1)
    return np.asarray(after - (wanted - times[after - 1] < times[after] - wanted))


def _probe_of(history: History) -> np.ndarray:
    slots = history.in_order()
    slots = slots[: -_MARGIN if slots.size > 4 * _MARGIN else None]
    if slots.size:
        recent = np.count_nonzero(history.times[slots] > history.times[slots[-1]] - _PROBE_SECONDS)
        slots = slots[-max(int(recent), 3) :]
    return np.asarray(slots[np.unique(np.linspace(0, slots.size - 1, min(PROBE, slots.size)).astype(int))])


def _rise(costs: np.ndarray, shifts: np.ndarray, best: int) -> float:
    """On the flatter side, within half a second. A side with no frames says nothing, unless it is exact."""
    away = shifts - shifts[best]
    sides = [costs[(side * away > 0) & (side * away <= 0.5) & np.isfinite(costs)] for side in (-1, 1)]
    rises = [float(side.max() - costs[best]) for side in sides if side.size]
    if len(rises) == 2:
        return min(rises)
    # At the end of the history, a fit that is still getting better would look like a match.
    beside = costs[max(best - 1, 0) : best + 2]
    step = float(beside[np.isfinite(beside)].max() - costs[best])
    return step if step > 3 * SHARP else 0.0


class Finder:
    def __init__(self, seconds: float) -> None:
        self.ref, self.dist = History(seconds), History(seconds)
        self._votes: list[float] = []
        self.trusts_usual = False
        """Whether the usual shift is one at which these feeds have been paired."""

    def _match(
        self, own: History, other: History, allowed: tuple[float, float], usual: float
    ) -> _Match | None:
        probe, slots = _probe_of(own), other.in_order()
        if probe.size < 2 or slots.size < 2:
            return None
        times, offsets = other.times[slots], own.times[probe] - own.times[probe[-1]]
        period = float(np.median(np.diff(times)))
        wanted = times[:, None] + offsets
        nearest = _nearest(times, wanted)
        exists = abs(times[nearest] - wanted) < 0.6 * period
        partners = slots[nearest]
        logs = np.log(own.errors(probe, other))[np.arange(probe.size), partners]
        counts = exists.sum(axis=1)
        means = (logs * exists).sum(axis=1) / np.maximum(counts, 1)
        costs = np.where(counts >= max(2, 0.7 * probe.size), means, np.inf)

        is_dist = own is self.dist
        shifts = (times - own.times[probe[-1]]) * (1 if is_dist else -1)
        # Frames that fit where they are must stay there, or a repeated advert would pull them away.
        gains = np.median((own.misfits[probe] if is_dist else other.misfits[partners]) - logs, axis=1)
        if not is_dist:
            gains = np.minimum(gains, np.median(other.misfits[_probe_of(other)]) - np.median(logs, axis=1))
        is_open = (gains > FAR_BETTER) & (allowed[0] <= shifts) & (shifts <= allowed[1])
        open_costs = np.where(is_open, costs, np.inf)
        if not np.isfinite(open_costs.min()):
            return None
        ties = np.flatnonzero(open_costs <= open_costs.min() + TIE)
        best = int(ties[np.argmin(abs(shifts[ties] - usual))])
        if costs[best] > costs[abs(shifts - shifts[best]) <= 0.5].min() + TIE:
            return None

        ours = [own[slot] for slot in probe[exists[best]]]
        theirs = [other[slot] for slot in partners[best][exists[best]]]
        dists, refs = (ours, theirs) if is_dist else (theirs, ours)
        unrelated = [are_unrelated(*pair) for pair in zip(dists[::3], refs[::3], strict=True)]
        if 2 * sum(unrelated) > len(unrelated):
            return None
        rise, motion = _rise(costs, shifts, best), _motion(refs)
        are_alike = not differ_widely(dists[0], refs[0])
        return _Match(
            Lock(float(shifts[best]), dists[-1].time),
            float(costs[best]),
            rise,
            run_agreement(dists, refs) >= 0.4,
            are_alike and motion < _STILL and _motion(dists) < _NEARLY_STILL,
            (are_alike and motion < _NEARLY_STILL) or (rise >= _RISE and not move_apart(dists, refs)),
        )

    def look(self, allowed: tuple[float, float], usual: float, progress: Progress = "read") -> Lock | None:
        """A shift within `allowed` that the pictures bear out. Among equals, that nearest to `usual`."""
        pairs = (self.dist, self.ref), (self.ref, self.dist)
        matches = [match for own, other in pairs if (match := self._match(own, other, allowed, usual))]
        if progress == "reading":
            known = usual if self.trusts_usual else np.inf
            matches = [one for one in matches if one.cost < _CLOSE or abs(one.lock.shift - known) < 0.4]
        settles = progress == "complete"
        moving = [match for match in matches if match.moves_alike and match.rise >= _RISE]
        if moving:
            least = min(match.cost for match in moving)
            close = (match for match in moving if match.cost < least + SHARP)
            best = min(close, key=lambda match: (match.rise < SHARP, abs(match.lock.shift - usual)))
            agreeing = [vote for vote in self._votes if abs(vote - best.lock.shift) < 0.06]
            self._votes = [*agreeing[-_VOTES:], best.lock.shift]
            if best.rise >= SHARP or len(self._votes) >= _VOTES:
                return best.lock
        else:
            self._votes = []
        # Where nothing moves, every shift gives the same scores.
        usable = [match for match in matches if match.is_still or (settles and match.is_plausible)]
        return min(usable, key=lambda match: match.cost).lock if usable else None


def _motion(prints: list[Print]) -> float:
    return max(error(prints[0], later) for later in prints[1:])


def move_apart(dists: list[Print], refs: list[Print]) -> bool:
    """Whether both of these runs move, and not alike: the same scene, perhaps, but another moment of it."""
    return both_move(dists[0], dists[-1], refs[0], refs[-1]) and run_agreement(dists, refs) < 0.2
