"""Wang's SSIM terms, on tiles that fit the cache.

With s = a + b and d = a - b, four filtered maps (s, d, s^2, d^2) give all that is needed:

    1 - cs = var(d) / ((var(s) + var(d)) / 2 + C2)
    1 - l  = mean(d)^2 / ((mean(s)^2 + mean(d)^2) / 2 + C1)

Summing these small losses, not terms near 1, keeps float32 precise and identical pictures exact.
"""

import numpy as np
from numpy import float32 as f32

from hdrqc.color.arrays import Floats32
from hdrqc.kernels.jit import helper, inline, kernel
from hdrqc.kernels.sums import total

WINDOW = 11
_TILE_ROWS = 64
_MAP = 144
"""Columns read for one tile."""
_TILE_COLUMNS = 128
_ROW = 4 * _MAP


def _half_window() -> Floats32:
    """The outer five weights and the middle one, rounded so that all eleven sum to exactly 1."""
    bell = np.exp(-0.5 * (np.arange(-5, 6) / 1.5) ** 2)
    outer = np.round(bell[:5] / bell.sum() * 2**24) / 2**24
    return np.array([*outer, 1 - 2 * outer.sum()], f32)


_W0, _W1, _W2, _W3, _W4, _W5 = _half_window()


def scratch() -> Floats32:
    """Space for `losses`, starting on a cache line."""
    space = np.zeros((_TILE_ROWS + WINDOW + 3) * _ROW + 16, f32)
    return space[-space.ctypes.data % 64 // 4 :]


@inline
def _window(v: Floats32, x: int, step: int) -> f32:
    outer = _W0 * (v[x] + v[x + 10 * step]) + _W1 * (v[x + step] + v[x + 9 * step])
    outer += _W2 * (v[x + 2 * step] + v[x + 8 * step])
    inner = _W5 * v[x + 5 * step] + _W3 * (v[x + 3 * step] + v[x + 7 * step])
    inner += _W4 * (v[x + 4 * step] + v[x + 6 * step])
    return f32(outer + inner)


@helper
def _fill_maps(a: Floats32, b: Floats32, a_level: f32, b_level: f32, maps: Floats32) -> None:
    for x in range(min(a.size, _MAP)):
        s, d = (a[x] - a_level) + (b[x] - b_level), (a[x] - a_level) - (b[x] - b_level)
        maps[x], maps[x + _MAP], maps[x + 2 * _MAP], maps[x + 3 * _MAP] = s, d, s * s, d * d


@helper
def _filter_down(maps: Floats32, out: Floats32) -> None:
    """Two rows at once, since they share ten of their eleven loads."""
    for x in range(_ROW):
        out[x], out[x + _ROW] = _window(maps, x, _ROW), _window(maps, x + _ROW, _ROW)


@helper
def _filter_across(maps: Floats32, out: Floats32) -> None:
    for start in range(0, _ROW, _MAP):
        source, target = maps[start:], out[start:]
        for x in range(_TILE_COLUMNS):
            target[x] = _window(source, x, 1)


@inline
def _structure_loss(means: Floats32, x: int, c2: f32) -> f32:
    s, d = means[x], means[x + _MAP]
    var_s, var_d = means[x + 2 * _MAP] - s * s, means[x + 3 * _MAP] - d * d
    return f32(var_d / (f32(0.5) * (var_s + var_d) + c2))


@helper
def _add_structure_losses(means: Floats32, c2: f32, sums: Floats32) -> None:
    for x in range(sums.size):
        sums[x] += _structure_loss(means, x, c2)


@helper
def _add_ssim_losses(means: Floats32, a_level: f32, b_level: f32, c1: f32, c2: f32, sums: Floats32) -> None:
    for x in range(sums.size):
        s, d = means[x] + (a_level + b_level), means[x + _MAP] + (a_level - b_level)
        level, structure = d * d / (f32(0.5) * (s * s + d * d) + c1), _structure_loss(means, x, c2)
        sums[x] += level + structure - level * structure


@kernel
def mean_similarity(a: Floats32, b: Floats32, peak: float, with_level: bool, space: Floats32) -> float:
    """The mean of cs, or of l x cs, over the positions where the window fits."""
    c1, c2 = f32((0.01 * peak) ** 2), f32((0.03 * peak) ** 2)
    height, width = a.shape[0] - WINDOW + 1, a.shape[1] - WINDOW + 1
    down, means, maps = space[: 2 * _ROW], space[2 * _ROW : 3 * _ROW], space[4 * _ROW :]
    loss = 0.0
    for top in range(0, height, _TILE_ROWS):
        rows = min(_TILE_ROWS, height - top)
        for left in range(0, width, _TILE_COLUMNS):
            right = min(left + _MAP, a.shape[1])
            sums = space[3 * _ROW : 3 * _ROW + min(_TILE_COLUMNS, width - left)]
            for x in range(sums.size):
                sums[x] = 0
            # Variances of bright, flat areas lose their digits unless a nearby level is taken off.
            middle = top + (rows + WINDOW) // 2 - 1
            a_level = f32(total(a[middle][left:right]) / (right - left))
            b_level = f32(total(b[middle][left:right]) / (right - left))
            for y in range(rows + WINDOW - 1):
                _fill_maps(a[top + y][left:right], b[top + y][left:right], a_level, b_level, maps[y * _ROW :])
            for y in range(rows):
                if y % 2 == 0:
                    _filter_down(maps[y * _ROW :], down)
                _filter_across(down[y % 2 * _ROW :], means)
                if with_level:
                    _add_ssim_losses(means, a_level, b_level, c1, c2, sums)
                else:
                    _add_structure_losses(means, c2, sums)
            loss += total(sums)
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
