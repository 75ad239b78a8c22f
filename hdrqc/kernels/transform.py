"""Whole planes through a curve, with a matrix on either side of it: the shape of every colour space."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from hdrqc.color.arrays import Floats, Floats32
from hdrqc.kernels import steps
from hdrqc.kernels.curves import LANES, LEAST, STEEP, follow_steep, tabulate
from hdrqc.kernels.jit import kernel
from hdrqc.kernels.scratch import aligned_zeros
from hdrqc.kernels.vector import ArrayCursor, step

_CHUNK = 1024
_NO_LIMIT = 1e30


class Curve(NamedTuple):
    table: Floats32
    top: float
    """Values are clipped to this. A power of two puts the corner between two segments of the table."""

    @classmethod
    def of(cls, function: Callable[[Floats], Floats], top: float) -> "Curve":
        table = tabulate(function, top, STEEP)
        # Black arrives as `LEAST`, where a low power is still far from its value at zero.
        table[: 2 * (int(np.float32(1000 * LEAST).view(np.int32)) >> STEEP) : 2] = function(np.zeros(1))
        return cls(table, float(top))


@step(LANES)
def _mix_around_second(row: steps.Channels, m: steps.Numbers) -> None:
    """Each output is m0 (a - b) + m1 b + m2 (c - b), so that a grey has no chroma at all."""
    a, b, c = (channel[0] for channel in row)
    for k, channel in enumerate(row):
        channel[0] = m[3 * k] * (a - b) + m[3 * k + 1] * b + m[3 * k + 2] * (c - b)


@step(LANES)
def _clip(values: ArrayCursor, limits: steps.Numbers) -> None:
    values[0] = (limits[0] * values[0]).clip(LEAST, limits[1])


@kernel
def _follow(values: Floats32, gain: float, curve: Curve) -> None:
    for start in range(0, values.size, _CHUNK):
        part = values[start : start + _CHUNK]
        for x in range(0, part.size, LANES):
            _clip(x, part, (gain, curve.top))
        follow_steep(part, curve.table)


@kernel
def _transform(
    planes: Floats32,
    before: tuple[float, ...],
    curve: Curve,
    after: tuple[float, ...],
    offsets: tuple[float, ...],
    space: Floats32,
    out: Floats32,
) -> None:
    row = space[0], space[1], space[2]
    for start in range(0, planes.shape[1], _CHUNK):
        for k in range(3):
            source, line = planes[k][start : start + _CHUNK], row[k]
            for x in range(source.size):
                line[x] = source[x]
        for x in range(0, _CHUNK, LANES):
            steps.mix(x, row, before, LEAST, curve.top)
        if curve.table.size:
            for line in row:
                follow_steep(line[:_CHUNK], curve.table)
        for x in range(0, _CHUNK, LANES):
            _mix_around_second(x, row, after)
        for k in range(3):
            target, line, offset = out[k][start : start + _CHUNK], row[k], np.float32(offsets[k])
            for x in range(target.size):
                target[x] = line[x] + offset


def apply_curve(plane: Floats32, curve: Curve, gain: float = 1.0, *, in_place: bool = False) -> Floats32:
    """Return curve(gain x plane), for each sample."""
    values = plane.ravel() if in_place else plane.flatten()
    whole, left_over = values.size // LANES * LANES, values.size % LANES
    last = np.pad(values[whole:], (0, LANES - left_over))
    for part in (values[:whole], last):
        _follow(part, float(gain), curve)
    values[whole:] = last[:left_over]
    return values.reshape(plane.shape)


def transformed(
    planes: Floats32,
    before: Floats,
    curve: Curve | None,
    after: Floats,
    offsets: tuple[float, float, float] = (0, 0, 0),
) -> Floats32:
    """Return after x curve(before x planes) + offsets, for three planes, clipped at 0 before the curve."""
    around = np.array(after, float)
    around[:, 1] = around.sum(axis=1)
    out = np.empty(planes.shape, np.float32)
    first, second = (tuple(np.array(matrix, float).ravel().tolist()) for matrix in (before, around))
    values, space = np.ascontiguousarray(planes).reshape(3, -1), aligned_zeros(3, _CHUNK + LANES)
    curve = curve or Curve(np.empty(0, np.float32), _NO_LIMIT)
    _transform(values, first, curve, second, tuple(map(float, offsets)), space, out.reshape(3, -1))
    return out
