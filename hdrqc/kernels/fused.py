"""The one pass over a pair of pictures that feeds the fast metrics, and its one-picture twin."""

from typing import NamedTuple

import numpy as np
from numpy import float32 as f32

from hdrqc.color import ictcp, ycbcr
from hdrqc.color.arrays import Floats32
from hdrqc.kernels import steps
from hdrqc.kernels.curves import LANES, follow_gentle
from hdrqc.kernels.jit import helper, kernel
from hdrqc.kernels.light import (
    CHROMA_MARGIN,
    NON_CONSTANT,
    Conversion,
    Planes,
    Row,
    read_codes,
    read_first_plane,
    to_light,
)
from hdrqc.kernels.sums import squared_error, store_highest, total
from hdrqc.kernels.vector import aligned_zeros

LUMA, CONSTANT_LUMA, ITP, DETAILS, LUMINANCE = 1, 2, 4, 8, 16
"""What a pass can work out; `compare_rows` takes a sum of the first four. DETAILS needs LUMA and ITP."""
_FROM_LONG, _, _FROM_SHORT = (ycbcr.BT2020 @ np.linalg.inv(ictcp.RGB_TO_LMS)).astype(f32)


class Side(NamedTuple):
    """One picture, ready for a pass."""

    planes: Planes
    conversion: Conversion
    to_pq: Floats32
    coded_luma_span: float
    """Codes from black to white if the first plane is PQ BT.2020 luma as it stands; else 0."""


class Rows(NamedTuple):
    """Scratch space for one picture's current row."""

    light: Row
    signal: Row
    luma: Floats32
    constant_luma: Floats32
    levels: Floats32
    padded: Floats32


class Tally(NamedTuple):
    """For each row of a picture, what a pass with ITP notes on the way, to spare the checks a pass."""

    luma: Floats32
    """The sum of the first plane's codes, less their zero."""
    light: Floats32
    peak: Floats32
    """The sum, and the highest, of the light levels: the largest of each pixel's R, G and B."""


def new_tally(height: int) -> Tally:
    return Tally(*np.zeros((3, height), f32))


