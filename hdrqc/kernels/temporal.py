"""Filtering light over time into four channels, one row at a time, straight from the frames' code values.

Every frame is converted anew for each output. Keeping its light instead would take four times the memory.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from numpy import float32 as f32
from numpy.typing import NDArray

from hdrqc.color.arrays import Floats32
from hdrqc.kernels.codes import CHROMA_MARGIN, Planes, read_narrow_chroma
from hdrqc.kernels.conversion import NON_CONSTANT, Matrix
from hdrqc.kernels.curves import LANES
from hdrqc.kernels.fused import Rows, Side
from hdrqc.kernels.jit import helper, inline
from hdrqc.kernels.light import read_signal, to_light
from hdrqc.kernels.samples import moved, row_of
from hdrqc.kernels.steps import Channels, Numbers, cosited_rgb, transformed
from hdrqc.kernels.vector import Vector, step

CHANNELS = 4
"""The three outputs of the matrix, and the first of them again with other taps."""
Sums = tuple[Floats32, Floats32, Floats32, Floats32]


class Shown(NamedTuple):
    """How a display shows light, and how that is mixed into channels."""

    limits: tuple[float, float]
    """Light is clipped to these, which must be above zero."""
    matrix: Matrix
    is_pq: bool
    """Whether the signal is PQ R'G'B' on BT.2020, for which the next two replace the look-ups."""
    signal_limits: tuple[float, float]
    root: tuple[float, ...]
    """The polynomial from the signal to the square root of light, highest power first."""


class TemporalFilter(NamedTuple):
    """The frames of one input that a filter reads. They must differ in nothing but their samples."""

    side: Side
    """Any one of them."""
    shown: Shown
    places: NDArray[np.int64]
    """By frame and plane, its `place_of`."""
    taps: Floats32
    """By frame and channel."""
    is_symmetric: bool
    """Whether the taps of the first and the last frame are the same, and so on inwards."""
    offsets: Floats32
    """Added to each channel."""


def _add(rgb: Numbers, m: Numbers, taps: Numbers, sums: Channels, soon: Channels) -> None:
    mixed = transformed(m, rgb)
    for total, tap, value in zip(sums, taps, (*mixed, mixed[0]), strict=True):
        total[0] = total[0] + tap * value
    for later in soon:
        later.prefetch(0)


def _light_of(signals: Numbers, limits: Numbers, root: Numbers) -> Numbers:
    """The channels take each step together, or each would wait for its own last result."""
    signals = [signal.positive_clip(*limits) for signal in signals]
    values = [root[0]] * len(signals)
    for coefficient in root[1:]:
        values = [value * signal + coefficient for value, signal in zip(values, signals, strict=True)]
    return [value * value for value in values]


@step(LANES)
def _add_light(
    row: Channels, limits: Numbers, m: Numbers, taps: Numbers, sums: Channels, soon: Channels
) -> None:
    _add([channel[0].positive_clip(*limits) for channel in row], m, taps, sums, soon)


@step(LANES)
def _add_signal(
    row: Channels, curve: tuple[Numbers, Numbers], m: Numbers, taps: Numbers, sums: Channels, soon: Channels
) -> None:
    _add(_light_of([channel[0] for channel in row], *curve), m, taps, sums, soon)


@step(LANES)
def _add_codes(
    lumas: Channels,
    chromas: Sequence[Channels],
    coding: tuple[Vector, Numbers],
    curve: tuple[Numbers, Numbers],
    m: Numbers,
    taps: Numbers,
    sums: Channels,
    soon: Channels,
) -> None:
    """Add the light of two frames that have the same taps. They share the mixing and the sums."""
    zero, to_signal = coding
    one, other = (
        _light_of(cosited_rgb(luma[0] - zero, chroma, to_signal), *curve)
        for luma, chroma in zip(lumas, chromas, strict=True)
    )
    _add([a + b for a, b in zip(one, other, strict=True)], m, taps, sums, soon)


@inline
def _planes_at(like: Planes, places: NDArray[np.int64]) -> Planes:
    first, second, third = moved(like[0], places[0]), moved(like[1], places[1]), moved(like[2], places[2])
    return Planes(first, second, third, like[3], like[4], like[5], like[6], like[7], like[8], like[9])


