"""Finding the phase at which a rate converter repeats or leaves out frames.

A starved frame may fit its source little better than a neighbour. But a converter keeps its cadence, so the
evidence of many frames adds up.
"""

import numpy as np

from hdrqc.align.evidence import detail_of, lag_allowance
from hdrqc.align.fingerprint import Fingerprint, error

_PHASES = 60  # Tried, evenly over their range. A cadence such as 5 to 6 needs about a third as many.
_MEMORY = 0.995  # The share of the evidence that outlasts each frame.
_MOST_EVIDENCE = 3.0  # From one frame, which may be damaged.
_ENOUGH_EVIDENCE = 0.2
_LEAST_MOTION, _MOST_LAG = 0.5, 4.0
"""An encoder lags, whatever the phase, where frames differ by less than this share of their coding error, or
are so smooth that they have a higher `lag_allowance`."""
_EARLIER_FRAMES = 3
"""Reference frames that are remembered. Without them, no phase could ever seem too early."""


class PhaseFinder:
    def __init__(self) -> None:
        self._costs = np.zeros(_PHASES)
        self._refs: list[Fingerprint] = []

    def forget(self) -> None:
        self._costs[:] = 0

    def likeliest_source(
        self, source: int, dist: Fingerprint, refs: list[Fingerprint], times: tuple[float, float]
    ) -> int:
        """Add a frame's evidence. Return the index `source`, unless the cadence clearly gives another.

        `refs` are two or more frames around it. The earliest and the latest phase put it at these `times`.
        """
        self._refs = refs = [one for one in self._refs if one.index < refs[0].index][-_EARLIER_FRAMES:] + refs
        shown = np.searchsorted([ref.time for ref in refs[1:]], np.linspace(*times, _PHASES), "right")
        misfits = np.array([error(dist, ref) for ref in refs])
        best = int(misfits.argmin())
        motion = min(error(refs[best], refs[k]) for k in (best - 1, best + 1) if 0 <= k < len(refs))
        is_smooth = lag_allowance(misfits[best], motion, detail_of(refs[best].cells)[0]) > _MOST_LAG
        if best in shown and motion > _LEAST_MOTION * misfits[best] and not is_smooth:
            evidence = np.minimum(np.log(misfits / misfits[best]), _MOST_EVIDENCE)
            self._costs = _MEMORY * self._costs + evidence[shown]
        indexes, least = np.array([ref.index for ref in refs])[shown], self._costs.min()
        if source not in indexes or self._costs[indexes == source].min() < least + _ENOUGH_EVIDENCE:
            return source
        return int(indexes[self._costs.argmin()])
