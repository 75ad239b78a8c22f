"""Finding the areas in which something was laid over the picture."""

from collections.abc import Iterator
from typing import Any

import numpy as np
from numpy.typing import NDArray

from hdrqc.color.arrays import Floats
from hdrqc.diagnosis.cells import neighbourhood_range
from hdrqc.diagnosis.sighting import Sighting
from hdrqc.video.options import Crop

_LEAST_EXCESS = 20.0
"""Codes by which a cell must lie outside the range of the reference's cells around it.

Coding and scaling blur, which keeps a cell within that range. An overlay brings levels of its own.
"""
_NOISE_QUANTILE, _OVER_NOISE = 0.7, 6.0
"""The excess must also be this many times the error that this share of the cells stay under."""
_RINGING, _CURVATURE = 0.1, 0.35
"""Shares of that range that are allowed on top: for ringing, and where the signal was converted, since a
cell's mean does not pass through a curve as its pixels do."""
_WEIGHTS = np.array([1, 0.5, 0.5])[:, None, None]
"""Chroma is coded more coarsely than luma, so its differences count for less."""
_LEAST_CELLS = 3
_GAP = 3
"""Cells. Parts with no more than about twice this between them, such as words, are one overlay."""
_EDGE_SHARE, _EDGE_NOISE = 0.3, 0.75
"""The box takes in adjoining cells that differ by these shares of its typical and its least difference."""
_MOST_AREA = 0.25
"""More of the picture than this is damage or other content."""
_MOST_OVERLAYS = 4


def _areas(is_foreign: NDArray[np.bool_], size: Floats, least: float) -> Iterator[NDArray[np.bool_]]:
    """Yield the cells of each overlay."""
    from scipy import ndimage  # Slow to load, and honest encodes hardly ever need it.

    around = np.ones((3, 3), bool)
    labels, count = ndimage.label(ndimage.binary_dilation(is_foreign, around, _GAP))
    counts = np.bincount(labels[is_foreign], minlength=count + 1)
    if (counts >= _LEAST_CELLS).sum() > _MOST_OVERLAYS:
        return
    taken = np.zeros_like(is_foreign)
    for label in np.flatnonzero(counts >= _LEAST_CELLS):
        core = is_foreign & (labels == label)
        if not (core & taken).any():
            differs = size > max(_EDGE_SHARE * np.median(size[core]), _EDGE_NOISE * least)
            yield (area := ndimage.binary_propagation(core, around, differs | core))
            taken |= area


def _edges(area: NDArray[Any], size: Floats, axis: int) -> tuple[float, float]:
    """Return where an area begins and ends, in cells. A cell that differs less is covered in part."""
    covered = np.flatnonzero(area.any(axis=axis))
    first, last = covered[0], covered[-1]
    if last - first < 2:
        return float(first), float(last + 1)
    sums = (size * area).sum(axis=axis)
    before, after = (
        min(sums[first] / (sums[first + 1] + 1e-6), 1),
        min(sums[last] / (sums[last - 1] + 1e-6), 1),
    )
    return float(first + 1 - before), float(last + after)


def overlays(
    expected: Floats, seen: Floats, active: tuple[slice, slice], place: Crop, *, is_converted: bool
) -> Iterator[Sighting]:
    """Yield the overlays on these cells, which cover `place` in the reference's picture."""
    expected, seen = expected * _WEIGHTS, seen * _WEIGHTS
    size = abs(seen - expected).max(axis=0)
    if size.max() < _LEAST_EXCESS:
        return
    inside = size[active].ravel()
    rank = int(_NOISE_QUANTILE * inside.size)
    least = max(_LEAST_EXCESS, _OVER_NOISE * np.partition(inside, rank)[rank])
    lowest, highest = neighbourhood_range(expected)
    slack = (_CURVATURE if is_converted else _RINGING) * (highest - lowest)
    is_foreign = (np.maximum(seen - highest, lowest - seen) - slack).max(axis=0) > least
    if not _LEAST_CELLS <= is_foreign.sum() <= _MOST_AREA * size.size:
        return
    tall, wide = place.height / size.shape[0], place.width / size.shape[1]
    for area in _areas(is_foreign, size, least):
        (left, right), (top, bottom) = _edges(area, size, 0), _edges(area, size, 1)
        if (right - left) * (bottom - top) <= _MOST_AREA * size.size:
            x, y = round(left * wide), round(top * tall)
            box = Crop(round(right * wide) - x, round(bottom * tall) - y, place.x + x, place.y + y)
            difference = float(size[area].mean())
            details = {"difference": round(difference, 1)}
            yield Sighting("overlay", (difference / least) ** 2, box=box, details=details)
