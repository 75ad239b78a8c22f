"""Small block-mean copies of a plane."""

from typing import Any

import numpy as np
from numpy import float32 as f32
from numpy.typing import NDArray

from hdrqc.color.arrays import Floats32
from hdrqc.kernels.jit import brief_kernel, kernel
from hdrqc.kernels.samples import Samples, read_row, samples
from hdrqc.kernels.sums import total


@kernel
def _block_means(plane: Samples, zero: f32, columns: Floats32, out: Floats32) -> None:
    cells_down, cells_across = out.shape
    for j in range(cells_down):
        top = j * plane.height // cells_down
        bottom = max((j + 1) * plane.height // cells_down, top + 1)
        for y in range(top, bottom):
            read_row(plane, y, zero, f32(1), y > top, columns)
        for i in range(cells_across):
            left = i * plane.width // cells_across
            right = max((i + 1) * plane.width // cells_across, left + 1)
            out[j, i] = total(columns[left:right]) / ((bottom - top) * (right - left))


def block_means(plane: NDArray[Any], zero: float, shape: tuple[int, int]) -> Floats32:
    """The mean of (code - zero) in each cell of a grid of this shape."""
    out = np.empty(shape, f32)
    _block_means(samples(plane), f32(zero), np.empty(plane.shape[1], f32), out)
    return out


@brief_kernel
def mean_squared_difference(a: Floats32, b: Floats32) -> float:
    result = 0.0
    for x in range(a.size):
        result += (a[x] - b[x]) ** 2
    return result / a.size
