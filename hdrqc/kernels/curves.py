"""Curves as tables of short straight segments, since there is no vector `pow`, `exp` or `log`.

A value's own leading bits pick its segment, so segments shrink towards zero and the error stays in
proportion to the value. With AVX2, polynomials that are as accurate took 81 cycles for six curves of
eight pixels, against 51. Picking their pieces by permutes cost as much as a look-up.
"""

from collections.abc import Callable

import numpy as np

from hdrqc.color.arrays import Floats, Floats32
from hdrqc.kernels.jit import helper
from hdrqc.kernels.vector import ArrayCursor, Vector, step

LANES = 16
STEEP, GENTLE = 13, 15
"""How many of a float32's bits are left within a segment: 1,024 or 256 segments to the octave."""
LEAST = 1e-30
"""Stands in for zero, so that no value that reaches a curve's table can have its sign bit set."""
_FLAT_BELOW = 2.0**-90


def tabulate(curve: Callable[[Floats], Floats], top: float, shift: int) -> Floats32:
    """Return the intercept and slope of each segment, for positive values up to `top`."""
    first, last = (int(np.float32(value).view(np.int32)) >> shift for value in (_FLAT_BELOW, top))
    x = (np.arange(first, last + 3, dtype=np.int32) << shift).view(np.float32).astype(np.float64)
    y = curve(x)
    table = np.zeros((last + 2, 2), np.float32)
    table[first:, 1] = np.diff(y) / np.diff(x)
    table[first:, 0] = y[:-1] - table[first:, 1] * x[:-1]
    table[:first, 0] = y[0]
    return table.ravel()


def on_curve(values: ArrayCursor, table: ArrayCursor, shift: int) -> Vector:
    intercept, slope = values.pairs_from(table, shift)
    return intercept + slope * values[0]


def _follower(shift: int) -> Callable[[Floats32, Floats32], None]:
    @step(LANES)
    def look_up(values: ArrayCursor, table: ArrayCursor) -> None:
        values[0] = on_curve(values, table, shift)

    def follow(values: Floats32, table: Floats32) -> None:
        """Put values, which must be above zero and within the table, through its curve."""
        for x in range(0, values.size, LANES):
            look_up(x, values, table)

    follow.__qualname__ += str(shift)
    return helper(follow)


follow_steep, follow_gentle = _follower(STEEP), _follower(GENTLE)
