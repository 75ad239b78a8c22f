"""Wang's SSIM terms, from the sum s and the difference d of two planes.

Four filtered maps (s, d, s^2, d^2) then give all that is needed, where the usual form takes five:

    1 - cs = var(d) / ((var(s) + var(d)) / 2 + C2)
    1 - l  = mean(d)^2 / ((mean(s)^2 + mean(d)^2) / 2 + C1)

In this form identical pictures give exactly 1.
"""

from collections.abc import Callable, Iterable

import numpy as np
from numpy import float32 as f32

from hdrqc.color.arrays import Floats, Floats32
from hdrqc.kernels.jit import helper, kernel
from hdrqc.kernels.sums import count_above, total
from hdrqc.kernels.vector import NATIVE_LANES, Span, Vector, aligned_zeros, step

WINDOW = 11
_TILE = 256
"""Window positions across one tile."""
_MAP = _TILE + 16
"""Columns read for one tile. A row of the tile holds its four maps side by side."""
_ROW = 4 * _MAP
_BAND = 4
"""Rows of a tile. They share most of their loads, and their sums just fit sixteen registers."""
_ABREAST = 4
"""Vectors filtered side by side along a row."""
_LEAST_SHAPE = (WINDOW - 1 + _BAND, 16)
_WIDEST_SWING = 0.18
"""Of d within a tile, as a share of the peak. Beyond it, float32 could lose 1e-5 of cs in flat areas."""


def _window() -> list[float]:
    """The Gaussian's weights, rounded so that in float32 they sum to exactly 1."""
    bell = np.exp(-0.5 * (np.arange(-5, 6) / 1.5) ** 2)
    weights = np.round(bell / bell.sum() * 2**24) / 2**24
    weights[5] += 1 - weights.sum()
    return [float(weight) for weight in weights]


_WEIGHTS = tuple(_window())


def _add_to_windows(sums: dict[int, Vector], starts: Iterable[int], position: int, value: Vector) -> None:
    """Add one sample to each window that covers it, so that it is loaded once and then done with.

    Folding the symmetric window would trade multiplications for additions, and measured slower.
    """
    for start in starts:
        if 0 <= position - start < WINDOW:
            term = value * _WEIGHTS[position - start]
            sums[start] = sums[start] + term if start in sums else term


@step(NATIVE_LANES)
def _filter_down(plane: Span, level: Vector, maps: Span) -> None:
    means: dict[int, Vector] = {}
    squares: dict[int, Vector] = {}
    for y in range(_LEAST_SHAPE[0]):
        value = plane.below(y) - level
        _add_to_windows(means, range(_BAND), y, value)
        _add_to_windows(squares, range(_BAND), y, value * value)
    for y in range(_BAND):
        maps[y * _ROW], maps[y * _ROW + _MAP] = means[y], squares[y]


def _add_terms(maps: Span, c2: Vector, sums: Span, term: Callable[[Vector, Vector, Vector], Vector]) -> None:
    """Filter along a row, and add up `term` of the means of s and d, and of cs."""
    starts = range(0, _ABREAST * NATIVE_LANES, NATIVE_LANES)
    s, ss, d, dd = filtered = [dict[int, Vector]() for _ in range(4)]
    for k, windows in enumerate(filtered):
        for x in sorted(
            {start + tap for start in starts for tap in range(WINDOW)}, key=lambda x: x % starts.step
        ):
            _add_to_windows(windows, starts, x, maps[k * _MAP + x])
    for x in starts:
        var_d = dd[x] - d[x] * d[x]
        spread = 0.5 * (ss[x] - s[x] * s[x] + var_d) + c2
        sums[x] += term(s[x], d[x], (spread - var_d) / spread)


@step(NATIVE_LANES)
def _add_structure(maps: Span, c2: Vector, sums: Span, s_soon: Span, d_soon: Span) -> None:
    for x in range(0, _ABREAST * NATIVE_LANES, 16):
        s_soon.prefetch(x)
        d_soon.prefetch(x)
    _add_terms(maps, c2, sums, lambda s, d, structure: structure)


@step(NATIVE_LANES)
def _add_ssim(maps: Span, s_level: Vector, d_level: Vector, c1: Vector, c2: Vector, sums: Span) -> None:
    def term(s: Vector, d: Vector, structure: Vector) -> Vector:
        s, d = s + s_level, d + d_level
        agreement = 0.5 * ((s - d) * (s + d)) + c1
        return structure * (agreement / (agreement + d * d))

    _add_terms(maps, c2, sums, term)


