"""The single pass over a pair of pictures that feeds the fast metrics, and a like pass over one picture."""

from typing import NamedTuple

import numpy as np
from numpy import float32 as f32

from hdrqc.color import ictcp, ycbcr
from hdrqc.color.arrays import Floats32
from hdrqc.kernels import steps
from hdrqc.kernels.codes import Planes, Row, read_first_plane
from hdrqc.kernels.conversion import NON_CONSTANT, Conversion
from hdrqc.kernels.curves import LANES, follow_gentle
from hdrqc.kernels.jit import helper, kernel
from hdrqc.kernels.light import read_signal, to_light
from hdrqc.kernels.samples import row_of
from hdrqc.kernels.scales import Scales, add_rows, next_rows
from hdrqc.kernels.scratch import aligned_zeros, kept
from hdrqc.kernels.sums import squared_error, total

LUMA, CONSTANT_LUMA, ITP, DETAILS, LUMINANCE, SCALES = 1, 2, 4, 8, 16, 32
"""What a pass can work out; `compare_rows` takes a sum of the first four. DETAILS needs LUMA and ITP.

SCALES, the terms of MS-SSIM, come of a pass with ITP that is given scales to fill.
"""
_SPAN = 876  # Codes from black to white in narrow-range 10-bit luma.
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
    spare: Row
    """Longer, by the margins of a row of chroma."""
    luma: Floats32
    constant_luma: Floats32
    levels: Floats32
    """A vector of sums, and one of peaks."""


class RowStats(NamedTuple):
    """Statistics of each row, which a pass with ITP gathers so that the checks need no pass of their own."""

    luma: Floats32
    """The sum of the codes of luma, less their zero."""
    light: Floats32
    peak: Floats32
    """The sum, and the highest, of the light levels: the largest of each pixel's R, G and B."""


def new_row_stats(height: int) -> RowStats:
    return RowStats(np.zeros(height, f32), np.zeros(height, f32), np.zeros(height, f32))


def scratch_rows(width: int, side: int = 0) -> Rows:
    return kept(f"rows{side}", _new_rows, width)


