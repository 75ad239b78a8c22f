"""How much a fingerprint error says against a pair, once coding is allowed for.

Evidence is the logarithm of a pair's error over the least that any reference frame gives, so one scale
serves a lossless copy and a starved encode alike. The allowances come from the generated titles of
benchmarks/alignment.py.
"""

import numpy as np
from numpy.typing import NDArray

from hdrqc.align.fingerprint import GRID
from hdrqc.color.arrays import Floats, Floats32

LEAD_ALLOWANCE = 0.1
"""Coding seldom makes a frame look like a later one, so nearly all such evidence counts."""
# But where a scene is this many times stiller than the coding error, the reference's own grain or coding
# decides which of its frames fits best.
_STATIC, _STATIC_LEAD = 50, 0.6
# An encoder skips small changes, and so looks like earlier frames. It does so most in smooth pictures.
_SMOOTH_LAG, _TEXTURED_LAG = 3.6, 0.6
_TEXTURED = 2.0  # Detail of this many times the coding error halves the allowance for smooth pictures.
_PINNED = 5.0  # A change of this many times the coding error is never skipped.
_REFRESHED = 20.0  # A frame that changes by this many times its error has been coded afresh, as at a cut.


def detail_of(cells: Floats32) -> Floats:
    """Return the usual squared curvature of each thumbnail. The edges of bars and logos do not count."""
    grids = cells.reshape(-1, *GRID)
    curvature = np.square(np.diff(grids[:, ::2], 2, axis=2)).reshape(len(grids), -1)
    place = 3 * curvature.shape[1] // 4
    return np.asarray(np.partition(curvature, place, axis=1)[:, place], np.float64)


def is_refreshed(least_error: Floats, change: Floats) -> NDArray[np.bool_]:
    """Whether each distorted frame was coded afresh, given the error between it and the one before."""
    return change > _REFRESHED * least_error


def lead_allowance(least_error: Floats, motion: Floats) -> Floats:
    """Return how much evidence for a later frame coding can explain. `motion` is as for `lag_allowance`."""
    return np.where(_STATIC * motion < least_error, _STATIC_LEAD, LEAD_ALLOWANCE)


def lag_allowance(least_error: Floats | float, motion: Floats | float, detail: Floats | float) -> Floats:
    """Return how much evidence for an earlier frame the encoder's own lag can explain.

    `motion` is the error between the frame that fits best and the one after it, and `detail` is that frame's.
    """
    allowance = _TEXTURED_LAG + _SMOOTH_LAG / (1 + (detail / least_error / _TEXTURED) ** 2)
    return np.where(motion > _PINNED * least_error, LEAD_ALLOWANCE, allowance)
