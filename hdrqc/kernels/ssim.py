"""Wang's SSIM terms, on tiles that fit the cache.

With s = a + b and d = a - b, four filtered maps (s, d, s^2, d^2) give all that is needed:

    1 - cs = var(d) / ((var(s) + var(d)) / 2 + C2)
    1 - l  = mean(d)^2 / ((mean(s)^2 + mean(d)^2) / 2 + C1)

Summing these small losses, not terms near 1, keeps float32 precise and identical pictures exact.
"""

from collections.abc import Iterable, Sequence

import numpy as np
from numpy import float32 as f32

from hdrqc.color.arrays import Floats32
from hdrqc.kernels.jit import helper, kernel
from hdrqc.kernels.sums import total
from hdrqc.kernels.vector import NATIVE_LANES, Span, Vector, aligned_zeros, step

WINDOW = 11
_WIDE = 32
_TILE = 256
"""Window positions across one tile."""
_MAP = _TILE + 16
"""Columns read for one tile. A row of the tile holds its four maps side by side."""
_ROW = 4 * _MAP
_BAND = 4
"""Rows of a tile. They share most of their loads, and their sums just fit sixteen registers."""
_LEAST_SHAPE = (WINDOW - 1 + _BAND, 16)


def _window() -> list[float]:
    """The Gaussian's weights, rounded so that in float32 they sum to exactly 1."""
    bell = np.exp(-0.5 * (np.arange(-5, 6) / 1.5) ** 2)
    weights = np.round(bell / bell.sum() * 2**24) / 2**24
    weights[5] += 1 - weights.sum()
    return [float(weight) for weight in weights]


def _windowed(values: Sequence[Vector]) -> Vector:
    # Folding the symmetric window trades multiplications for additions, and measured slower.
    first, *others = (value * weight for value, weight in zip(values, _window(), strict=True))
    return sum(others, first)


def _filter_down(rows: Iterable[Vector], means: Span, offset: int) -> None:
    """Store the windowed values and squares for a band, using up each row as it comes."""
    sums: dict[int, Vector] = {}
    for y, value in enumerate(rows):
        for term, place in ((value, offset), (value * value, offset + 2 * _MAP)):
            for tap, weight in enumerate(_window()):
                if 0 <= y - tap < _BAND:
                    at = (y - tap) * _ROW + place
                    sums[at] = sums[at] + term * weight if tap else term * weight
    for at, total_down in sums.items():
        means[at] = total_down


@step(NATIVE_LANES)
def _filter_sums_down(a: Span, b: Span, level: Vector, maps: Span) -> None:
    _filter_down((a.below(y) + b.below(y) - level for y in range(_LEAST_SHAPE[0])), maps, 0)


@step(NATIVE_LANES)
def _filter_differences_down(a: Span, b: Span, level: Vector, maps: Span) -> None:
    _filter_down((a.below(y) - b.below(y) - level for y in range(_LEAST_SHAPE[0])), maps, _MAP)


def _filter_across(maps: Span, c2: Vector) -> tuple[Vector, Vector, Vector]:
    """The means of s and d, and 1 - cs."""
    s, d, ss, dd = (_windowed([maps[k * _MAP + x] for x in range(WINDOW)]) for k in range(4))
    var_s, var_d = ss - s * s, dd - d * d
    return s, d, var_d / (0.5 * (var_s + var_d) + c2)


