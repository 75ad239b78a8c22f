"""Filtering a plane with any window."""

from typing import Literal

import numpy as np
from numpy.typing import ArrayLike, NDArray

from hdrqc.color.arrays import Floats32
from hdrqc.kernels.jit import kernel
from hdrqc.kernels.scratch import aligned_zeros
from hdrqc.kernels.vector import ArrayCursor, Vector, step

Border = Literal["constant", "symmetric", "reflect"] | None
"""As `numpy.pad` names them. None keeps only the positions where the window fits."""

_LANES, _GROUP, _STRIP = 32, 7, 512


@step(_LANES)
def _add_taps(sources: list[ArrayCursor], weights: list[Vector], sums: ArrayCursor) -> None:
    total = sums[0]
    for source, weight in zip(sources, weights, strict=True):
        total += weight * source[0]
    sums[0] = total


@kernel
def _correlate(
    values: Floats32, pitch: int, offsets: NDArray[np.int64], weights: Floats32, sums: Floats32, out: Floats32
) -> None:
    """Fill `out` with weighted sums of the values at `offsets`, moving on by `pitch` values for each row."""
    for y in range(out.shape[0]):
        for left in range(0, out.shape[1], _STRIP):
            row, line = values[y * pitch + left :], out[y][left : left + _STRIP]
            for x in range(sums.size):
                sums[x] = 0
            for k in range(0, offsets.size, _GROUP):
                at, w = offsets[k:], weights[k:]
                sources = (row, at[0]), (row, at[1]), (row, at[2]), (row, at[3])
                more = (row, at[4]), (row, at[5]), (row, at[6])
                gains = w[0], w[1], w[2], w[3], w[4], w[5], w[6]
                for x in range(0, line.size, _LANES):
                    _add_taps(x, sources + more, gains, sums)
            for x in range(line.size):
                line[x] = sums[x]


def correlated(
    plane: NDArray[np.floating], windows: ArrayLike, border: Border, *, stride: int = 1
) -> Floats32:
    """Return the plane correlated with a window, or a stack of planes for a stack of windows.

    An even size reaches further right and down. Only every `stride`th row and column is made.
    """
    stack = np.asarray(windows, np.float32)
    *count, rows, columns = stack.shape
    top, bottom = ((rows - 1) // 2, rows // 2) if border else (0, 0)
    left, right = ((columns - 1) // 2, columns // 2) if border else (0, 0)
    height, width = top + plane.shape[0] + bottom, left + plane.shape[1] + right
    out = np.empty((*count, (height - rows) // stride + 1, (width - columns) // stride + 1), np.float32)
    # Spare rows, since the last vector may run past the plane.
    margins = (top, bottom + -(-_LANES // width)), (left, right + -width % stride)
    values = np.pad(plane.astype(np.float32, copy=False), margins, border or "constant")
    pitch = values.shape[1]
    # Within each row the columns are sorted by phase, so that a tap reads consecutive values.
    values = np.hstack([values[:, phase::stride] for phase in range(stride)]) if stride > 1 else values
    for which in np.ndindex(*count):
        y, x = np.nonzero(stack[which])
        offsets = y * pitch + x % stride * (pitch // stride) + x // stride
        offsets, weights = (np.pad(one, (0, -one.size % _GROUP)) for one in (offsets, stack[which][y, x]))
        _correlate(values.ravel(), stride * pitch, offsets, weights, aligned_zeros(_STRIP), out[which])
    return out


def blurred(plane: NDArray[np.floating], bell: ArrayLike, border: Border) -> Floats32:
    """Return the plane filtered with the window `bell` along each axis in turn."""
    line = np.asarray(bell)
    return correlated(correlated(plane, line[:, None], border), line[None], border)