def scratch_rows(width: int) -> Rows:
    size = -(-width // LANES) * LANES
    # A margin after each row also keeps rows of 1,024 or 2,048 from competing for the same cache lines.
    block = aligned_zeros(10 * (size + LANES)).reshape(10, -1)
    a, b, c, d, e, f, luma, constant_luma, levels = block[:9, :size]
    return Rows((a, b, c), (d, e, f), luma, constant_luma, levels, block[9, : size + 2 * CHROMA_MARGIN])


@helper
def _weigh(row: Row, out: Floats32) -> None:
    for x in range(0, out.size, LANES):
        steps.weigh(x, row, out)


@helper
def convert_row(side: Side, y: int, wanted: int, rows: Rows, target: Floats32) -> float:
    """Fill what is wanted of `rows`. Luma stays in codes if it is coded.

    ITP leaves linear LMS in `light`, fills `levels`, and returns the sum of the first plane's codes.
    """
    if wanted & LUMA and side.coded_luma_span:
        read_first_plane(side.planes, y, rows.luma)
        wanted &= ~LUMA
    if not wanted:
        return 0.0
    read_codes(side.planes, y, rows.padded, rows.light)
    codes = total(rows.light[0][: side.planes.first.width])
    # To be fetched on the way: the next rows of codes, and `target`, the row of I to be written.
    luma, chroma = side.planes.first, side.planes.second if y % 2 else side.planes.third
    luma_soon = luma.data[(y + 1) * luma.stride :][:0].view(f32)
    chroma_soon = chroma.data[(y * chroma.height // luma.height + 2) * chroma.stride :][:0].view(f32)
    conversion, size, soon = side.conversion, rows.luma.size, (luma_soon, chroma_soon, target)
    if wanted == ITP and conversion.model == NON_CONSTANT and not conversion.needs_display:  # Plain HDR10.
        for x in range(0, size, LANES):
            steps.ycbcr_to_rgb(x, rows.light, conversion.to_signal, conversion.signal_floor, 1.0)
        for x in range(0, size, LANES):
            steps.signal_to_lms(x, rows.light, conversion.table, rows.levels, soon)
        return codes
    to_light(conversion, rows.light, rows.padded)
    if wanted & LUMA:
        for channel in range(3):
            light, signal = rows.light[channel], rows.signal[channel]
            for x in range(light.size):
                signal[x] = light[x]
            follow_gentle(signal, side.to_pq)
        _weigh(rows.signal, rows.luma)
    if wanted & (CONSTANT_LUMA | LUMINANCE):
        _weigh(rows.light, rows.constant_luma)
    if wanted & CONSTANT_LUMA:
        follow_gentle(rows.constant_luma, side.to_pq)
    if wanted & ITP:
        for x in range(0, size, LANES):
            steps.rgb_to_lms(x, rows.light, rows.levels, soon)
    return codes


@helper
def _convert_and_tally(side: Side, y: int, wanted: int, rows: Rows, target: Floats32, tally: Tally) -> None:
    codes = convert_row(side, y, wanted, rows, target)
    if wanted & ITP:
        levels = rows.levels[: side.planes.first.width]
        tally.luma[y], tally.light[y] = codes, total(levels)
        store_highest(levels, tally.peak, y)


@helper
def _compare_lms(
    ref: Row, dist: Row, to_pq: Floats32, i_sum: Floats32, i_difference: Floats32, spare: Floats32
) -> float:
    """Store a row of I, and return the sum of its distances in ITP."""
    width = i_sum.size
    if width >= LANES:
        for x in range(0, width, LANES):
            steps.compare_lms(min(x, width - LANES), ref, dist, to_pq, i_sum, i_difference, spare)
    else:  # Less than one vector, so it goes by way of rows that are done with.
        steps.compare_lms(0, ref, dist, to_pq, ref[0], ref[1], spare)
        for x in range(width):
            i_sum[x], i_difference[x] = ref[0][x], ref[1][x]
    return total(spare[:width])


@helper
def _note_levels(
    ref: Rows, dist: Rows, ref_gain: f32, dist_gain: f32, luminance: Floats32, codes: Floats32
) -> None:
    long, medium, short = ref.light
    for x in range(luminance.size):
        luminance[x] = medium[x] + _FROM_LONG * (long[x] - medium[x]) + _FROM_SHORT * (short[x] - medium[x])
    for x in range(codes.size):
        codes[x] = dist_gain * (dist.luma[x] - ref_gain / dist_gain * ref.luma[x])


@kernel
def compare_rows(
    ref: Side,
    dist: Side,
    wanted: int,
    ref_rows: Rows,
    dist_rows: Rows,
    intensity: Floats32,
    details: Floats32,
    ref_tally: Tally,
    dist_tally: Tally,
) -> tuple[float, float, float]:
    """Sum the squared errors of luma and of constant luma, in PQ signal, and the distances in ITP.

    With ITP, the tallies are filled, and `intensity` receives the sum and the difference of 255 x I.
    With DETAILS, `details` receives the distance, the reference's luminance, and the rise in 10-bit luma.
    """
    ref_span, dist_span = ref.coded_luma_span or 1.0, dist.coded_luma_span or 1.0
    luma = constant_luma = distance = 0.0
    spare = ref_rows.padded[: ref.planes.first.width]
    ref_gain, dist_gain, to_convert = f32(876 / ref_span), f32(876 / dist_span), wanted & ~DETAILS
    for y in range(ref.planes.first.height):
        i_sum, i_difference = intensity[0, y], intensity[1, y]
        _convert_and_tally(ref, y, to_convert, ref_rows, i_sum, ref_tally)
        _convert_and_tally(dist, y, to_convert, dist_rows, i_difference, dist_tally)
        if wanted & LUMA:
            luma += squared_error(ref_rows.luma, dist_rows.luma, f32(ref_span / dist_span), spare)
        if wanted & CONSTANT_LUMA:
            constant_luma += squared_error(ref_rows.constant_luma, dist_rows.constant_luma, f32(1), spare)
        if wanted & DETAILS:
            _note_levels(ref_rows, dist_rows, ref_gain, dist_gain, details[1, y], details[2, y])
        if wanted & ITP:
            distance += _compare_lms(
                ref_rows.light, dist_rows.light, ref.to_pq, i_sum, i_difference, ref_rows.padded
            )
        if wanted & DETAILS:
            distances = details[0, y]
            for x in range(spare.size):
                distances[x] = spare[x]
    return luma / ref_span**2, constant_luma, distance


@kernel
def render_rows(side: Side, wanted: int, scale: float, offset: float, rows: Rows, out: Floats32) -> None:
    """Fill `out` with offset + scale x one of LUMA, CONSTANT_LUMA, LUMINANCE, and ITP for its I."""
    if wanted == LUMA and side.coded_luma_span:
        scale /= side.coded_luma_span
    values = rows.luma if wanted == LUMA else rows.constant_luma
    for y in range(out.shape[0]):
        convert_row(side, y, wanted, rows, out[y])
        if wanted == ITP:
            long, medium, _ = rows.light
            follow_gentle(long, side.to_pq)
            follow_gentle(medium, side.to_pq)
            for x in range(values.size):
                values[x] = f32(0.5) * (long[x] + medium[x])
        line = out[y]
        for x in range(line.size):
            line[x] = offset + scale * values[x]
