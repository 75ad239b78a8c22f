"""Resampling filters, for chroma and for pictures of another size."""

from functools import lru_cache
from typing import Any

import numpy as np
from numpy import float32 as f32
from numpy.typing import NDArray

from hdrqc.color.arrays import Floats, Floats32
from hdrqc.kernels.jit import kernel
from hdrqc.kernels.samples import Samples, Taps, filter_row, read_filtered_row, samples


def cubic(distance: Floats) -> Floats:
    """Keys' kernel with a = -0.5 (Catmull-Rom)."""
    t = abs(distance)
    return np.where(t <= 1, (1.5 * t - 2.5) * t * t + 1, ((2.5 - 0.5 * t) * t - 4) * t + 2) * (t < 2)


def _taps(positions: Floats, size: int, method: str, widen: float = 1.0, *, mirrors: bool = False) -> Taps:
    """Interpolate `size` samples at `positions`, repeating the edge samples or mirroring the edges."""
    reach = int(np.ceil(2 * widen)) if method == "bicubic" else 1
    sources = np.floor(positions)[:, None] + np.arange(1 - reach, reach + 1)
    distance = (positions[:, None] - sources) / widen
    weights = cubic(distance) if method == "bicubic" else 1 - abs(distance)
    weights /= weights.sum(axis=1, keepdims=True)
    if mirrors:
        sources = np.minimum(sources % (2 * size), -(sources + 1) % (2 * size))
    return Taps(np.clip(sources, 0, size - 1).astype(np.int32), weights.astype(f32))


def chroma_positions(length: int, step: int, offset: float, skipped: int, method: str) -> Floats:
    """Return where each luma sample lies on the chroma grid.

    Chroma sample 0 sits `offset` luma samples in, of which a crop has `skipped` some.
    """
    luma = np.arange(length, dtype=np.float64) + skipped
    return luma // step if method == "nearest" or step == 1 else (luma - offset) / step


@lru_cache(maxsize=64)
def chroma_taps(length: int, size: int, step: int, offset: float, skipped: int, method: str) -> Taps:
    """Return the filter from `size` chroma samples to `length` luma positions."""
    if step == 1:
        return Taps(np.arange(length, dtype=np.int32)[:, None].copy(), np.ones((length, 1), f32))
    return _taps(chroma_positions(length, step, offset, skipped, method), size, method)


@lru_cache(maxsize=64)
def resize_taps(length: int, size: int, first: float, pitch: float) -> Taps:
    """Return a bicubic filter whose output i lies at input first + i x pitch, widened when it shrinks."""
    return _taps(first + pitch * np.arange(length, dtype=np.float64), size, "bicubic", max(pitch, 1.0))


@lru_cache(maxsize=256)
def _matlab_taps(length: int, size: int) -> Taps:
    pitch = size / length
    return _taps((np.arange(length) + 0.5) * pitch - 0.5, size, "bicubic", max(pitch, 1.0), mirrors=True)


@kernel
def _resize(plane: Samples, rows: Taps, columns: Taps, level: f32, row: Floats32, out: Floats32) -> None:
    for y in range(out.shape[0]):
        read_filtered_row(plane, rows, y, level, row)
        line = out[y]
        filter_row(row, columns, line)
        for x in range(line.size):
            line[x] += level


def resize(plane: NDArray[Any], rows: Taps, columns: Taps) -> Floats32:
    """Return the resampled plane, not rounded to whole codes."""
    out = np.empty((len(rows.sources), len(columns.sources)), f32)
    # Filtering around one of its own values keeps a flat plane exactly flat.
    _resize(samples(plane), rows, columns, f32(plane[0, 0]), np.empty(plane.shape[1], f32), out)
    return out


def imresize(plane: NDArray[Any], shape: tuple[int, ...]) -> Floats32:
    """Resize a plane as MATLAB's `imresize` does, since the vision models were made with that."""
    if plane.shape == shape:
        return np.asarray(plane, f32)
    return resize(plane, *(_matlab_taps(*sides) for sides in zip(shape, plane.shape, strict=True)))
