"""The rows of a Gaussian pyramid, with the edges that ColorVideoVDP's authors give it.

A level is an array by plane, row and column. It may hold only its latest rows, as a ring.
"""

from numpy import float32 as f32

from hdrqc.color.arrays import Floats32
from hdrqc.kernels.jit import helper, inline
from hdrqc.kernels.steps import Channels, Numbers
from hdrqc.kernels.vector import NATIVE_LANES, ArrayCursor, Vector, step

WIDE = 2 * NATIVE_LANES
"""Two registers, whose long chains of arithmetic overlap."""
MARGIN = 16
"""Values of scratch space before a row that is filtered across."""
OUTER, INNER, CENTRE = 0.05, 0.25, 0.4
"""The five taps, which are symmetric."""


def padded(width: int) -> int:
    """Return the length of an array that holds a row: whole pairs of vectors, and a margin on each side."""
    return -(-width // (2 * WIDE)) * 2 * WIDE + 3 * MARGIN


def _smoothed(five: Numbers) -> Vector:
    return OUTER * (five[0] + five[4]) + INNER * (five[1] + five[3]) + CENTRE * five[2]


@step(WIDE)
def _smooth_down(rows: Channels, out: ArrayCursor) -> None:
    out[0] = _smoothed([row[0] for row in rows])


@step(WIDE)
def _halve(row: ArrayCursor, out: ArrayCursor) -> None:
    left, right = (_smoothed([row[start + k] for k in range(-2, 3)]) for start in (0, WIDE))
    out[0] = left.pick(right, range(0, 2 * WIDE, 2))


@step(WIDE)
def _blend(rows: Channels, weights: Numbers, out: ArrayCursor) -> None:
    out[0] = weights[0] * rows[0][0] + weights[1] * rows[1][0] + weights[2] * rows[2][0]


@step(WIDE)
def _double(row: ArrayCursor, out: ArrayCursor) -> None:
    even, odd = 2 * OUTER * (row[-1] + row[1]) + 2 * CENTRE * row[0], 2 * INNER * (row[0] + row[1])
    for start in (0, WIDE):
        out[start] = even.pick(odd, (k // 2 + k % 2 * WIDE for k in range(start, start + WIDE)))


@inline
def _mirrored(y: int, height: int) -> int:
    return min(max(y, -1 - y), 2 * height - 1 - y)


@helper
def reduce_row(plane: Floats32, width: int, height: int, y: int, spare: Floats32, out: Floats32) -> None:
    """Store row `y` of the next coarser level. It reads rows 2y - 2 to 2y + 2."""
    rows = (
        plane[_mirrored(2 * y - 2, height) % len(plane)],
        plane[_mirrored(2 * y - 1, height) % len(plane)],
        plane[_mirrored(2 * y, height) % len(plane)],
        plane[_mirrored(2 * y + 1, height) % len(plane)],
        plane[_mirrored(2 * y + 2, height) % len(plane)],
    )
    for x in range(0, width, WIDE):
        _smooth_down(x, rows, (spare, MARGIN))
    end, half = MARGIN + width, (width + 1) // 2
    spare[MARGIN - 1], spare[MARGIN - 2] = spare[MARGIN], spare[MARGIN + 1]
    spare[end] = spare[end + 1] = 0
    for x in range(0, half, WIDE):
        _halve(x, (spare, MARGIN + x), out)
    # The authors choose this edge by the parity of the height, where that of the width would mirror it.
    last, before = spare[end - 1], spare[end - 2]
    out[half - 1] += f32(INNER) * last + f32(OUTER) * before if height % 2 else f32(OUTER) * last


@helper
def expand_row(plane: Floats32, width: int, height: int, y: int, spare: Floats32, out: Floats32) -> None:
    """Store row `y` of the next finer level, from a whole plane of this width and height."""
    middle = y // 2
    rows = plane[max(middle - 1, 0)], plane[middle], plane[min(middle + 1, height - 1)]
    weights = (0.0, 2 * INNER, 2 * INNER) if y % 2 else (2 * OUTER, 2 * CENTRE, 2 * OUTER)
    for x in range(0, width, WIDE):
        _blend(x, rows, weights, (spare, MARGIN))
    spare[MARGIN - 1], spare[MARGIN + width] = spare[MARGIN], spare[MARGIN + width - 1]
    for x in range(0, width, WIDE):
        _double(x, (spare, MARGIN), (out, x))