@helper
def _filter_tile_down(plane: Floats32, top: int, left: int, maps: Floats32) -> f32:
    """Returns the level that it took off, without which variances of bright, flat areas lose their digits."""
    span = min(_MAP, plane.shape[1] - left)
    level = f32(total(plane[top + 6][left : left + span]) / span)
    for x in range(0, span, NATIVE_LANES):
        _filter_down(min(x, span - NATIVE_LANES), (plane, top * plane.shape[1] + left), level, maps)
    return level


@helper
def _precise_row(
    planes: Floats32, top: int, left: int, columns: int, c1: float, c2: float, wide: Floats
) -> float:
    """The sum over one row of a tile, in float64. A vast `c1` leaves cs alone."""
    down, along = wide[:4], wide[4:]
    for k in range(2):
        means, squares = down[2 * k], down[2 * k + 1]
        for x in range(columns + WINDOW - 1):
            means[x] = squares[x] = 0
        for tap in range(WINDOW):
            line, weight = planes[k, top + tap][left:], _WEIGHTS[tap]
            for x in range(columns + WINDOW - 1):
                means[x] += weight * line[x]
                squares[x] += weight * line[x] * line[x]
    for k in range(4):
        values, filtered = down[k], along[k]
        for x in range(columns):
            value = 0.0
            for tap in range(WINDOW):
                value += _WEIGHTS[tap] * values[x + tap]
            filtered[x] = value
    s, ss, d, dd = along[0], along[1], along[2], along[3]
    for x in range(columns):
        var_d = dd[x] - d[x] * d[x]
        spread = 0.5 * (ss[x] - s[x] * s[x] + var_d) + c2
        power = 0.5 * (s[x] * s[x] + d[x] * d[x]) + c1
        ss[x] = (spread - var_d) * (power - d[x] * d[x]) / (spread * power)
    result = 0.0
    for x in range(columns):  # `sum` would have Numba import SciPy at each start.
        result += ss[x]
    return result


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
def _total_similarity(
    planes: Floats32, height: int, width: int, peak: float, space: Floats32, wide: Floats, halves: Floats32
) -> float:
    c1, c2 = (0.01 * peak) ** 2, (0.03 * peak) ** 2
    s, d, sums, maps = planes[0], planes[1], space[:_TILE], space[_ROW:]
    similarity, stride = 0.0, s.shape[1]
    for y in range(0, height - WINDOW + 1, _BAND):
        # The last band, and a tile's last vector, overlap the one before, to read nothing past the plane.
        top = min(y, s.shape[0] - _LEAST_SHAPE[0])
        for left in range(0, width - WINDOW + 1, _TILE):
            start = min(left, stride - NATIVE_LANES)
            s_level = _filter_tile_down(s, top, start, maps)
            d_level = _filter_tile_down(d, top, start, maps[2 * _MAP :])
            columns = min(_TILE, width - WINDOW + 1 - left)
            rows = range(y - top, min(_BAND, height - WINDOW + 1 - top))
            if count_above(maps[_ROW + 3 * _MAP :][: columns + WINDOW - 1], f32(_WIDEST_SWING * peak) ** 2):
                for row in rows:
                    own_c1 = 1e30 if halves.size else c1
                    similarity += _precise_row(planes, top + row, left, columns, own_c1, c2, wide)
                continue
            for x in range(_TILE):
                sums[x] = 0
            for row in rows:
                line, soon = (maps, row * _ROW + left - start), (top + _LEAST_SHAPE[0] + row) * stride + left
                for x in range(0, columns, _ABREAST * NATIVE_LANES):
                    if halves.size:
                        _add_structure(x, line, c2, sums, (s, soon), (d, soon))
                    else:
                        _add_ssim(x, line, s_level, d_level, c1, c2, sums)
            similarity += total(sums[:columns])
        if halves.size:
            stop = (y + _BAND) // 2 if y + _BAND < height - WINDOW + 1 else height
            for k in range(2):
                _halve_rows(planes[k], height, width, y // 2, stop, halves[k])
    return similarity


def mean_similarity(planes: Floats32, peak: float, halves: Floats32 | None = None) -> float:
    """The mean SSIM, l x cs, over the positions where the window fits. `planes` holds s and d.

    Given `halves`, it is the mean of cs alone, and the planes are halved into it while they are in the cache.
    """
    _, height, width = planes.shape
    if height < _LEAST_SHAPE[0] or width < _LEAST_SHAPE[1]:
        planes = np.pad(planes, ((0, 0), (0, _BAND), (0, 16)), "edge")
    halves = np.empty((0, 0, 0), f32) if halves is None else halves
    similarity = _total_similarity(
        planes, height, width, float(peak), aligned_zeros((_BAND + 2) * _ROW), np.empty((8, _MAP)), halves
    )
    return float(similarity / ((height - WINDOW + 1) * (width - WINDOW + 1)))
