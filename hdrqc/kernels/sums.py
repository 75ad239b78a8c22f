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
def count_above(values: Floats32, limit: f32) -> int:
    count = np.int32(0)
    for x in range(values.size):
        count = np.int32(count + np.int32(values[x] > limit))
    return int(count)


@reduction
def squared_error(a: Floats32, b: Floats32, b_scale: f32) -> float:
    """Return the sum of (a - b_scale x b)^2, over the length of `a`."""
    result = f32(0)
    for x in range(a.size):
        difference = a[x] - b_scale * b[x]
        result += difference * difference
    return np.float64(result)
