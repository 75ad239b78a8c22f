"""MS-SSIM's scales, which are fed one row at a time.

Each scale keeps only its latest rows, and scores them as soon as it can, so no plane leaves the cache.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from hdrqc.color.arrays import Floats, Floats32
from hdrqc.kernels.jit import helper, inline, kernel
from hdrqc.kernels.scratch import aligned_zeros, kept
from hdrqc.kernels.ssim import Ring, TileSpace, band_total, new_tile_space
from hdrqc.kernels.vector import ArrayCursor, step
from hdrqc.kernels.window import BLOCK, BLOCK_READS, RING, WINDOW

MOST_SCALES = 5


class Scales(NamedTuple):
    """Fill `next_rows` and call `add_rows`, for each row of the planes. Then read `mean_terms`."""

    values: Floats32
    layout: NDArray[np.int64]
    """By scale: where its ring starts in `values`, the three numbers of that `Ring`, and the height."""
    space: TileSpace
    peak: float
    whole_at: int
    """The scale whose term is l x cs. That of the others is cs."""
    rows_added: NDArray[np.int64]
    totals: Floats
    """One for each scale that is scored. With none, rows are dropped."""


def scales_fitting(width: int, height: int) -> int:
    return sum(min(width, height) >= WINDOW << scale for scale in range(MOST_SCALES))


def _rings(width: int, height: int) -> tuple[Floats32, NDArray[np.int64]]:
    layout, start = [], 0
    for _ in range(MOST_SCALES):
        padded = -(-width // BLOCK) * BLOCK
        pitch = 2 * padded + BLOCK  # An odd number of cache lines, so that no two rows compete for them.
        layout.append((start, pitch, padded, width, height))
        start, width, height = start + RING * pitch, (width + 1) // 2, (height + 1) // 2
    return aligned_zeros(start), np.array(layout, np.int64)


def new_scales(width: int, height: int, count: int, peak: float, *, ends_whole: bool = True) -> Scales:
    """Return `count` empty scales, in this thread's buffers. If it `ends_whole`, the last term is l x cs."""
    rings, space = kept("rings", _rings, width, height), kept("tile", new_tile_space)
    whole_at = count - 1 if ends_whole else -1
    return Scales(*rings, space, float(peak), whole_at, np.zeros(MOST_SCALES, np.int64), np.zeros(count))


def mean_terms(scales: Scales) -> list[float]:
    """Return each scale's mean term, over the positions where the window fits."""
    sizes = zip(scales.totals.tolist(), scales.layout.tolist(), strict=False)
    return [total / ((width - WINDOW + 1) * (height - WINDOW + 1)) for total, (*_, width, height) in sizes]


@inline
def _ring(scales: Scales, scale: int) -> Ring:
    layout = scales.layout[scale]
    return Ring(scales.values[layout[0] :], layout[1], layout[2], layout[3])


@inline
def _lines(ring: Ring, y: int) -> tuple[Floats32, Floats32]:
    """Return a line of the sum, and that of the difference."""
    middle = y % RING * ring.pitch + ring.padded
    return ring.values[middle - ring.padded : middle], ring.values[middle : middle + ring.padded]


@inline
def next_rows(scales: Scales) -> tuple[Floats32, Floats32]:
    """Return where the next rows of the planes' sum and difference belong. They are whole blocks long."""
    return _lines(_ring(scales, 0), scales.rows_added[0])


@step(BLOCK)
def _halve(upper: ArrayCursor, lower: ArrayCursor, out: ArrayCursor) -> None:
    left, right = (upper[start] + lower[start] for start in (0, BLOCK))
    # Picking within groups of four is cheap, and leaves one shuffle to put the sums in order.
    evens = [group + k % 4 + k // 4 * BLOCK for group in range(0, BLOCK, 4) for k in (0, 2, 4, 6)]
    sums = 0.25 * (left.pick(right, evens) + left.pick(right, (lane + 1 for lane in evens)))
    out[0] = sums.pick(sums, (evens.index(2 * lane) for lane in range(BLOCK)))


@step(BLOCK)
def _copy(source: ArrayCursor, out: ArrayCursor) -> None:
    out[0] = source[0]


@helper
def _halve_rows(fine: Ring, y: int, coarse: Ring) -> None:
    """Store the means of the 2x2 blocks that end on line `y`. An odd last row or column counts twice."""
    for plane in range(2):
        lower = y % RING * fine.pitch + plane * fine.padded
        upper = lower - y % 2 * fine.pitch
        out = _lines(coarse, y // 2)[plane]
        for x in range(0, coarse.padded, BLOCK):  # What it reads past a line's end only fills padding.
            _halve(x, (fine.values, upper + x), (fine.values, lower + x), out)


@helper
def add_rows(scales: Scales) -> None:
    """Take the `next_rows`, and score whatever they complete at any scale."""
    count = scales.totals.size
    for scale in range(count):
        ring, y, last = _ring(scales, scale), scales.rows_added[scale], scales.layout[scale, 4] - 1
        scales.rows_added[scale] = y + 1
        for line in _lines(ring, y):
            for x in range(ring.width, ring.padded):
                line[x] = line[ring.width - 1]
        is_halved = scale + 1 < count and (y % 2 == 1 or y == last)
        if is_halved:
            _halve_rows(ring, y, _ring(scales, scale + 1))
        lowest = y - WINDOW + 1
        if lowest >= 0 and (lowest % BLOCK == BLOCK - 1 or y == last):
            top = lowest - lowest % BLOCK
            for below in range(y + 1, top + BLOCK_READS):
                source, out = (ring.values, y % RING * ring.pitch), (ring.values, below % RING * ring.pitch)
                for x in range(0, 2 * ring.padded, BLOCK):
                    _copy(x, source, out)
            is_whole = scale == scales.whole_at
            scales.totals[scale] += band_total(
                ring, top, lowest - top + 1, scales.peak, is_whole, scales.space
            )
        if not is_halved:
            return


@kernel
def _add_planes(ref: Floats32, dist: Floats32, scales: Scales) -> None:
    for y in range(ref.shape[0]):
        a, b, (sums, differences) = ref[y], dist[y], next_rows(scales)
        for x in range(a.size):
            sums[x], differences[x] = a[x] + b[x], a[x] - b[x]
        add_rows(scales)


def terms_of(
    ref: Floats32, dist: Floats32, peak: float, count: int, *, ends_whole: bool = True
) -> list[float]:
    """Return the `mean_terms` of two planes, at `count` scales that must fit."""
    scales = new_scales(ref.shape[1], ref.shape[0], count, peak, ends_whole=ends_whole)
    ref, dist = (np.require(one, np.float32, ("C", "W")) for one in (ref, dist))
    _add_planes(ref, dist, scales)
    return mean_terms(scales)
