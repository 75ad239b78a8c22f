"""SSIM's Gaussian window, over a tile of a plane and of its square.

Sliding along whole vectors lets each sample be loaded once and the symmetric window be folded, which keeps
the adders as busy as the multipliers. So a block is filtered down, turned on its side, and filtered again.
"""

from collections import deque

import numpy as np
from numpy import float32 as f32

from hdrqc.color.arrays import Floats32
from hdrqc.kernels.jit import helper, inline
from hdrqc.kernels.scratch import aligned_zeros
from hdrqc.kernels.sums import total
from hdrqc.kernels.vector import NATIVE_LANES, ArrayCursor, Vector, step

WINDOW = 11
BLOCK = 16
"""The side of a block, and so the rows of a tile."""
BLOCK_READS = BLOCK + WINDOW - 1
TILE = 256
"""Window positions across a tile."""
MAP = (TILE + BLOCK) * BLOCK
"""The size of one filtered tile, which is stored column by column."""
_LINES = BLOCK_READS * BLOCK

WEIGHTS = tuple(np.exp(-0.5 * (np.arange(-5, 6) / 1.5) ** 2).astype(f32).tolist())
"""A Gaussian with a sigma of 1.5, scaled so that the middle weight is 1, which saves a multiplication."""
GAIN = sum(WEIGHTS) ** 2
"""A filtered value over the mean in its window."""
_WEIGHTS_HELD = WINDOW // 2 if NATIVE_LANES > 8 else 3
"""How many weights fit in registers beside the window. The others are read each time."""


def tile_space() -> Floats32:
    """Return scratch space for `filter_tile`: a block's lines, their squares, and a line of each weight."""
    space = aligned_zeros(2 * _LINES + WINDOW * BLOCK)
    space[2 * _LINES :] = np.repeat(WEIGHTS, BLOCK)
    return space


@step(BLOCK)
def _load_line(plane: ArrayCursor, level: Vector, out: ArrayCursor) -> None:
    value = plane[0] - level
    out[0], out[_LINES] = value, value * value
    plane.prefetch(2 * BLOCK)


@step(NATIVE_LANES)
def _slide(lines: ArrayCursor, weights: ArrayCursor) -> None:
    """Filter BLOCK_READS lines into BLOCK, in place."""
    window: deque[Vector] = deque(maxlen=WINDOW)
    held = {tap: weights[tap * BLOCK] for tap in range(_WEIGHTS_HELD)}
    for line in range(BLOCK_READS):
        window.append(lines[line * BLOCK])
        if len(window) == WINDOW:
            result = window[WINDOW // 2]
            for tap in reversed(range(WINDOW // 2)):
                result += (held.get(tap) or weights[tap * BLOCK]) * (window[tap] + window[-1 - tap])
            lines[(line - WINDOW + 1) * BLOCK] = result


def _down_a_column(block: ArrayCursor, first: int, lanes: int) -> Vector:
    """Return a vector of four values from every fourth line."""
    if lanes == 4:
        return block.narrowed(4)[first]
    upper, lower = (_down_a_column(block, first + k * BLOCK, lanes // 2) for k in (0, lanes // 2))
    return upper.pick(lower, range(lanes))


@step(NATIVE_LANES)
def _turn(block: ArrayCursor, out: ArrayCursor) -> None:
    """Transpose NATIVE_LANES lines. The loads do all that would take a shuffle across groups of four."""

    def within_fours(a: Vector, b: Vector, *order: int) -> Vector:
        fours = range(0, out.lanes, 4)
        return a.pick(b, (four + k % 4 + k // 4 * out.lanes for four in fours for k in order))

    for left in range(0, BLOCK, 4):
        a, b, c, d = (_down_a_column(block, line * BLOCK + left, out.lanes) for line in range(4))
        for pair in (0, 2):
            order = pair, pair + 4, pair + 1, pair + 5
            upper, lower = within_fours(a, b, *order), within_fours(c, d, *order)
            out[(left + pair) * BLOCK] = within_fours(upper, lower, 0, 1, 4, 5)
            out[(left + pair + 1) * BLOCK] = within_fours(upper, lower, 2, 3, 6, 7)


@inline
def _slide_block(lines: Floats32, start: int, weights: Floats32) -> None:
    for lane in range(0, BLOCK, NATIVE_LANES):
        _slide(0, (lines, start + lane), weights)


@helper
def filter_tile(plane: Floats32, top: int, left: int, spare: Floats32, maps: Floats32) -> f32:
    """Fill two maps, of the plane less a level and of the square of that, and return the level.

    Without the level, variances of bright, flat areas would lose their digits.
    """
    width, weights = plane.shape[1], spare[2 * _LINES :]
    span = min(TILE + BLOCK, width - left)
    level = f32(total(plane[top + BLOCK_READS // 2][left : left + span]) / span)
    for start in range(0, span, BLOCK):
        x = min(start, span - BLOCK)
        for y in range(BLOCK_READS):
            _load_line(0, (plane, (top + y) * width + left + x), level, (spare, y * BLOCK))
        for k in range(2):
            _slide_block(spare, k * _LINES, weights)
        for k in range(2):
            for y in range(0, BLOCK, NATIVE_LANES):
                _turn(0, (spare, k * _LINES + y * BLOCK), (maps, k * MAP + x * BLOCK + y))
    for k in range(2):
        for x in range(0, min(span - WINDOW + 1, TILE), BLOCK):
            _slide_block(maps, k * MAP + x * BLOCK, weights)
    return level
