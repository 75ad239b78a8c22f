"""Sums over rows. They stand alone so that only they, and not what is summed, may be reordered."""

import numpy as np
from numpy import float32 as f32

from hdrqc.color.arrays import Floats32
from hdrqc.kernels.jit import helper, reduction


@reduction
def total(values: Floats32) -> float:
    result = f32(0)
    for x in range(values.size):
        result += values[x]
    return np.float64(result)


@helper
def store_highest(values: Floats32, out: Floats32, at: int) -> None:
    """Of values above zero. Their bits are in the same order, and a loop over integers vectorises."""
    bits, highest = values.view(np.int32), np.int32(0)
    for x in range(bits.size):
        highest = max(highest, bits[x])
    out.view(np.int32)[at] = highest


@helper
def count_above(values: Floats32, limit: f32) -> int:
    count = np.int32(0)
    for x in range(values.size):
        count = np.int32(count + np.int32(values[x] > limit))
    return int(count)


@helper
def squared_error(a: Floats32, b: Floats32, b_scale: f32, spare: Floats32) -> float:
    """The sum of (a - b_scale x b)^2, over the length of `spare`."""
    for x in range(spare.size):
        difference = a[x] - b_scale * b[x]
        spare[x] = difference * difference
    return total(spare)
