"""How much a fingerprint error says against a pair, once coding is allowed for.

Evidence is the logarithm of a pair's error over the least that any reference frame gives, so one scale
serves a lossless copy and a starved encode alike. The allowances and weights come from the generated titles
of benchmarks/alignment.py.
"""

import numpy as np
from numpy.typing import NDArray

from hdrqc.align.fingerprint import EXACT, GRID
from hdrqc.color.arrays import Floats, Floats32
from hdrqc.kernels.thumbnail import weighted_differences

LEAD_ALLOWANCE = 0.1
"""Coding seldom makes a frame look like a later one, so nearly all such evidence counts."""
MOST_LEAD = 0.6
"""What it may explain at worst: in a starved pan, or a scene so still that grain decides which frame fits."""
# An encoder skips small changes, and so looks like earlier frames. It does so most in smooth pictures.
_SMOOTH_LAG, _TEXTURED_LAG = 3.6, 0.6
_SMOOTH_LEAD, _LEAD_WEIGHT = 2.9, 0.7
"""An encoder that filters over time mixes later frames into a smooth keyframe. This much evidence for a later
frame may then be its doing, and counts this many times as much as that for an earlier one."""
_TEXTURED = 2.0  # Detail of this many times the coding error halves the allowance for smooth pictures.
_PINNED = 5.0  # A change of this many times the coding error is never skipped.
_REFRESHED = 20.0  # A frame that changes by this many times its error has been coded afresh, as at a cut.
_HEAVIEST_CELL, _LIGHTEST_CELL = 10.0, 0.1  # In times the frame's mean change.
_FAINT_CHANGE = 0.01  # A change under this share of the coding error says little of which cells were coded.
_RATIOS = 0.0025, 20.0  # To the coding error. Beyond these, motion, detail and change tell no more.
_MOST_LAG_WEIGHT = 0.4
_STATIC, _UNCHANGED = 0.02, 0.003
"""Evidence counts half where the reference moves, or the encode changes, by these shares of the error."""


def detail_of(cells: Floats32) -> Floats:
    """Return the usual squared curvature of each thumbnail. The edges of bars and logos do not count."""
    grids = cells.reshape(-1, *GRID)
    curvature = np.square(np.diff(grids[:, ::2], 2, axis=2)).reshape(len(grids), -1)
    place = 3 * curvature.shape[1] // 4
    return np.asarray(np.partition(curvature, place, axis=1)[:, place], np.float64)


def is_refreshed(least_error: Floats, change: Floats) -> NDArray[np.bool_]:
    """Whether each distorted frame was coded afresh, given the error between it and the one before."""
    return change > _REFRESHED * least_error


def errors_where_changed(dist: Floats32, before: Floats32, refs: Floats32, least_error: float) -> Floats32:
    """Return a thumbnail's errors against `refs`, with each cell weighed by how much it has just changed.

    The cells that an encoder has skipped show earlier frames. Those that it has coded show the source.
    """
    change = np.square(dist - before)
    mean = float(change.mean()) + EXACT**2
    weights = change / (1 + change / (_HEAVIEST_CELL * mean))
    weights += _LIGHTEST_CELL * mean + _FAINT_CHANGE * least_error
    weighted_differences(dist, weights / weights.sum(), refs, sums := np.empty(len(refs), np.float32))
    return sums + np.float32(EXACT)


def evidence_weights(
    least_error: Floats, motion: Floats, detail: Floats, change: Floats, *, may_lead: bool
) -> tuple[Floats, Floats]:
    """Return how much slight evidence counts: for an earlier frame, and for a later one.

    It counts little for an earlier frame in a slow, smooth picture, where an encoder lags. It counts little
    for a later one in a fast picture, which B-frames take in part from the future, and in a static one.
    If the encoder `may_lead`, it counts little for a later one in a smooth picture too.
    A frame that has not changed only repeats the evidence of the last.
    """
    smoothness = _smoothness(least_error, motion, detail) if may_lead else 0
    change = np.clip((change - EXACT) / least_error, 0, _RATIOS[1])
    novelty = change / (change + _UNCHANGED)
    motion, detail, change = np.clip([motion / least_error, detail / least_error, change], *_RATIOS)
    odds = np.sqrt(motion * np.sqrt(detail * change))
    for_earlier = _MOST_LAG_WEIGHT * odds / (1 + odds)
    for_later = 1 / (1 + 2 * np.sqrt(motion) + _STATIC / motion)
    for_later += smoothness * (_LEAD_WEIGHT * for_earlier - for_later)
    return novelty * for_earlier, novelty * for_later


def lag_allowance(least_error: Floats | float, motion: Floats | float, detail: Floats | float) -> Floats:
    """Return how much evidence for an earlier frame the encoder's own lag can explain.

    `motion` is the error between the frame that fits best and the one after it, and `detail` is that frame's.
    """
    allowance = _TEXTURED_LAG + _SMOOTH_LAG / (1 + (detail / least_error / _TEXTURED) ** 2)
    return np.where(motion > _PINNED * least_error, LEAD_ALLOWANCE, allowance)


def _smoothness(least_error: Floats | float, motion: Floats | float, detail: Floats | float) -> Floats:
    """Return 1 for a slow picture without detail, down to 0 for one that is fast or has texture."""
    return np.maximum(lag_allowance(least_error, motion, detail) - _TEXTURED_LAG, 0) / _SMOOTH_LAG


def lead_allowance(least_error: Floats | float, motion: Floats | float, detail: Floats | float) -> Floats:
    """Return how much evidence for a later frame an encoder's filter over time can explain."""
    return LEAD_ALLOWANCE + _SMOOTH_LEAD * _smoothness(least_error, motion, detail)
