"""Finding the phase at which a rate converter repeats or leaves out frames.

A starved frame may fit its source no better than the one before. But it still changes most when its source
does, and a converter keeps its cadence, so the evidence of many frames adds up.
"""

import numpy as np

from hdrqc.align.evidence import detail_of, lag_allowance
from hdrqc.align.fingerprint import EXACT, Fingerprint, error
from hdrqc.color.arrays import Floats

_PHASES = 61  # Tried, evenly over their range. A cadence such as 5 to 6 needs about a third as many.
_MOST_COST = 3.0  # No phase falls further behind the best, so that a new cadence is soon followed.
_LEAST_MOTION, _MOST_LAG = 0.2, 4.1
"""An encoder changes when it likes where frames differ by less than this share of their coding error, or
are so smooth that they have a higher `lag_allowance`."""
_NOISE_SHARE = 0.3  # A step counts half if it is this share of the coding error.
_FURTHEST_COST = 0.4  # For lying the whole range of phases away from the timestamps.
_EARLIER_FRAMES = 3
"""Reference frames that are remembered. Without them, no phase could ever seem too early."""


def _costs_of(dists: list[Fingerprint], refs: list[Fingerprint]) -> Floats:
    """Return the evidence against each of `refs` as the source of the middle one of three frames."""
    misfits = [error(dists[1], ref) for ref in refs]
    best = misfits.index(least := min(misfits))
    steps = np.diff([ref.cells for ref in refs], axis=0)
    motion = np.square(steps).mean(axis=1) + EXACT
    if lag_allowance(least, motion[min(best, len(motion) - 1)], detail_of(refs[best].cells)[0]) > _MOST_LAG:
        return np.zeros(len(refs))
    # The share of each of the reference's steps that this frame makes, less the share that the next does.
    before, middle, after = (one.cells for one in dists)
    shares = (steps * (2 * middle - before - after)).mean(axis=1) / (motion + _NOISE_SHARE * least)
    return -np.append(0, np.cumsum(shares * (motion > _LEAST_MOTION * least)))


class PhaseFinder:
    def __init__(self) -> None:
        self._costs = np.zeros(_PHASES)
        self._refs: list[Fingerprint] = []
        self.phase = 0.0
        """The time to add to a distorted frame's, to find the reference frame that it shows."""

    def forget(self) -> None:
        self._costs[:] = self.phase = 0.0

    def add(
        self, dists: list[Fingerprint], refs: list[Fingerprint], time: float, limits: tuple[float, float]
    ) -> None:
        """Take a frame at `time` between its two neighbours, and two or more frames around its source."""
        known = {one.index: one for one in self._refs + refs}
        self._refs = refs = [known[index] for index in sorted(known)[-len(refs) - _EARLIER_FRAMES :]]
        phases = np.linspace(*limits, _PHASES)
        shown = np.searchsorted([ref.time for ref in refs[1:]], time + phases, "right")
        self._costs = np.minimum(self._costs - self._costs.min(), _MOST_COST) + _costs_of(dists, refs)[shown]
        self.phase = float(phases[np.argmin(self._costs + _FURTHEST_COST * abs(phases) / np.ptp(limits))])
