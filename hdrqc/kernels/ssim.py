"""Wang's SSIM terms, from the sum s and the difference d of two planes.

Four filtered maps (s, d, s^2, d^2) then give all that is needed, where the usual form takes five:

    1 - cs = var(d) / ((var(s) + var(d)) / 2 + C2)
    1 - l  = mean(d)^2 / ((mean(s)^2 + mean(d)^2) / 2 + C1)

In this form identical pictures give exactly 1.
"""

from functools import lru_cache

import numpy as np
from numpy import float32 as f32
from numpy.typing import NDArray

from hdrqc.color.arrays import Floats, Floats32
from hdrqc.kernels.jit import helper, kernel
from hdrqc.kernels.scratch import kept, scratch
from hdrqc.kernels.sums import count_above
from hdrqc.kernels.vector import ArrayCursor, Vector, step
from hdrqc.kernels.window import BLOCK, BLOCK_READS, GAIN, MAP, TILE, WEIGHTS, WINDOW, filter_tile, tile_space

_WIDEST_SWING = 0.18
"""How far d may vary in a tile, as a share of the peak, before float32 could lose 1e-5 of cs."""
_UNIT_WEIGHTS = tuple(weight / sum(WEIGHTS) for weight in WEIGHTS)
_TALLY = 4 * BLOCK
"""Columns are added up in turn in four places, so that none waits for the one before."""


def _structure(maps: ArrayCursor, c2: Vector, swings: ArrayCursor) -> Vector:
    """Return cs, the contrast-structure term. Its variances and `c2` are scaled by GAIN^2."""
    s, ss, d, dd = (maps[k * MAP] for k in range(4))
    swings[0] = swings[0].at_least(dd)
    var_d = GAIN * dd - d * d
    spread = 0.5 * (GAIN * ss - s * s + var_d) + c2
    return (spread - var_d) / spread


@step(BLOCK)
def _add_structure(maps: ArrayCursor, c2: Vector, sums: ArrayCursor, swings: ArrayCursor) -> None:
    sums[0] += _structure(maps, c2, swings)


@step(BLOCK)
def _add_ssim(
    maps: ArrayCursor, levels: list[Vector], c1: Vector, c2: Vector, sums: ArrayCursor, swings: ArrayCursor
) -> None:
    s, d = (maps[2 * k * MAP] * (1 / GAIN) + levels[k] for k in range(2))
    agreement = 0.5 * ((s - d) * (s + d)) + c1
    sums[0] += _structure(maps, c2, swings) * (agreement / (agreement + d * d))


@helper
def _precise_row(
    planes: Floats32, top: int, left: int, columns: int, c1: float, c2: float, wide: Floats
) -> float:
    """Return the sum of SSIM over one row of a tile, in float64. With a vast `c1`, it is that of cs."""
    down, along = wide[:4], wide[4:]
    for k in range(2):
        means, squares = down[2 * k], down[2 * k + 1]
        for x in range(columns + WINDOW - 1):
            means[x] = squares[x] = 0
        for tap in range(WINDOW):
            line, weight = planes[k, top + tap][left:], _UNIT_WEIGHTS[tap]
            for x in range(columns + WINDOW - 1):
                means[x] += weight * line[x]
                squares[x] += weight * line[x] * line[x]
    for k in range(4):
        values, filtered = down[k], along[k]
        for x in range(columns):
            value = 0.0
            for tap in range(WINDOW):
                value += _UNIT_WEIGHTS[tap] * values[x + tap]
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


