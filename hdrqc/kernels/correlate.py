"""Filtering a plane with any window."""

from typing import Literal

import numpy as np
from numpy.typing import ArrayLike, NDArray

from hdrqc.color.arrays import Floats32
from hdrqc.kernels.jit import kernel
from hdrqc.kernels.vector import Span, Vector, aligned_zeros, step

Border = Literal["constant", "symmetric", "reflect"] | None
"""As `numpy.pad` names them. None keeps only the positions where the window fits."""

_LANES, _GROUP, _STRIP = 32, 8, 512


@step(_LANES)
def _add_taps(sources: list[Span], weights: list[Vector], sums: Span) -> None:
    total = sums[0]
    for source, weight in zip(sources, weights, strict=True):
        total += weight * source[0]
    sums[0] = total


@kernel
def _correlate(
    values: Floats32,
    pitch: int,
    offsets: NDArray[np.int64],
    weights: Floats32,
    stride: int,
    sums: Floats32,
    out: Floats32,
) -> None:
    width = (out.shape[1] - 1) * stride + 1
    for left in range(0, width, _STRIP):  # A tall window's rows then stay in the cache.
        count = min(_STRIP, width - left)
        for y in range(out.shape[0]):
            for x in range(sums.size):
                sums[x] = 0
            row = values[y * stride * pitch + left :]
            for k in range(0, offsets.size, _GROUP):
                at, w = offsets[k:], weights[k:]
                sources = (row, at[0]), (row, at[1]), (row, at[2]), (row, at[3])
                more = (row, at[4]), (row, at[5]), (row, at[6]), (row, at[7])
                gains = w[0], w[1], w[2], w[3], w[4], w[5], w[6], w[7]
                for x in range(0, count, _LANES):
                    _add_taps(x, sources + more, gains, sums)
            line = out[y][left // stride :]
            if stride == 1:
                for x in range(count):
                    line[x] = sums[x]
            else:
                for x in range((count + 1) // 2):
                    line[x] = sums[2 * x]


def correlated(
    plane: NDArray[np.floating], window: ArrayLike, border: Border, *, halve: bool = False
) -> Floats32:
    """An even window reaches one sample further right and down. `halve` keeps the even rows and columns."""
    taps, stride = np.asarray(window, np.float32), 2 if halve else 1
    margins = [((side - 1) // 2, side // 2) if border else (0, 0) for side in taps.shape]
    height, width = (side + sum(margin) for side, margin in zip(plane.shape, margins, strict=True))
    spare_rows = -(-_LANES // width)  # The last vector may run past the plane.
    margins[0] = margins[0][0], margins[0][1] + spare_rows
    values = np.pad(plane.astype(np.float32, copy=False), margins, border or "constant").ravel()
    rows, columns = np.nonzero(taps)
    offsets, weights = (
        np.pad(one, (0, -one.size % _GROUP)) for one in (rows * width + columns, taps[rows, columns])
    )
    shape = (height - taps.shape[0]) // stride + 1, (width - taps.shape[1]) // stride + 1
    out = np.empty(shape, np.float32)
    _correlate(values, width, offsets, weights, stride, aligned_zeros(_STRIP), out)
    return out


def blurred(plane: NDArray[np.floating], bell: ArrayLike, border: Border) -> Floats32:
    """With the same window along both axes."""
    line = np.asarray(bell)
    return correlated(correlated(plane, line[:, None], border), line[None], border)
