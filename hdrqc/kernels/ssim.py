"""Wang's SSIM terms, from the sum s and the difference d of two planes.

Four filtered maps (s, d, s^2, d^2) then give all that is needed, where the usual form takes five:

    1 - cs = var(d) / ((var(s) + var(d)) / 2 + C2)
    1 - l  = mean(d)^2 / ((mean(s)^2 + mean(d)^2) / 2 + C1)

In this form identical pictures give exactly 1.
"""

from typing import NamedTuple

import numpy as np
from numpy import float32 as f32

from hdrqc.color.arrays import Floats, Floats32
from hdrqc.kernels.jit import helper
from hdrqc.kernels.scratch import aligned_zeros
from hdrqc.kernels.sums import count_above
from hdrqc.kernels.vector import ArrayCursor, Vector, step
from hdrqc.kernels.window import BLOCK, GAIN, MAP, RING, TILE, WEIGHTS, WINDOW, filter_tile, tile_space

_WIDEST_SWING = 0.18
"""How far d may vary in a tile, as a share of the peak, before float32 could lose 1e-5 of cs."""
_UNIT_WEIGHTS = tuple(weight / sum(WEIGHTS) for weight in WEIGHTS)
_TALLY = 4 * BLOCK
"""Columns are added up in turn in four places, so that none waits for the one before."""


class Ring(NamedTuple):
    """The latest lines of s and d. Line y of s starts at `values[y % RING * pitch]`."""

    values: Floats32
    pitch: int
    padded: int
    """The width in whole blocks. A line of d starts this far after that of s."""
    width: int


class TileSpace(NamedTuple):
    spare: Floats32
    maps: Floats32
    wide: Floats


def new_tile_space() -> TileSpace:
    return TileSpace(tile_space(), aligned_zeros(2 * _TALLY + 4 * MAP), np.empty((8, TILE + BLOCK)))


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
def _precise_row(ring: Ring, top: int, left: int, columns: int, c1: float, c2: float, wide: Floats) -> float:
    """Return the sum of SSIM over one row of a tile, in float64. With a vast `c1`, it is that of cs."""
    down, along = wide[:4], wide[4:]
    for k in range(2):
        means, squares = down[2 * k], down[2 * k + 1]
        for x in range(columns + WINDOW - 1):
            means[x] = squares[x] = 0
        for tap in range(WINDOW):
            line = ring.values[(top + tap) % RING * ring.pitch + k * ring.padded + left :]
            weight = _UNIT_WEIGHTS[tap]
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


@helper
def band_total(ring: Ring, top: int, rows: int, peak: float, is_whole: bool, space: TileSpace) -> float:
    """Return the sum of cs, or if `is_whole` of l x cs, over up to a block's `rows` of window positions."""
    c1, c2, similarity = (0.01 * peak) ** 2, (0.03 * peak) ** 2, 0.0
    sums, swings, maps = space.maps[:_TALLY], space.maps[_TALLY : 2 * _TALLY], space.maps[2 * _TALLY :]
    for left in range(0, ring.width - WINDOW + 1, TILE):
        span, columns = min(TILE + BLOCK, ring.padded - left), min(TILE, ring.width - WINDOW + 1 - left)
        s, d = ring.values[left:], ring.values[ring.padded + left :]
        s_level = filter_tile(s, ring.pitch, top, span, space.spare, maps)
        d_level = filter_tile(d, ring.pitch, top, span, space.spare, maps[2 * MAP :])
        for x in range(_TALLY):
            sums[x] = swings[x] = 0
        for x in range(0, columns * BLOCK, BLOCK):
            column, turn = (maps, x), x % _TALLY
            if is_whole:
                _add_ssim(0, column, (s_level, d_level), c1, c2 * GAIN**2, (sums, turn), (swings, turn))
            else:
                _add_structure(0, column, c2 * GAIN**2, (sums, turn), (swings, turn))
        is_precise = not count_above(swings, f32(GAIN * (_WIDEST_SWING * peak) ** 2))
        for row in range(rows):
            if is_precise:
                for x in range(row, _TALLY, BLOCK):
                    similarity += sums[x]
            else:
                similarity += _precise_row(
                    ring, top + row, left, columns, c1 if is_whole else 1e30, c2, space.wide
                )
    return similarity