def _new_rows(width: int) -> Rows:
    size = -(-width // LANES) * LANES
    # A margin after each row also keeps rows of 1,024 or 2,048 from competing for the same cache lines.
    block = aligned_zeros(9, size + LANES)
    red, green, blue, luma, constant_luma = block[:5, :size]
    spare, levels = (block[5], block[6], block[7]), block[8, : 2 * LANES]
    return Rows((red, green, blue), spare, luma, constant_luma, levels)


@helper
def convert_row(side: Side, y: int, wanted: int, rows: Rows, target: Floats32) -> float:
    """Fill what is wanted of `rows`. Luma stays in codes if it is coded.

    ITP leaves linear LMS in `light`, fills `levels`, and returns the sum of the codes of luma.
    """
    conversion, size = side.conversion, rows.luma.size
    if side.coded_luma_span:
        wanted &= ~LUMA
    if not wanted:
        read_first_plane(side.planes, y, rows.luma)
        return 0.0
    read_signal(side.planes, conversion, y, rows.spare, rows.luma, rows.light)
    codes = total(rows.luma)
    for x in range(rows.levels.size):
        rows.levels[x] = 0
    # To be fetched on the way: the next rows of codes, and `target`, the row of I to be written.
    luma, chroma = side.planes.first, side.planes.second if y % 2 else side.planes.third
    luma_soon = row_of(luma, min(y + 1, luma.height - 1), f32)
    chroma_soon = row_of(chroma, min(y * chroma.height // luma.height + 2, chroma.height - 1), f32)
    soon = luma_soon, chroma_soon, target
    is_plain_pq = conversion.model <= NON_CONSTANT and not conversion.needs_display
    if is_plain_pq and wanted & LUMA:  # The row holds the very R'G'B' that luma is made of.
        for x in range(0, size, LANES):
            steps.pq_to_luma(x, rows.light, rows.luma)
        wanted &= ~LUMA
        if not wanted:
            return codes
    if is_plain_pq and wanted == ITP:
        for x in range(0, size, LANES):
            steps.pq_to_lms(x, rows.light, conversion.table, (rows.levels, -x), soon)
        return codes
    to_light(conversion, rows.light, rows.spare[0])
    if wanted & (CONSTANT_LUMA | LUMINANCE):
        for x in range(0, size, LANES):
            steps.weigh(x, rows.light, rows.constant_luma)
    if wanted & CONSTANT_LUMA:
        follow_gentle(rows.constant_luma, side.to_pq)
    if wanted & LUMA:
        for x in range(0, size, LANES):
            steps.rgb_to_luma_and_lms(x, rows.light, side.to_pq, rows.luma, (rows.levels, -x), soon)
    elif wanted & ITP:
        for x in range(0, size, LANES):
            steps.rgb_to_lms(x, rows.light, (rows.levels, -x), soon)
    return codes


@helper
def note_row_stats(codes: float, levels: Floats32, stats: RowStats, y: int) -> None:
    light = peak = f32(0)
    for x in range(LANES):
        light, peak = light + levels[x], max(peak, levels[LANES + x])
    stats.luma[y], stats.light[y], stats.peak[y] = codes, light, peak


@helper
def to_signals(lms: Row, to_pq: Floats32, out: Row, needed_soon: tuple[Floats32, ...]) -> None:
    """Turn a row of linear LMS into L', M' and S'. A loop that did more would wait for its own results."""
    for x in range(0, lms[0].size, LANES):
        steps.lms_to_signal(x, lms, to_pq, out, needed_soon)


@helper
def compare_signals(ref: Row, dist: Row, width: int, distances: Floats32, scales: Scales) -> float:
    """Add a row of 255 x I to the scales, and return the sum of its distances in ITP."""
    i_sum, i_difference = next_rows(scales)
    for x in range(0, width, LANES):
        steps.compare_signals(x, ref, dist, i_sum, i_difference, distances)
    distance = total(distances[:width])
    add_rows(scales)
    return distance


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
    scales: Scales,
    details: Floats32,
    ref_stats: RowStats,
    dist_stats: RowStats,
) -> tuple[float, float, float]:
    """Sum the squared errors of luma and of constant luma, in PQ signal, and the distances in ITP.

    With ITP, the row statistics are filled, and `scales` receive 255 x I.
    With DETAILS, `details` receives the distance, the reference's luminance, and the rise in 10-bit luma.
    """
    ref_span, dist_span = ref.coded_luma_span or 1.0, dist.coded_luma_span or 1.0
    luma = constant_luma = distance = 0.0
    width, spare = ref.planes.first.width, ref_rows.spare[0]
    ref_gain, dist_gain, to_convert = f32(_SPAN / ref_span), f32(_SPAN / dist_span), wanted & ~DETAILS
    for y in range(ref.planes.first.height):
        i_sum, i_difference = next_rows(scales)
        ref_codes = convert_row(ref, y, to_convert, ref_rows, i_sum)
        dist_codes = convert_row(dist, y, to_convert, dist_rows, i_difference)
        if wanted & LUMA:
            luma += squared_error(ref_rows.luma[:width], dist_rows.luma, f32(ref_span / dist_span))
        if wanted & CONSTANT_LUMA:
            constant_luma += squared_error(ref_rows.constant_luma[:width], dist_rows.constant_luma, f32(1))
        if wanted & DETAILS:
            _note_levels(ref_rows, dist_rows, ref_gain, dist_gain, details[1, y], details[2, y])
        if wanted & ITP:
            note_row_stats(ref_codes, ref_rows.levels, ref_stats, y)
            note_row_stats(dist_codes, dist_rows.levels, dist_stats, y)
            to_signals(dist_rows.light, ref.to_pq, dist_rows.light, ())
            to_signals(ref_rows.light, ref.to_pq, ref_rows.light, ())
            distance += compare_signals(ref_rows.light, dist_rows.light, width, spare, scales)
        if wanted & DETAILS:
            distances = details[0, y]
            for x in range(width):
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
