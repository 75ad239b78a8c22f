"""Finding where two live feeds show the same pictures, from fingerprints alone.

The last second of each feed is tried all along the other's history, so whichever trails is found as soon
as it has come.
"""

from typing import Literal, NamedTuple

import numpy as np

from hdrqc.align.fingerprint import (
    MOVES_ALIKE,
    MOVES_APART,
    Fingerprint,
    are_unrelated,
    both_move,
    differ_widely,
    error,
    run_agreement,
)
from hdrqc.align.history import FingerprintHistory

_PROBE = 12
"""How many frames of one feed are compared at each shift. Their cost is their mean log error."""
_PROBE_SECONDS = 1.0
_MARGIN = 2
"""The newest frames that a probe leaves out, so that with no delay there are frames beyond its match."""
_SHARP = np.log(2)
"""A match this much better than the shifts around it leaves no room for a better one further off."""
_FAR_BETTER = np.log(2.5)
"""What frames that are paired must gain by moving: in smooth, slow pictures an encoder itself lags."""
_TIE = 0.05
"""Costs this close, errors within about 5%, count as equal, so that noise does not choose between shifts."""
_CLOSE_COST = np.log(4)
"""A fair encode fits its source at a lower cost than this, and a near repeat of a movement does not."""

# Judgements. Looser values lock on sooner, and more often on the wrong moment.
_RISE = 0.1  # The cost must rise by this much on both sides of a match, or its time is not pinned down.
_RISE_SECONDS = 0.5  # How far to either side that rise is looked for.
_EDGE_RISE = 3 * _SHARP  # The rise in one frame that marks an exact match, where one side has no frames.
_VOTES = 3  # A match that is not sharp must come out of this many looks in a row.
_SAME_SHIFT = 0.06  # Seconds within which those looks agree: one frame at the usual rates, and some jitter.
_NEAR_USUAL = 0.4  # Seconds from a shift that held before, within which a match need not be close.
_PARTNER_PERIODS = 0.6  # A frame's partner lies within half a frame period, and some jitter.
_LEAST_PAIRED = 0.7  # The share of a probe that must have partners, which lets a feed lose some frames.
_STILL, _NEARLY_STILL = 0.05, 1.0  # Motion in squared codes: next to none, and what coding noise may add.

SearchProgress = Literal["reading", "read", "complete"]
"""How many of the frames that could match have been fingerprinted.

"reading": some have arrived and are unread, so only a close match will do. "read": all that have arrived.
"complete": all that there will be, so the best match will do.
"""


class OffsetLock(NamedTuple):
    shift: float
    """The reference's time minus the distorted feed's, in seconds."""
    time: float
    """The time of a distorted frame at which the shift holds."""


class _Match(NamedTuple):
    lock: OffsetLock
    cost: float
    rise: float
    """How much higher the cost is at the shifts to either side."""
    moves_alike: bool
    is_still: bool
    is_plausible: bool


def _nearest(times: np.ndarray, wanted: np.ndarray) -> np.ndarray:
    after = np.clip(np.searchsorted(times, wanted), 1, times.size - 1)
    return np.asarray(after - (wanted - times[after - 1] < times[after] - wanted))


def _probe_of(history: FingerprintHistory) -> np.ndarray:
    """Return the slots of up to `_PROBE` frames, spread over the feed's last second."""
    slots = history.in_order()
    slots = slots[: -_MARGIN if slots.size > 4 * _MARGIN else None]
    if slots.size:
        recent = np.count_nonzero(history.times[slots] > history.times[slots[-1]] - _PROBE_SECONDS)
        slots = slots[-max(int(recent), 3) :]
    return np.asarray(slots[np.unique(np.linspace(0, slots.size - 1, min(_PROBE, slots.size)).astype(int))])


def _rise(costs: np.ndarray, shifts: np.ndarray, best: int) -> float:
    """Return how far the cost rises beside the best shift, on the side where it rises less."""
    away = shifts - shifts[best]
    is_near = (abs(away) <= _RISE_SECONDS) & np.isfinite(costs)
    sides = [costs[is_near & (side * away > 0)] for side in (-1, 1)]
    rises = [float(side.max() - costs[best]) for side in sides if side.size]
    if len(rises) == 2:
        return min(rises)
    # At the end of the history, a fit that is still getting better would look like a match.
    beside = costs[max(best - 1, 0) : best + 2]
    step = float(beside[np.isfinite(beside)].max() - costs[best])
    return step if step > _EDGE_RISE else 0.0


