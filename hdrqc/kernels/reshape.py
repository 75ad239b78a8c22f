"""Dolby Vision's reshaping, from a base layer's codes to PQ Y'CbCr on BT.2020's primaries."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from hdrqc.color.arrays import Floats32
from hdrqc.kernels import steps
from hdrqc.kernels.codes import Planes, read_codes
from hdrqc.kernels.conversion import Matrix
from hdrqc.kernels.curves import LANES, LEAST
from hdrqc.kernels.fused import Rows
from hdrqc.kernels.jit import kernel
from hdrqc.kernels.steps import Channels, Numbers, transformed
from hdrqc.kernels.vector import ArrayCursor, Vector, step

PIECE_FIELDS = 23
"""A piece's pivot and coefficients. Each is stored `LANES` times, so that a step reads it as a vector."""


class Mapping(NamedTuple):
    pieces: Floats32
    """One row for each piece of the three curves, in rising order of their pivots."""
    components: NDArray[np.int64]
    is_mmr: NDArray[np.bool_]
    scale: float
    """From codes to signals."""
    lowest: tuple[float, ...]
    highest: tuple[float, ...]
    offset: tuple[float, ...]
    to_signal: Matrix
    to_bt2020: Matrix
    to_codes: Matrix
    zeros: tuple[float, ...]


@step(LANES)
def _polynomial(codes: ArrayCursor, scale: Vector, piece: ArrayCursor, out: ArrayCursor) -> None:
    signal = scale * codes[0]
    value = (piece[3 * LANES] * signal + piece[2 * LANES]) * signal + piece[LANES]
    out[0] = signal.choose_from(piece[0], value, out[0])


@step(LANES)
def _mmr(row: Channels, codes: ArrayCursor, scale: Vector, piece: ArrayCursor, out: ArrayCursor) -> None:
    y, u, v = (scale * channel[0] for channel in row)
    value = piece[LANES]
    for k, term in enumerate((y, u, v, y * u, y * v, u * v, y * u * v)):
        first, second, third = (piece[(2 + k + 7 * order) * LANES] for order in range(3))
        value += ((third * term + second) * term + first) * term
    out[0] = (scale * codes[0]).choose_from(piece[0], value, out[0])


@step(LANES)
def _to_signal(
    reshaped: Channels, lowest: Numbers, highest: Numbers, offset: Numbers, m: Numbers, row: Channels
) -> None:
    values = [reshaped[k][0].clip(lowest[k], highest[k]) - offset[k] for k in range(3)]
    for channel, value in zip(row, transformed(m, values), strict=True):
        channel[0] = value.positive_clip(LEAST, 1.0)


@step(LANES)
def _to_codes(row: Channels, m: Numbers, zeros: Numbers, out: Channels) -> None:
    for k, value in enumerate(transformed(m, [channel[0] for channel in row])):
        out[k][0] = value + zeros[k]


@kernel
def reshape_rows(
    planes: Planes, mapping: Mapping, to_light: Floats32, to_pq: Floats32, rows: Rows, out: NDArray[np.uint16]
) -> None:
    """Fill three planes, whose rows are whole vectors. The zeros of `planes` must be 0."""
    row, reshaped, size, scale = rows.light, rows.spare, rows.luma.size, mapping.scale
    for y in range(out.shape[1]):
        read_codes(planes, y, reshaped[0], row)
        for number in range(mapping.components.size):
            component, piece = mapping.components[number], mapping.pieces[number]
            codes, target = row[component], reshaped[component]
            if mapping.is_mmr[number]:
                for x in range(0, size, LANES):
                    _mmr(x, row, codes, scale, (piece, -x), target)
            else:
                for x in range(0, size, LANES):
                    _polynomial(x, codes, scale, (piece, -x), target)
        for x in range(0, size, LANES):
            _to_signal(x, reshaped, mapping.lowest, mapping.highest, mapping.offset, mapping.to_signal, row)
        for x in range(0, size, LANES):
            steps.pq_to_light(x, row, to_light)
        for x in range(0, size, LANES):
            steps.mix(x, row, mapping.to_bt2020, LEAST, 1.0)
        for x in range(0, size, LANES):
            steps.lms_to_signal(x, row, to_pq, row, ())
        lines = out[0, y], out[1, y], out[2, y]
        for x in range(0, size, LANES):
            _to_codes(x, row, mapping.to_codes, mapping.zeros, lines)
