"""Reading a picture's code values at full resolution, one row at a time.

A row is three arrays, padded to whole vectors, that each step rewrites in place within the cache.
"""

from typing import NamedTuple

import numpy as np
from numpy import float32 as f32

from hdrqc.color.arrays import Floats32
from hdrqc.kernels.jit import helper
from hdrqc.kernels.samples import Samples, Taps, filter_row, read_filtered_row, read_row, sample_at

Row = tuple[Floats32, Floats32, Floats32]
CHROMA_MARGIN = 2
"""Samples of scratch space on each side of a chroma row, for its repeated edges."""


class Planes(NamedTuple):
    """A picture, and how to bring its second and third planes to the size of the first."""

    first: Samples
    second: Samples
    third: Samples
    first_zero: f32
    other_zero: f32
    rows: Taps
    columns: Taps
    doubling: Floats32
    """For the usual 2:1 case, the positions of luma samples 0 and 1 on the chroma grid; else empty."""
    is_cosited: bool
    """Bilinear chroma on every even column."""
    is_usual: bool
    """That, and two-byte luma in whole vectors: nearly all HDR video."""


@helper
def _double(padded: Floats32, positions: Floats32, out: Floats32) -> None:
    """Interpolate two luma positions for each chroma sample."""
    even_start, odd_start = np.floor(positions[0]), np.floor(positions[1])
    even_share, odd_share = positions[0] - even_start, positions[1] - odd_start
    even, odd = padded[CHROMA_MARGIN + int(even_start) :], padded[CHROMA_MARGIN + int(odd_start) :]
    pairs = out.size // 2
    for x in range(pairs):
        out[2 * x] = even[x] + even_share * (even[x + 1] - even[x])
        out[2 * x + 1] = odd[x] + odd_share * (odd[x + 1] - odd[x])
    if out.size % 2:
        out[2 * pairs] = even[pairs] + even_share * (even[pairs + 1] - even[pairs])


@helper
def read_narrow_chroma(plane: Samples, rows: Taps, y: int, zero: f32, padded: Floats32) -> None:
    row = padded[CHROMA_MARGIN : CHROMA_MARGIN + plane.width]
    read_filtered_row(plane, rows, y, zero, row)
    for k in range(CHROMA_MARGIN):
        padded[k] = row[0]
        padded[CHROMA_MARGIN + plane.width + k] = row[plane.width - 1]


@helper
def _read_chroma(plane: Samples, planes: Planes, y: int, padded: Floats32, out: Floats32) -> None:
    if planes.columns.sources.shape[1] == 1:
        read_filtered_row(plane, planes.rows, y, planes.other_zero, out)
        return
    read_narrow_chroma(plane, planes.rows, y, planes.other_zero, padded)
    if planes.doubling.size:
        _double(padded, planes.doubling, out)
    else:
        filter_row(padded[CHROMA_MARGIN:], planes.columns, out)


@helper
def read_first_plane(planes: Planes, y: int, out: Floats32) -> None:
    read_row(planes.first, y, planes.first_zero, f32(1), y < 0, out)


@helper
def read_codes(planes: Planes, y: int, padded: Floats32, row: Row) -> None:
    """Fill `row` with line `y` at full resolution, as codes less their zero. Its padding is black."""
    width = planes.first.width
    read_first_plane(planes, y, row[0])
    _read_chroma(planes.second, planes, y, padded, row[1][:width])
    _read_chroma(planes.third, planes, y, padded, row[2][:width])
    for x in range(width, row[0].size):
        row[0][x] = row[1][x] = row[2][x] = 0


@helper
def chroma_at(plane: Samples, planes: Planes, y: int, x: int) -> float:
    """Return one pixel's value in the second or third plane, less its zero."""
    rows, columns, value = planes.rows, planes.columns, 0.0
    for down in range(rows.sources.shape[1]):
        for across in range(columns.sources.shape[1]):
            code = sample_at(plane, rows.sources[y, down], columns.sources[x, across]) - planes.other_zero
            value += code * rows.weights[y, down] * columns.weights[x, across]
    return value