@inline
def _needed_soon(planes: Planes, y: int) -> tuple[Floats32, Floats32, Floats32]:
    """Return each plane's next row, in words. The processor cannot guess them among so many frames."""
    luma, chroma = planes.first, planes.second
    row = min(y * chroma.height // luma.height + 2, chroma.height - 1)
    return (
        row_of(luma, min(y + 1, luma.height - 1), f32),
        row_of(chroma, row, f32),
        row_of(planes.third, row, f32),
    )


@inline
def _add_usual_rows(source: TemporalFilter, y: int, rows: Rows, sums: Sums) -> None:
    """Add frames in the usual layout two at a time, as the taps are symmetric. A lone one is added twice."""
    conversion, shown, all_taps, last = (
        source.side.conversion,
        source.shown,
        source.taps,
        len(source.taps) - 1,
    )
    curve, coding = (shown.signal_limits, shown.root), (source.side.planes.first_zero, conversion.to_signal)
    a, b, c, d = rows.spare[0], rows.spare[1], rows.spare[2], rows.light[0]
    for k in range(last + 1):
        is_paired = source.is_symmetric and 2 * k != last
        if is_paired and 2 * k > last:
            return
        share = f32(1 if is_paired else 0.5)
        taps = share * all_taps[k, 0], share * all_taps[k, 1], share * all_taps[k, 2], share * all_taps[k, 3]
        one = _planes_at(source.side.planes, source.places[k])
        other = _planes_at(source.side.planes, source.places[last - k if is_paired else k])
        read_narrow_chroma(one.second, one.rows, y, one.other_zero, a)
        read_narrow_chroma(one.third, one.rows, y, one.other_zero, b)
        read_narrow_chroma(other.second, one.rows, y, one.other_zero, c)
        read_narrow_chroma(other.third, one.rows, y, one.other_zero, d)
        lumas = row_of(one.first, y, np.uint16), row_of(other.first, y, np.uint16)
        soon, later = _needed_soon(one, y), _needed_soon(other, y)
        for x in range(0, rows.luma.size, LANES):
            at, half, quarter = CHROMA_MARGIN - x // 2, x // 2 - x, x // 4 - x
            chromas = ((a, at), (b, at)), ((c, at), (d, at))
            ahead = (soon[0], half), (soon[1], quarter), (soon[2], quarter)
            more = (later[0], half), (later[1], quarter), (later[2], quarter)
            _add_codes(x, lumas, chromas, coding, curve, shown.matrix, taps, sums, ahead + more)


@helper
def filter_row(source: TemporalFilter, y: int, rows: Rows, out: Floats32, slot: int) -> None:
    """Store line `y` of each channel in `out[channel, slot]`."""
    conversion, shown, size, spare = source.side.conversion, source.shown, rows.luma.size, rows.spare
    sums, curve = (out[0, slot], out[1, slot], out[2, slot], out[3, slot]), (shown.signal_limits, shown.root)
    for channel in range(CHANNELS):
        line, offset = sums[channel], source.offsets[channel]
        for x in range(size):
            line[x] = offset
    if shown.is_pq and source.side.planes.is_usual and conversion.model == NON_CONSTANT:
        _add_usual_rows(source, y, rows, sums)
        return
    for k in range(len(source.taps)):
        planes = _planes_at(source.side.planes, source.places[k])
        taps = source.taps[k, 0], source.taps[k, 1], source.taps[k, 2], source.taps[k, 3]
        luma_soon, second_soon, third_soon = _needed_soon(planes, y)
        read_signal(planes, conversion, y, spare, rows.luma, rows.light)
        if not shown.is_pq:
            to_light(conversion, rows.light, spare[0])
        for x in range(0, size, LANES):
            soon = (luma_soon, 0), (second_soon, -x // 2), (third_soon, -x // 2)
            if shown.is_pq:
                _add_signal(x, rows.light, curve, shown.matrix, taps, sums, soon)
            else:
                _add_light(x, rows.light, shown.limits, shown.matrix, taps, sums, soon)