@step(BLOCK)
def _halve(upper: ArrayCursor, lower: ArrayCursor, out: ArrayCursor) -> None:
    left, right = (upper[start] + lower[start] for start in (0, BLOCK))
    # Picking within groups of four is cheap, and leaves one shuffle to put the sums in order.
    evens = [group + k % 4 + k // 4 * BLOCK for group in range(0, BLOCK, 4) for k in (0, 2, 4, 6)]
    sums = 0.25 * (left.pick(right, evens) + left.pick(right, (lane + 1 for lane in evens)))
    out[0] = sums.pick(sums, (evens.index(2 * lane) for lane in range(BLOCK)))
    out.prefetch(8 * BLOCK)


@helper
def _halve_rows(plane: Floats32, height: int, width: int, start: int, stop: int, out: Floats32) -> None:
    """Store the means of 2x2 blocks. An odd last row or column is averaged with itself."""
    for y in range(start, min(stop, out.shape[0])):
        upper, lower, line = plane[2 * y], plane[min(2 * y + 1, height - 1)], out[y]
        whole = width // 2 // BLOCK * BLOCK
        for x in range(0, whole, BLOCK):
            _halve(x, (upper, x), (lower, x), line)
        for x in range(whole, width // 2):
            line[x] = f32(0.25) * ((upper[2 * x] + lower[2 * x]) + (upper[2 * x + 1] + lower[2 * x + 1]))
        if width % 2:
            line[width // 2] = f32(0.5) * (upper[width - 1] + lower[width - 1])


@kernel
def _total_similarity(
    planes: Floats32,
    height: int,
    width: int,
    peak: float,
    spare: Floats32,
    space: Floats32,
    wide: Floats,
    halves: Floats32,
) -> float:
    c1, c2 = (0.01 * peak) ** 2, (0.03 * peak) ** 2
    sums, swings, maps = space[:_TALLY], space[_TALLY : 2 * _TALLY], space[2 * _TALLY :]
    similarity = 0.0
    for y in range(0, height - WINDOW + 1, BLOCK):
        # The last band, and its last tile, overlap the one before, to read nothing past the plane.
        top = min(y, planes.shape[1] - BLOCK_READS)
        rows = range(y - top, min(BLOCK, height - WINDOW + 1 - top))
        for left in range(0, width - WINDOW + 1, TILE):
            start, columns = min(left, planes.shape[2] - BLOCK), min(TILE, width - WINDOW + 1 - left)
            s_level = filter_tile(planes[0], top, start, spare, maps)
            d_level = filter_tile(planes[1], top, start, spare, maps[2 * MAP :])
            for x in range(_TALLY):
                sums[x] = swings[x] = 0
            for x in range((left - start) * BLOCK, (left - start + columns) * BLOCK, BLOCK):
                column, turn = (maps, x), x % _TALLY
                if halves.size:
                    _add_structure(0, column, c2 * GAIN**2, (sums, turn), (swings, turn))
                else:
                    _add_ssim(0, column, (s_level, d_level), c1, c2 * GAIN**2, (sums, turn), (swings, turn))
            is_precise = not count_above(swings, f32(GAIN * (_WIDEST_SWING * peak) ** 2))
            for row in rows:
                if is_precise:
                    for x in range(row, _TALLY, BLOCK):
                        similarity += sums[x]
                else:
                    similarity += _precise_row(
                        planes, top + row, left, columns, 1e30 if halves.size else c1, c2, wide
                    )
        if halves.size:  # Halving tile by tile costs twice as much: its short writes miss the cache.
            stop = (y + BLOCK) // 2 if y + BLOCK < height - WINDOW + 1 else height
            for k in range(2):
                _halve_rows(planes[k], height, width, y // 2, stop, halves[k])
    return similarity


@lru_cache(maxsize=8)
def _with_edges(height: int, width: int) -> list[NDArray[np.intp]]:
    """Return the rows and the columns that make a small plane a block larger, by repeating its edges."""
    return [np.minimum(np.arange(side + BLOCK), side - 1) for side in (height, width)]


def mean_similarity(planes: Floats32, peak: float, halves: Floats32 | None = None) -> float:
    """Return the mean SSIM, l x cs, over the positions where the window fits. `planes` holds s and d.

    Given `halves`, it is the mean of cs alone, and the planes are halved into it while they are in the cache.
    """
    _, height, width = planes.shape
    if height < BLOCK_READS or width < BLOCK:
        rows, columns = _with_edges(height, width)
        planes = planes.take(rows, axis=1).take(columns, axis=2)
    halves = np.empty((0, 0, 0), f32) if halves is None else halves
    space, wide = scratch("maps", (2 * _TALLY + 4 * MAP,)), np.empty((8, TILE + BLOCK))
    spare = kept("tile", tile_space)
    similarity = _total_similarity(planes, height, width, float(peak), spare, space, wide, halves)
    return float(similarity / ((height - WINDOW + 1) * (width - WINDOW + 1)))
