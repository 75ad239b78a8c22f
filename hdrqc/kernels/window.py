"""SSIM's Gaussian window, over a tile of a plane and of its square.

Sliding along whole vectors lets each sample be loaded once and the symmetric window be folded, which keeps
the adders as busy as the multipliers. So a block is filtered down, turned on its side, and filtered again.
"""

from collections import deque
from collections.abc import Iterable, Iterator
from itertools import chain, islice

import numpy as np
from numpy import float32 as f32

from hdrqc.color.arrays import Floats32
from hdrqc.kernels.jit import helper
from hdrqc.kernels.scratch import aligned_zeros
from hdrqc.kernels.steps import Channels
from hdrqc.kernels.sums import total
from hdrqc.kernels.vector import NATIVE_LANES, ArrayCursor, Vector, step

WINDOW = 11
BLOCK = 16
"""The side of a block, and so the rows of a tile."""
BLOCK_READS = BLOCK + WINDOW - 1
RING = 2 * BLOCK
"""The latest lines of a plane that are kept."""
TILE = 256
"""Window positions across a tile."""
MAP = (TILE + BLOCK) * BLOCK
"""The size of one filtered tile, which is stored column by column."""
_AREA = BLOCK * BLOCK

WEIGHTS = tuple(np.exp(-0.5 * (np.arange(-5, 6) / 1.5) ** 2).astype(f32).tolist())
"""A Gaussian with a sigma of 1.5, scaled so that the middle weight is 1, which saves a multiplication."""
GAIN = sum(WEIGHTS) ** 2
"""A filtered value over the mean in its window."""
_WEIGHTS_HELD = WINDOW // 2 if NATIVE_LANES > 8 else 2
"""How many weights fit in registers beside the window. The others are read each time."""


def tile_space() -> Floats32:
    """Return scratch space for `filter_tile`: two filtered blocks, and a line of each weight."""
    space = aligned_zeros(2 * _AREA + WINDOW * BLOCK)
    space[2 * _AREA :] = np.repeat(WEIGHTS, BLOCK)
    return space


def _slide(lines: Iterable[Vector], weights: ArrayCursor, out: ArrayCursor) -> None:
    """Filter BLOCK_READS lines into BLOCK."""
    window: deque[Vector] = deque(maxlen=WINDOW)
    held = {tap: weights[tap * BLOCK] for tap in range(_WEIGHTS_HELD)}
    for number, line in enumerate(islice(lines, BLOCK_READS), start=1 - WINDOW):
        window.append(line)
        if number >= 0:
            result = window[WINDOW // 2]
            for tap in reversed(range(WINDOW // 2)):
                result += (held.get(tap) or weights[tap * BLOCK]) * (window[tap] + window[-1 - tap])
            out[number * BLOCK] = result


def _less_level(starts: Channels, level: Vector) -> Iterator[Vector]:
    """Yield a block's lines and those below, given the starts of its first two and of the next block."""
    first, second, below = starts
    lines = chain(islice(first.lines(first, second), BLOCK), below.lines(first, second))
    return (line[0] - level for line in lines)


@step(NATIVE_LANES)
def _slide_down(starts: Channels, level: Vector, weights: ArrayCursor, out: ArrayCursor) -> None:
    _slide(_less_level(starts, level), weights, out)


@step(NATIVE_LANES)
def _slide_squares_down(starts: Channels, level: Vector, weights: ArrayCursor, out: ArrayCursor) -> None:
    _slide((value * value for value in _less_level(starts, level)), weights, out)


@step(NATIVE_LANES)
def _slide_across(columns: ArrayCursor, weights: ArrayCursor) -> None:
    _slide((columns[k * BLOCK] for k in range(BLOCK_READS)), weights, columns)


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


@helper
def filter_tile(ring: Floats32, pitch: int, top: int, span: int, spare: Floats32, maps: Floats32) -> f32:
    """Fill two maps, of a plane less a level and of the square of that, and return the level.

    Line y starts at `ring[y % RING * pitch]`. `top`, and the `span` of columns to read, are whole blocks.
    Without the level, variances of bright, flat areas would lose their digits.
    """
    weights, middle = spare[2 * _AREA :], (top + BLOCK_READS // 2) % RING * pitch
    upper, lower = top % RING * pitch, (top + BLOCK) % RING * pitch
    level = f32(total(ring[middle : middle + span]) / span)
    for x in range(0, span, BLOCK):
        for lane in range(0, BLOCK, NATIVE_LANES):
            starts = (ring, upper), (ring, upper + pitch), (ring, lower)
            _slide_down(x + lane, starts, level, (weights, -x - lane), (spare, -x))
            _slide_squares_down(x + lane, starts, level, (weights, -x - lane), (spare, _AREA - x))
        for k in range(2):
            for y in range(0, BLOCK, NATIVE_LANES):
                _turn(0, (spare, k * _AREA + y * BLOCK), (maps, k * MAP + x * BLOCK + y))
    for k in range(2):
        for x in range(0, min(span - WINDOW + 1, TILE), BLOCK):
            for lane in range(0, BLOCK, NATIVE_LANES):
                _slide_across(0, (maps, k * MAP + x * BLOCK + lane), weights)
    return level
