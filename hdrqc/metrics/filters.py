"""Image filters that the classic metrics share. Windows and borders follow their authors' MATLAB."""

from collections.abc import Callable, Iterator
from typing import Any, Literal

import numpy as np
from numpy.typing import NDArray

from hdrqc.color.arrays import Floats, Floats32

Array = NDArray[Any]

_STRIP = 1 << 15
"""Samples at a time, so that NumPy's temporary arrays stay in the cache."""


def similarity(a: Array, b: Array, constant: float | Array) -> Array:
    return np.asarray((2 * a * b + constant) / (a * a + b * b + constant))


def median(values: Array) -> float:
    """Return the median. `np.median` is slower: it partitions at several places, without vector code."""
    middle = values.size // 2
    parted = np.partition(values, middle, axis=None)
    return float(parted[middle] if values.size % 2 else (parted[:middle].max() + parted[middle]) / 2)


def gaussian(size: int, sigma: float) -> Floats:
    bell = np.exp(-0.5 * ((np.arange(size) - (size - 1) / 2) / sigma) ** 2)
    return np.asarray(bell / bell.sum())


def _block_means(
    planes: Array, factor: int, before: int, border: Literal["constant", "symmetric", "edge"]
) -> Floats:
    height, width = (-(-side // factor) for side in planes.shape[-2:])
    padded = np.pad(planes, [(0, 0)] * (planes.ndim - 2) + [(before, factor)] * 2, border)
    blocks = padded[..., : height * factor, : width * factor].reshape(*planes.shape[:-2], height, factor, -1)
    rows = blocks.sum(axis=-2, dtype=np.float64)
    return np.asarray(sum(rows[..., k::factor] for k in range(factor)) / factor**2)


def reduced(plane: Array, factor: int = 0, border: Literal["constant", "symmetric"] = "constant") -> Floats:
    """Downsample by the means of centred boxes. The default factor brings the shorter side near 256."""
    factor = factor or max(1, int(min(plane.shape) / 256 + 0.5))
    return _block_means(plane, factor, (factor - 1) // 2, border)


def downscaled(planes: Floats32, factor: int) -> Floats32:
    """Downsample by block means from the top left. The last row and column repeat to fill a short block."""
    return planes if factor == 1 else _block_means(planes, factor, 0, "edge").astype(np.float32)


def scharr_magnitude(picture: Floats) -> Floats:
    padded = np.pad(picture, 1)
    across, down = padded[:, 2:] - padded[:, :-2], padded[2:] - padded[:-2]
    gx = 3 * (across[:-2] + across[2:]) + 10 * across[1:-1]
    gy = 3 * (down[:, :-2] + down[:, 2:]) + 10 * down[:, 1:-1]
    return np.asarray(np.sqrt(gx * gx + gy * gy) / 16)


def spatial_information(plane: Floats32) -> float:
    """Return the spatial information of ITU-T P.910: the standard deviation of the Sobel gradient."""
    along_rows = plane[:, :-2] + 2 * plane[:, 1:-1] + plane[:, 2:]
    along_columns = plane[:-2] + 2 * plane[1:-1] + plane[2:]
    down, across = along_rows[2:] - along_rows[:-2], along_columns[:, 2:] - along_columns[:, :-2]
    return float(np.sqrt(down * down + across * across).std(dtype=np.float64))


def strips(*planes: Array, multiple: int = 1) -> Iterator[list[Array]]:
    """Yield matching horizontal strips of the planes. A strip's height is a multiple of `multiple`."""
    height, width = planes[0].shape[-2:]
    rows = multiple * max(1, _STRIP // (width * multiple))
    return ([plane[..., top : top + rows, :] for plane in planes] for top in range(0, height, rows))


def mean_of(formula: Callable[..., Array], *planes: Array) -> float:
    """Return the mean over pixels of `formula(*planes)`, which is evaluated strip by strip."""
    total = sum(float(formula(*parts).sum(dtype=np.float64)) for parts in strips(*planes))
    return total / int(np.prod(planes[0].shape[-2:]))


def distance(a: Array, b: Array) -> Array:
    """Return the Euclidean distance at each pixel, between pictures whose first axis is the channel."""
    difference = a - b
    return np.asarray(np.sqrt((difference * difference).sum(axis=0)))
