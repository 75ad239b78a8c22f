"""Reading rows of code values out of a decoder's planes, without copying the planes."""

from typing import Any, NamedTuple

import numpy as np
from llvmlite import ir
from numba import types
from numba.extending import intrinsic
from numpy import float32 as f32
from numpy.lib.stride_tricks import as_strided
from numpy.typing import NDArray

from hdrqc.color.arrays import Floats32
from hdrqc.kernels.jit import helper, inline
from hdrqc.kernels.numba_internals import array_at, array_fields, check_index


class Samples(NamedTuple):
    """A plane as bytes, so that one compiled kernel serves every sample type and row padding."""

    data: NDArray[np.uint8]
    stride: int
    itemsize: int
    width: int
    height: int


def samples(plane: NDArray[Any]) -> Samples:
    """View a plane of uint8, uint16 or float32. It is copied only if its rows are not contiguous."""
    height, width = plane.shape
    if plane.strides[1] != plane.itemsize or plane.strides[0] < 0:
        plane = plane.copy()
    stride = plane.strides[0]
    size = (height - 1) * stride + width * plane.itemsize
    if plane.flags.c_contiguous:
        data = np.frombuffer(plane, np.uint8)
        data.setflags(write=False)
    else:
        data = as_strided(plane[0].view(np.uint8), (size,), (1,), writeable=False)
    return Samples(data, stride, plane.itemsize, width, height)


@intrinsic  # type: ignore[untyped-decorator]
def row_of(typing_context: Any, plane: Any, y: Any, dtype: Any) -> Any:
    """In a kernel, view row `y` as values of this type. An array's `view` would take a second to compile."""
    kind = types.Array(dtype.instance_type, 1, "C", readonly=True)

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        data, stride, itemsize, width = (builder.extract_value(values[0], k) for k in range(4))
        address, length = array_fields(context, builder, plane[0], data)
        start, size = builder.mul(values[1], stride), builder.mul(width, itemsize)
        check_index(context, builder, builder.add(start, builder.sub(size, size.type(1))), length)
        count = builder.udiv(size, size.type(kind.dtype.bitwidth // 8))
        return array_at(context, builder, kind, builder.gep(address, [start]), count)

    return kind(plane, types.int64, dtype), emit


def place_of(plane: Samples) -> tuple[int, int, int]:
    """Return where a plane lies in memory, for `moved`. The caller must keep the plane alive."""
    return plane.data.__array_interface__["data"][0], plane.data.size, plane.stride


@intrinsic  # type: ignore[untyped-decorator]
def _bytes_at(typing_context: Any, address: Any, count: Any) -> Any:
    kind = types.Array(types.uint8, 1, "C", readonly=True)

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return array_at(
            context, builder, kind, builder.inttoptr(values[0], ir.IntType(8).as_pointer()), values[1]
        )

    return kind(types.int64, types.int64), emit


@inline
def moved(plane: Samples, place: NDArray[np.int64]) -> Samples:
    """Return the plane of the same shape and type at `place`. So one kernel reads any number of frames."""
    return Samples(_bytes_at(place[0], place[1]), place[2], plane.itemsize, plane.width, plane.height)


@inline
def _scale(codes: NDArray[Any], zero: f32, weight: f32, add: bool, out: Floats32) -> None:
    if add:
        for x in range(codes.size):
            out[x] += weight * (f32(codes[x]) - zero)
    else:
        for x in range(codes.size):
            out[x] = weight * (f32(codes[x]) - zero)


@helper
def read_row(plane: Samples, y: int, zero: f32, weight: f32, add: bool, out: Floats32) -> None:
    """Store weight x (code - zero) for row `y` in `out`, or add it to what is there."""
    if plane.itemsize == 2:
        _scale(row_of(plane, y, np.uint16), zero, weight, add, out)
    elif plane.itemsize == 1:
        _scale(row_of(plane, y, np.uint8), zero, weight, add, out)
    else:
        _scale(row_of(plane, y, f32), zero, weight, add, out)


@helper
def sample_at(plane: Samples, y: int, x: int) -> float:
    if plane.itemsize == 2:
        return np.float64(row_of(plane, y, np.uint16)[x])
    return np.float64(row_of(plane, y, np.uint8)[x] if plane.itemsize == 1 else row_of(plane, y, f32)[x])


class Taps(NamedTuple):
    """A resampling filter along one axis: output i is the sum of weights[i] x input[sources[i]]."""

    sources: NDArray[np.int32]
    weights: Floats32


@helper
def read_filtered_row(plane: Samples, taps: Taps, y: int, zero: f32, out: Floats32) -> None:
    """Store row `y` of the vertically resampled plane in `out`, less `zero`."""
    sources, weights = taps.sources[y], taps.weights[y]
    if sources.size == 2 and plane.itemsize == 2:  # Bilinear chroma, which is worth a single pass.
        upper, lower = row_of(plane, sources[0], np.uint16), row_of(plane, sources[1], np.uint16)
        above, below = weights[0], weights[1]
        for x in range(upper.size):
            out[x] = above * f32(upper[x]) + (below * f32(lower[x]) - zero)
        return
    for tap in range(taps.sources.shape[1]):
        read_row(plane, np.int64(taps.sources[y, tap]), zero, taps.weights[y, tap], tap > 0, out)  # type: ignore[arg-type]


@helper
def filter_row(row: Floats32, taps: Taps, out: Floats32) -> None:
    """Resample a row horizontally."""
    for x in range(out.size):
        total = f32(0)
        for tap in range(taps.sources.shape[1]):
            total += taps.weights[x, tap] * row[np.uint32(taps.sources[x, tap])]
        out[x] = total
