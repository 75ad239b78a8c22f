"""Finding that a picture's two fields have changed places, so that each pair of rows is upside down."""

import numpy as np

from hdrqc.color.arrays import Floats32
from hdrqc.diagnosis.shifts import LEAST_PATCHES, inner_products, standardised

LEAST_MOVE = 0.25
"""Rows by which the fields must seem to have moved. It is 1, less what the encoder has smoothed away.

Coarse coding alone reaches about 0.12.
"""
_LEAST_AGREEMENT = 0.8
_MOST_IMBALANCE = 3.0
"""One field moves up as far as the other moves down. A deinterlacer leaves one of them where it was."""
_LEAST_SLOPE = 0.002
"""A patch with less of its energy in vertical slopes cannot show a swap."""
_REPEATED_ROWS = 0.02
"""Paired rows that differ by less than this share of what other neighbours do were merged, not swapped."""


def _share_of(pattern: Floats32, within: Floats32) -> Floats32:
    return inner_products(pattern, within) / (inner_products(pattern, pattern) + np.float32(1e-9))


def swapped_fields(ref: Floats32, dist: Floats32) -> tuple[int, float] | None:
    """Return the first row of a swapped pair, 0 or 1, and how far the rows moved; or None.

    The patches' first rows must be even.
    """
    ref, dist = standardised(ref), standardised(dist)
    difference, swap = (dist - ref)[:, 1:-1], (ref[:, 2:] - ref[:, :-2]) / 2
    swap[:, ::2] *= -1
    # At a sharp edge between two paired rows, blur looks just like a swap.
    blur = ref[:, 2:] + ref[:, :-2] - 2 * ref[:, 1:-1]
    distinct = swap - blur * _share_of(blur, swap)[:, None, None]
    can_tell = inner_products(distinct, distinct) > np.maximum(inner_products(swap, swap) / 2, _LEAST_SLOPE)
    if can_tell.sum() < LEAST_PATCHES:
        return None
    moves = _share_of(distinct, difference)[can_tell]
    moved = float(np.median(moves))
    if abs(moved) < LEAST_MOVE or (moves * moved > 0).mean() < _LEAST_AGREEMENT:
        return None
    by_field = (_share_of(swap[:, k::2], difference[:, k::2])[can_tell] for k in (0, 1))
    less, more = sorted(float(np.median(one)) / moved for one in by_field)
    first_row, steps = int(moved < 0), np.square(np.diff(dist, axis=1))
    is_merged = steps[:, first_row::2].mean() < _REPEATED_ROWS * steps[:, 1 - first_row :: 2].mean()
    return None if more > _MOST_IMBALANCE * less or is_merged else (first_row, abs(moved))
