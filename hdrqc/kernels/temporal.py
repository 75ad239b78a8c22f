"""Filtering light over time into four channels, one row at a time, straight from the frames' code values.

Every frame is converted anew for each output. Keeping its light instead would take four times the memory.
"""

from functools import reduce
from typing import NamedTuple

import numpy as np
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
from hdrqc.kernels.vector import ArrayCursor, Vector, step

CHANNELS = 4
"""The three outputs of the matrix, and the first of them again with other taps."""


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
    offsets: Floats32
    """Added to each channel."""


def _add(rgb: Numbers, m: Numbers, taps: Numbers, sums: Channels, soon: Channels) -> None:
    mixed = transformed(m, rgb)
    for total, tap, value in zip(sums, taps, (*mixed, mixed[0]), strict=True):
        total[0] = total[0] + tap * value
    for later in soon:
        later.prefetch(0)


def _light_of(signal: Vector, limits: Numbers, root: Numbers) -> Vector:
    signal = signal.positive_clip(*limits)
    value = reduce(lambda higher, coefficient: higher * signal + coefficient, root)
    return value * value


@step(LANES)
def _add_light(
    row: Channels, limits: Numbers, m: Numbers, taps: Numbers, sums: Channels, soon: Channels
) -> None:
    _add([channel[0].positive_clip(*limits) for channel in row], m, taps, sums, soon)


@step(LANES)
def _add_signal(
    row: Channels, curve: tuple[Numbers, Numbers], m: Numbers, taps: Numbers, sums: Channels, soon: Channels
) -> None:
    _add([_light_of(channel[0], *curve) for channel in row], m, taps, sums, soon)


@step(LANES)
def _add_codes(
    codes: tuple[ArrayCursor, Vector, Channels, Numbers],
    curve: tuple[Numbers, Numbers],
    m: Numbers,
    taps: Numbers,
    sums: Channels,
    soon: Channels,
) -> None:
    luma, zero, chroma, to_signal = codes
    _add(
        [_light_of(one, *curve) for one in cosited_rgb(luma[0] - zero, chroma, to_signal)],
        m,
        taps,
        sums,
        soon,
    )


@inline
def _planes_at(like: Planes, places: NDArray[np.int64]) -> Planes:
    first, second, third = moved(like[0], places[0]), moved(like[1], places[1]), moved(like[2], places[2])
    return Planes(first, second, third, like[3], like[4], like[5], like[6], like[7], like[8], like[9])


@helper
def filter_row(source: TemporalFilter, y: int, rows: Rows, out: Floats32, slot: int) -> None:
    """Store line `y` of each channel in `out[channel, slot]`."""
    conversion, shown, size, spare = source.side.conversion, source.shown, rows.luma.size, rows.spare
    sums, curve = (out[0, slot], out[1, slot], out[2, slot], out[3, slot]), (shown.signal_limits, shown.root)
    for channel in range(CHANNELS):
        line, offset = sums[channel], source.offsets[channel]
        for x in range(size):
            line[x] = offset
    for k in range(len(source.taps)):
        planes = _planes_at(source.side.planes, source.places[k])
        taps = source.taps[k, 0], source.taps[k, 1], source.taps[k, 2], source.taps[k, 3]
        # Too many frames are read in turn for the processor to foresee which rows come next.
        luma, chroma = planes.first, planes.second if y % 2 else planes.third
        luma_soon = row_of(luma, min(y + 1, luma.height - 1), np.uint16)
        chroma_soon = row_of(chroma, min(y * chroma.height // luma.height + 2, chroma.height - 1), np.uint16)
        if shown.is_pq and planes.is_usual and conversion.model == NON_CONSTANT:
            read_narrow_chroma(planes.second, planes.rows, y, planes.other_zero, spare[0])
            read_narrow_chroma(planes.third, planes.rows, y, planes.other_zero, spare[1])
            first = row_of(luma, y, np.uint16)
            for x in range(0, size, LANES):
                at = CHROMA_MARGIN - x // 2
                codes = first, planes.first_zero, ((spare[0], at), (spare[1], at)), conversion.to_signal
                _add_codes(x, codes, curve, shown.matrix, taps, sums, ((luma_soon, 0), (chroma_soon, at)))
            continue
        read_signal(planes, conversion, y, spare, rows.luma, rows.light)
        if not shown.is_pq:
            to_light(conversion, rows.light, spare[0])
        for x in range(0, size, LANES):
            soon = (luma_soon, 0), (chroma_soon, -x // 2)
            if shown.is_pq:
                _add_signal(x, rows.light, curve, shown.matrix, taps, sums, soon)
            else:
                _add_light(x, rows.light, shown.limits, shown.matrix, taps, sums, soon)
