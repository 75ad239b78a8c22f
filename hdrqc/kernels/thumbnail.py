"""Small block-mean copies of a plane."""

import math
from typing import Any

import numpy as np
from numpy import float32 as f32
from numpy.typing import NDArray

from hdrqc.color.arrays import Floats32
from hdrqc.kernels.jit import brief_kernel, helper, kernel
from hdrqc.kernels.samples import Samples, read_row, samples
from hdrqc.kernels.sums import squared_error, total


@helper
def _store_means(columns: Floats32, tall: float, out: Floats32) -> None:
    wide = columns.size / out.size
    for i in range(out.size):
        left, right = i * wide, (i + 1) * wide
        first, last = int(left), min(math.ceil(right), columns.size) - 1
        outside = (left - first) * columns[first] + (last + 1 - right) * columns[last]
        out[i] = (total(columns[first : last + 1]) - outside) / (tall * wide)


@kernel
def _block_means(plane: Samples, zero: f32, gain: float, columns: Floats32, out: Floats32) -> float:
    """Store gain x each cell's mean, and return the mean of all that.

    Samples on a cell's edge count in part, so that scaled copies of a picture agree.
    """
    tall, summed = plane.height / out.shape[0], 0.0
    for j in range(out.shape[0]):
        top, bottom = j * tall, (j + 1) * tall
        for y in range(int(top), min(math.ceil(bottom), plane.height)):
            read_row(plane, y, zero, f32(min(y + 1, bottom) - max(y, top)), y > int(top), columns)
        _store_means(columns, tall / gain, out[j])
        summed += total(out[j])
    return summed / out.size


@kernel
def block_light(plane: Samples, zero: f32, gain: f32, root: Floats32, rows: Floats32, out: Floats32) -> None:
    """As `_block_means`, of the square of a polynomial of gain x (code - zero), clipped from 0 to 1.

    `root` has its six coefficients, highest first. `rows` is scratch space for two rows.
    """
    tall, signal, columns = plane.height / out.shape[0], rows[0], rows[1]
    a, b, c, d, e, f = root[0], root[1], root[2], root[3], root[4], root[5]
    for j in range(out.shape[0]):
        top, bottom = j * tall, (j + 1) * tall
        for x in range(columns.size):
            columns[x] = 0
        for y in range(int(top), min(math.ceil(bottom), plane.height)):
            read_row(plane, y, zero, gain, y < 0, signal)
            share = f32(min(y + 1, bottom) - max(y, top))
            for x in range(columns.size):
                s = min(max(signal[x], f32(0)), f32(1))
                value = ((((a * s + b) * s + c) * s + d) * s + e) * s + f
                columns[x] += share * value * value
        _store_means(columns, tall, out[j])


def block_means(
    plane: NDArray[Any], zero: float, shape: tuple[int, int], gain: float = 1.0, level_removed: float = 0.0
) -> Floats32:
    """Return gain x the mean of (code - zero) in each cell of a grid, less a share of the mean of all."""
    out = np.empty(shape, f32)
    level = _block_means(samples(plane), f32(zero), gain, np.empty(plane.shape[1], f32), out)
    out -= level_removed * level
    return out


@kernel
def squared_differences(probes: Floats32, others: Floats32, out: Floats32) -> None:
    """Store the sum of squared differences between each row of `probes` and each row of `others`."""
    for j in range(others.shape[0]):
        for i in range(probes.shape[0]):
            out[i, j] = squared_error(probes[i], others[j], f32(1))


@kernel
def weighted_differences(probe: Floats32, weights: Floats32, others: Floats32, out: Floats32) -> None:
    """Store the weighted sum of squared differences between `probe` and each row of `others`."""
    for j in range(others.shape[0]):
        other, result = others[j], f32(0)
        for x in range(probe.size):
            result += weights[x] * (probe[x] - other[x]) ** 2
        out[j] = result


@brief_kernel
def mean_squared_difference(a: Floats32, b: Floats32) -> float:
    result = 0.0
    for x in range(a.size):
        result += (a[x] - b[x]) ** 2
    return result / a.size


@brief_kernel
def cosine_of_changes(a_from: Floats32, a_to: Floats32, b_from: Floats32, b_to: Floats32) -> float:
    product = a_squares = b_squares = f32(0)
    for x in range(a_from.size):
        a, b = a_to[x] - a_from[x], b_to[x] - b_from[x]
        product, a_squares, b_squares = product + a * b, a_squares + a * a, b_squares + b * b
    return float(product / math.sqrt(1.0 * a_squares * b_squares + 1e-12))