class OffsetFinder:
    def __init__(self, seconds: float) -> None:
        self.ref, self.dist = FingerprintHistory(seconds), FingerprintHistory(seconds)
        self._votes: list[float] = []
        self.trusts_usual = False
        """Whether the usual shift is one at which these feeds have been paired."""

    def _match(self, allowed: tuple[float, float], usual: float, *, is_dist: bool) -> _Match | None:
        """Slide one feed's probe along the other's history. Return the best match, if any is credible."""
        probed, other = (self.dist, self.ref) if is_dist else (self.ref, self.dist)
        probe, slots = _probe_of(probed), other.in_order()
        if probe.size < 2 or slots.size < 2:
            return None
        times, offsets = other.times[slots], probed.times[probe] - probed.times[probe[-1]]
        period = float(np.median(np.diff(times)))
        wanted = times[:, None] + offsets
        nearest = _nearest(times, wanted)
        exists = abs(times[nearest] - wanted) < _PARTNER_PERIODS * period
        partners = slots[nearest]
        logs = np.log(probed.errors(probe, other))[np.arange(probe.size), partners]
        counts = exists.sum(axis=1)
        means = (logs * exists).sum(axis=1) / np.maximum(counts, 1)
        costs = np.where(counts >= max(2, _LEAST_PAIRED * probe.size), means, np.inf)

        shifts = (times - probed.times[probe[-1]]) * (1 if is_dist else -1)
        # Frames that fit where they are must stay there, or a repeated advert would pull them away.
        gains = np.median((probed.misfits[probe] if is_dist else other.misfits[partners]) - logs, axis=1)
        if not is_dist:
            gains = np.minimum(gains, np.median(other.misfits[_probe_of(other)]) - np.median(logs, axis=1))
        is_open = (gains > _FAR_BETTER) & (allowed[0] <= shifts) & (shifts <= allowed[1])
        open_costs = np.where(is_open, costs, np.inf)
        if not np.isfinite(open_costs.min()):
            return None
        ties = np.flatnonzero(open_costs <= open_costs.min() + _TIE)
        best = int(ties[np.argmin(abs(shifts[ties] - usual))])
        if costs[best] > costs[abs(shifts - shifts[best]) <= _RISE_SECONDS].min() + _TIE:
            return None

        probes = [probed[slot] for slot in probe[exists[best]]]
        matched = [other[slot] for slot in partners[best][exists[best]]]
        dists, refs = (probes, matched) if is_dist else (matched, probes)
        unrelated = [are_unrelated(*pair) for pair in zip(dists[::3], refs[::3], strict=True)]
        if 2 * sum(unrelated) > len(unrelated):
            return None
        rise, motion = _rise(costs, shifts, best), _motion(refs)
        are_alike = not differ_widely(dists[0], refs[0])
        lock = OffsetLock(float(shifts[best]), dists[-1].time)
        moves_alike = run_agreement(dists, refs) >= MOVES_ALIKE
        barely_moves = are_alike and motion < _NEARLY_STILL
        is_still = are_alike and motion < _STILL and _motion(dists) < _NEARLY_STILL
        is_plausible = barely_moves or (rise >= _RISE and not move_apart(dists, refs))
        return _Match(lock, float(costs[best]), rise, moves_alike, is_still, is_plausible)

    def look(
        self, allowed: tuple[float, float], usual: float, progress: SearchProgress = "read"
    ) -> OffsetLock | None:
        """Return a shift within `allowed` that the pictures confirm, or None. Ties go towards `usual`."""
        matches = [one for is_dist in (True, False) if (one := self._match(allowed, usual, is_dist=is_dist))]
        if progress == "reading":
            known = usual if self.trusts_usual else np.inf
            matches = [
                one for one in matches if one.cost < _CLOSE_COST or abs(one.lock.shift - known) < _NEAR_USUAL
            ]
        is_complete = progress == "complete"
        moving = [match for match in matches if match.moves_alike and match.rise >= _RISE]
        if moving:
            least = min(match.cost for match in moving)
            close = (match for match in moving if match.cost < least + _SHARP)
            best = min(close, key=lambda match: (match.rise < _SHARP, abs(match.lock.shift - usual)))
            agreeing = [vote for vote in self._votes if abs(vote - best.lock.shift) < _SAME_SHIFT]
            self._votes = [*agreeing[-_VOTES:], best.lock.shift]
            if best.rise >= _SHARP or len(self._votes) >= _VOTES:
                return best.lock
        else:
            self._votes = []
        # Where nothing moves, every shift gives the same scores.
        usable = [match for match in matches if match.is_still or (is_complete and match.is_plausible)]
        return min(usable, key=lambda match: match.cost).lock if usable else None


def _motion(run: list[Fingerprint]) -> float:
    return max(error(run[0], later) for later in run[1:])


def move_apart(dists: list[Fingerprint], refs: list[Fingerprint]) -> bool:
    """Whether both of these runs move, and not alike: the same scene, perhaps, but another moment of it."""
    return both_move(dists[0], dists[-1], refs[0], refs[-1]) and run_agreement(dists, refs) < MOVES_APART
