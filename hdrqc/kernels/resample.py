"""Resampling filters, for chroma and for pictures of another size."""

from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np
from numpy import float32 as f32
from numpy.typing import NDArray

from hdrqc.color.arrays import Floats, Floats32
from hdrqc.kernels.jit import helper, kernel
from hdrqc.kernels.samples import Samples, Taps, filter_row, read_filtered_row, row_of, samples
from hdrqc.kernels.scratch import recycled
from hdrqc.kernels.steps import Channels, Numbers
from hdrqc.kernels.vector import NATIVE_LANES, ArrayCursor, Vector, step

_LANES, _CUBIC_TAPS = NATIVE_LANES, 4
_MOST_CACHED = 64
_AHEAD = 1024
"""Values of the output that are fetched before they are written."""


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


class _VectorTaps(NamedTuple):
    """Four taps across, by vector of outputs and by tap, for a filter that does not shrink."""

    starts: NDArray[np.int32]
    """The first of the consecutive inputs that a vector reads."""
    lanes: Floats32
    """For each, a vector with every output's place among those inputs, as integers; then one of weights."""


def _for_vectors(taps: Taps) -> _VectorTaps:
    """Return the taps of the whole vectors, or of none if any vector reads inputs that lie too far apart."""
    count = len(taps.sources) // _LANES
    sources, weights = (
        one[: count * _LANES].reshape(count, _LANES, one.shape[1]).swapaxes(1, 2) for one in taps
    )
    starts = sources.min(axis=2)
    places = sources - starts[..., None]
    if taps.sources.shape[1] != _CUBIC_TAPS or places.max(initial=0) >= _LANES:
        return _VectorTaps(np.empty((0, _CUBIC_TAPS), np.int32), np.empty(0, f32))
    return _VectorTaps(starts.copy(), np.stack([places.view(f32), weights], axis=2).ravel())


@step(_LANES)
def _filter_down(rows: Channels, weights: Numbers, level: Vector, out: ArrayCursor) -> None:
    terms = [weight * (row[0] - level) for weight, row in zip(weights, rows, strict=True)]
    out[0] = sum(terms[1:], terms[0])


@step(_LANES)
def _filter_across(inputs: Channels, lanes: ArrayCursor, level: Vector, out: ArrayCursor) -> None:
    out.prefetch(_AHEAD)
    places, weights = ([lanes[(2 * tap + k) * _LANES] for tap in range(_CUBIC_TAPS)] for k in (0, 1))
    terms = [
        weight * one[0].permuted(place) for one, place, weight in zip(inputs, places, weights, strict=True)
    ]
    out[0] = sum(terms[1:], terms[0]) + level


@helper
def _read_down(plane: Samples, rows: Taps, y: int, level: f32, out: Floats32) -> None:
    sources, w = rows.sources[y], rows.weights[y]
    if sources.size != _CUBIC_TAPS or plane.itemsize != 2 or plane.width < _LANES:
        read_filtered_row(plane, rows, y, level, out)
        return
    four = (
        row_of(plane, sources[0], np.uint16),
        row_of(plane, sources[1], np.uint16),
        row_of(plane, sources[2], np.uint16),
        row_of(plane, sources[3], np.uint16),
    )
    weights = w[0], w[1], w[2], w[3]
    for x in range(0, plane.width, _LANES):
        _filter_down(min(x, plane.width - _LANES), four, weights, level, out)


@kernel
def _resize(
    plane: Samples, rows: Taps, columns: Taps, vectors: _VectorTaps, level: f32, row: Floats32, out: Floats32
) -> None:
    starts, done = vectors.starts, len(vectors.starts) * _LANES
    for y in range(out.shape[0]):
        _read_down(plane, rows, y, level, row)
        line = out[y]
        for k in range(len(starts)):
            at = (
                np.int64(starts[k, 0]),
                np.int64(starts[k, 1]),
                np.int64(starts[k, 2]),
                np.int64(starts[k, 3]),
            )
            inputs = (row, at[0]), (row, at[1]), (row, at[2]), (row, at[3])
            _filter_across(
                0, inputs, (vectors.lanes, 2 * _CUBIC_TAPS * _LANES * k), level, (line, _LANES * k)
            )
        filter_row(row, Taps(columns.sources[done:], columns.weights[done:]), line[done:])
        for x in range(done, line.size):
            line[x] += level


_vector_taps: dict[int, tuple[Taps, _VectorTaps]] = {}
"""By the identity of the taps, which are cached themselves, and are kept alive here."""


def _cached_for_vectors(taps: Taps) -> _VectorTaps:
    if not (known := _vector_taps.get(id(taps))):
        if len(_vector_taps) > _MOST_CACHED:
            _vector_taps.clear()
        known = _vector_taps[id(taps)] = taps, _for_vectors(taps)
    return known[1]


def resize(plane: NDArray[Any], rows: Taps, columns: Taps) -> Floats32:
    """Return the resampled plane, not rounded to whole codes."""
    out = recycled((len(rows.sources), len(columns.sources)))
    row = np.zeros(plane.shape[1] + _LANES, f32)
    # Filtering around one of its own values keeps a flat plane exactly flat.
    _resize(samples(plane), rows, columns, _cached_for_vectors(columns), f32(plane[0, 0]), row, out)
    return out


def imresize(plane: NDArray[Any], shape: tuple[int, ...]) -> Floats32:
    """Resize a plane as MATLAB's `imresize` does, since the vision models were made with that."""
    if plane.shape == shape:
        return np.asarray(plane, f32)
    return resize(plane, *(_matlab_taps(*sides) for sides in zip(shape, plane.shape, strict=True)))
