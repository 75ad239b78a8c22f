"""Marking the pixels whose colour or luminance has visibly changed."""

from typing import NamedTuple

import numpy as np
from numpy import float32 as f32
from numpy.typing import NDArray

from hdrqc.color.arrays import Floats, Floats32
from hdrqc.kernels.curves import LANES, LEAST, follow_steep
from hdrqc.kernels.jit import helper, inline, kernel
from hdrqc.kernels.scratch import aligned_zeros
from hdrqc.kernels.sums import total

Marks = NDArray[np.uint8]
COLOUR, LUMINANCE, MUCH_COLOUR, MUCH_LUMINANCE = 1, 2, 4, 8
"""The bits of a mark."""


class Limits(NamedTuple):
    slight_jnd: float
    significant_jnd: float
    slight_codes: float
    significant_codes: float
    window: int


@inline
def _mirrored(position: int, size: int) -> int:
    position %= 2 * size
    return min(position, 2 * size - 1 - position)


@helper
def _run_along(columns: Floats, window: int, running: Floats) -> None:
    """Store running sums of the mirrored row. Two that are `window` apart differ by one window's sum."""
    width, before, so_far = columns.size, window // 2, 0.0
    for k in range(before):
        so_far += columns[_mirrored(k - before, width)]
        running[k + 1] = so_far
    inside = running[before + 1 :]
    for x in range(width):
        so_far += columns[x]
        inside[x] = so_far
    for x in range(width, inside.size):
        so_far += columns[_mirrored(x, width)]
        inside[x] = so_far


@kernel
def _mark(
    details: Floats32,
    per_jnd: Floats32,
    gain: float,
    limits: Limits,
    row: Floats32,
    columns: Floats,
    running: Floats,
    marks: Marks,
) -> float:
    distances, luminances, codes = details[0], details[1], details[2]
    (height, width), window, before = marks.shape, limits.window, limits.window // 2
    slight, significant = f32(limits.slight_jnd), f32(limits.significant_jnd)
    # Sums are held to these, and not means to the limits, so that a lift of just 2 codes is exact.
    slight_sum, significant_sum = limits.slight_codes * window**2, limits.significant_codes * window**2
    ratio_sum, ahead = 0.0, running[window:]
    for y in range(-before - 1, window - before - 1):
        line = codes[_mirrored(y, height)]
        for x in range(width):
            columns[x] += line[x]
    for y in range(height):
        entering = codes[_mirrored(y + window - before - 1, height)]
        leaving = codes[_mirrored(y - before - 1, height)]
        luminance, distance, out = luminances[y], distances[y], marks[y]
        for x in range(width):
            columns[x] += np.float64(entering[x]) - np.float64(leaving[x])
        _run_along(columns, window, running)
        for x in range(row.size):
            row[x] = 1
        for x in range(width):
            row[x] = max(luminance[x], f32(LEAST))
        follow_steep(row, per_jnd)
        for x in range(width):
            row[x] *= f32(gain) * distance[x]
        ratio_sum += total(row[:width])
        for x in range(width):
            shift = abs(ahead[x] - running[x])
            out[x] = (
                (COLOUR if row[x] >= slight else 0)
                | (MUCH_COLOUR if row[x] >= significant else 0)
                | (LUMINANCE if shift >= slight_sum else 0)
                | (MUCH_LUMINANCE if shift >= significant_sum else 0)
            )
    return ratio_sum


def mark_changes(details: Floats32, per_jnd: Floats32, gain: float, limits: Limits) -> tuple[Marks, float]:
    """Return each pixel's mark, and the mean of gain x distance x `per_jnd` of the luminance.

    `details` are those of the fused pass. An even window reaches further up and left.
    """
    _, height, width = details.shape
    marks, row = np.empty((height, width), np.uint8), aligned_zeros(width + -width % LANES)
    sums = np.zeros(width), np.zeros(width + limits.window)
    return marks, _mark(details, per_jnd, gain, limits, row, *sums, marks) / marks.size