@step(_WIDE)
def _add_structure_loss(maps: Span, c2: Vector, sums: Span, a_soon: Span, b_soon: Span) -> None:
    for plane in (a_soon, b_soon):
        plane.prefetch(0)
        plane.prefetch(_WIDE // 2)
    sums[0] += _filter_across(maps, c2)[2]


@step(_WIDE)
def _add_ssim_loss(maps: Span, s_level: Vector, d_level: Vector, c1: Vector, c2: Vector, sums: Span) -> None:
    s, d, structure = _filter_across(maps, c2)
    s, d = s + s_level, d + d_level
    level = d * d / (0.5 * (s * s + d * d) + c1)
    sums[0] += level + structure - level * structure


@helper
def _halve_rows(plane: Floats32, height: int, width: int, start: int, stop: int, out: Floats32) -> None:
    """Means of 2x2 blocks. An odd last row or column is averaged with itself."""
    for y in range(start, min(stop, out.shape[0])):
        upper, lower, line = plane[2 * y], plane[min(2 * y + 1, height - 1)], out[y]
        for x in range(width // 2):
            line[x] = f32(0.25) * ((upper[2 * x] + lower[2 * x]) + (upper[2 * x + 1] + lower[2 * x + 1]))
        if width % 2:
            line[width // 2] = f32(0.5) * (upper[width - 1] + lower[width - 1])


@kernel
def _total_loss(
    a: Floats32, b: Floats32, height: int, width: int, peak: float, space: Floats32, halves: Floats32
) -> float:
    c1, c2 = (0.01 * peak) ** 2, (0.03 * peak) ** 2
    sums, maps = space[:_TILE], space[_ROW:]
    loss, stride = 0.0, a.shape[1]
    for y in range(0, height - WINDOW + 1, _BAND):
        # The last band, and a tile's last vector, overlap the one before, to read nothing past the plane.
        top = min(y, a.shape[0] - _LEAST_SHAPE[0])
        for left in range(0, width - WINDOW + 1, _TILE):
            start = min(left, stride - NATIVE_LANES)
            span = min(_MAP, stride - start)
            # Variances of bright, flat areas lose their digits unless a nearby level is taken off.
            a_level = total(a[top + 6][start : start + span]) / span
            b_level = total(b[top + 6][start : start + span]) / span
            s_level, d_level = f32(a_level + b_level), f32(a_level - b_level)
            a_tile, b_tile = (a, top * stride + start), (b, top * stride + start)
            for x in range(0, span, NATIVE_LANES):
                _filter_sums_down(min(x, span - NATIVE_LANES), a_tile, b_tile, s_level, maps)
            for x in range(0, span, NATIVE_LANES):
                _filter_differences_down(min(x, span - NATIVE_LANES), a_tile, b_tile, d_level, maps)

            columns = min(_TILE, width - WINDOW + 1 - left)
            for x in range(_TILE):
                sums[x] = 0
            for row in range(y - top, min(_BAND, height - WINDOW + 1 - top)):
                line, soon = (maps, row * _ROW + left - start), (top + _LEAST_SHAPE[0] + row) * stride + left
                for x in range(0, columns, _WIDE):
                    if halves.size:
                        _add_structure_loss(x, line, c2, sums, (a, soon), (b, soon))
                    else:
                        _add_ssim_loss(x, line, s_level, d_level, c1, c2, sums)
            loss += total(sums[:columns])
        if halves.size:
            stop = (y + _BAND) // 2 if y + _BAND < height - WINDOW + 1 else height
            _halve_rows(a, height, width, y // 2, stop, halves[0])
            _halve_rows(b, height, width, y // 2, stop, halves[1])
    return loss


def mean_similarity(a: Floats32, b: Floats32, peak: float, halves: Floats32 | None = None) -> float:
    """The mean SSIM, l x cs, over the positions where the window fits.

    Given `halves`, it is the mean of cs alone, and both planes are halved into it while they are in the cache.
    """
    height, width = a.shape
    if height < _LEAST_SHAPE[0] or width < _LEAST_SHAPE[1]:
        a, b = (np.pad(plane, ((0, _BAND), (0, 16)), "edge") for plane in (a, b))
    halves = np.empty((0, 0, 0), f32) if halves is None else halves
    loss = _total_loss(a, b, height, width, float(peak), aligned_zeros((_BAND + 2) * _ROW), halves)
    return 1 - loss / ((height - WINDOW + 1) * (width - WINDOW + 1))
