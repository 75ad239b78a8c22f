"""Wang's SSIM terms, on tiles that fit the cache.

With s = a + b and d = a - b, four filtered maps (s, d, s^2, d^2) give all that is needed:

    1 - cs = var(d) / ((var(s) + var(d)) / 2 + C2)
    1 - l  = mean(d)^2 / ((mean(s)^2 + mean(d)^2) / 2 + C1)

Summing these small losses, not terms near 1, keeps float32 precise and identical pictures exact.
"""

from collections.abc import Sequence

import numpy as np
from numpy import float32 as f32

from hdrqc.color.arrays import Floats32
from hdrqc.kernels.jit import helper, kernel
from hdrqc.kernels.sums import total
from hdrqc.kernels.vector import NATIVE_LANES, Span, Vector, aligned_zeros, step

WINDOW = 11
_LANES = 16
_TILE_ROWS = 96
_TILE_COLUMNS = 128
_MAP = _TILE_COLUMNS + _LANES
"""Columns read for one tile. A row of the tile holds its four maps side by side."""
_ROW = 4 * _MAP
_BAND = 4
"""Rows filtered at once, since they share most of their loads."""


def _half_window() -> list[float]:
    """The outer five weights and the middle one, rounded so that in float32 all eleven sum to exactly 1."""
    bell = np.exp(-0.5 * (np.arange(-5, 6) / 1.5) ** 2)
    outer = np.round(bell[:5] / bell.sum() * 2**24) / 2**24
    return [*outer, 1 - 2 * outer.sum()]


def _windowed(values: Sequence[Vector]) -> Vector:
    *outer, middle = _half_window()
    terms = [(values[k] + values[-1 - k]) * weight for k, weight in enumerate(outer)]
    return sum(terms, values[5] * middle)


def scratch() -> Floats32:
    return aligned_zeros((_TILE_ROWS + WINDOW + 2 * _BAND + 2) * _ROW)


@step(_LANES)
def _fill_maps(a: Span, b: Span, a_level: Vector, b_level: Vector, maps: Span) -> None:
    for plane in (a, b):
        plane.prefetch(_MAP)  # The next tile: there are more rows than the processor can follow itself.
    x, y = a[0] - a_level, b[0] - b_level
    s, d = x + y, x - y
    maps[0], maps[_MAP], maps[2 * _MAP], maps[3 * _MAP] = s, d, s * s, d * d


@step(NATIVE_LANES)
def _filter_down(maps: Span, out: Span) -> None:
    column = [maps[y * _ROW] for y in range(WINDOW - 1 + _BAND)]
    for y in range(_BAND):
        out[y * _ROW] = _windowed(column[y : y + WINDOW])


def _filter_across(maps: Span, c2: Vector) -> tuple[Vector, Vector, Vector]:
    """The means of s and d, and 1 - cs."""
    s, d, ss, dd = (_windowed([maps[k * _MAP + x] for x in range(WINDOW)]) for k in range(4))
    var_s, var_d = ss - s * s, dd - d * d
    return s, d, var_d / (0.5 * (var_s + var_d) + c2)


@step(NATIVE_LANES)
def _add_structure_loss(maps: Span, c2: Vector, sums: Span) -> None:
    sums[0] += _filter_across(maps, c2)[2]


@step(NATIVE_LANES)
def _add_ssim_loss(maps: Span, a_level: Vector, b_level: Vector, c1: Vector, c2: Vector, sums: Span) -> None:
    s, d, structure = _filter_across(maps, c2)
    s, d = s + (a_level + b_level), d + (a_level - b_level)
    level = d * d / (0.5 * (s * s + d * d) + c1)
    sums[0] += level + structure - level * structure


@helper
def _fill_row(a: Floats32, b: Floats32, a_level: f32, b_level: f32, maps: Floats32) -> None:
    """The last vector overlaps the one before it, so that nothing is read past the row."""
    if a.size >= _LANES:
        for x in range(0, a.size, _LANES):
            _fill_maps(min(x, a.size - _LANES), a, b, a_level, b_level, maps)
        return
    for x in range(a.size):
        s, d = (a[x] - a_level) + (b[x] - b_level), (a[x] - a_level) - (b[x] - b_level)
        maps[x], maps[x + _MAP], maps[x + 2 * _MAP], maps[x + 3 * _MAP] = s, d, s * s, d * d


@kernel
def mean_similarity(a: Floats32, b: Floats32, peak: float, with_level: bool, space: Floats32) -> float:
    """The mean of cs, or of l x cs, over the positions where the window fits."""
    c1, c2 = f32((0.01 * peak) ** 2), f32((0.03 * peak) ** 2)
    height, width = a.shape[0] - WINDOW + 1, a.shape[1] - WINDOW + 1
    sums, down, maps = space[:_ROW], space[_ROW : (_BAND + 1) * _ROW], space[(_BAND + 1) * _ROW :]
    loss = 0.0
    for top in range(0, height, _TILE_ROWS):
        rows = min(_TILE_ROWS, height - top)
        for left in range(0, width, _TILE_COLUMNS):
            right, columns = min(left + _MAP, a.shape[1]), min(_TILE_COLUMNS, width - left)
            for x in range(_TILE_COLUMNS):
                sums[x] = 0
            # Variances of bright, flat areas lose their digits unless a nearby level is taken off.
            middle = top + (rows + WINDOW) // 2 - 1
            a_level = f32(total(a[middle][left:right]) / (right - left))
            b_level = f32(total(b[middle][left:right]) / (right - left))
            filled = 0
            for y in range(rows):
                if y % _BAND == 0:
                    while filled < min(y + _BAND, rows) + WINDOW - 1:
                        a_row, b_row = a[top + filled][left:right], b[top + filled][left:right]
                        _fill_row(a_row, b_row, a_level, b_level, maps[filled * _ROW :])
                        filled += 1
                    band = maps[y * _ROW :]
                    for x in range(0, _ROW, NATIVE_LANES):
                        _filter_down(x, band, down)
                line = down[y % _BAND * _ROW :]
                if with_level:
                    for x in range(0, columns, NATIVE_LANES):
                        _add_ssim_loss(x, line, a_level, b_level, c1, c2, sums)
                else:
                    for x in range(0, columns, NATIVE_LANES):
                        _add_structure_loss(x, line, c2, sums)
            loss += total(sums[:columns])
    return float(1 - loss / (height * width))


@kernel
def halve(plane: Floats32, out: Floats32) -> None:
    """Means of 2x2 blocks. An odd last row or column is averaged with itself."""
    height, width = plane.shape
    for y in range(out.shape[0]):
        upper, lower, line = plane[2 * y], plane[min(2 * y + 1, height - 1)], out[y]
        for x in range(width // 2):
            line[x] = f32(0.25) * ((upper[2 * x] + lower[2 * x]) + (upper[2 * x + 1] + lower[2 * x + 1]))
        if width % 2:
            line[width // 2] = f32(0.5) * (upper[width - 1] + lower[width - 1])
