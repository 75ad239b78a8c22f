"""From a picture's code values to display light, one row at a time.

A row is three arrays, padded to whole vectors, that each step rewrites in place within the cache.
"""

from typing import NamedTuple

import numpy as np
from numpy import float32 as f32

from hdrqc.color import sdr, ycbcr
from hdrqc.color.arrays import Floats, Floats32
from hdrqc.kernels import steps
from hdrqc.kernels.jit import helper, inline
from hdrqc.kernels.samples import Samples, Taps, filter_row, read_filtered_row, read_row
from hdrqc.kernels.steps import LANES

Row = tuple[Floats32, Floats32, Floats32]
Matrix = tuple[float, ...]
"""Nine numbers, row by row."""

PQ, HLG, SDR, LINEAR = range(4)
RGB, NON_CONSTANT, CONSTANT_LUMINANCE, ICTCP = range(4)
CHROMA_MARGIN = 2
"""Samples of scratch space on each side of a chroma row, for its repeated edges."""

_KR, _KG, _KB = ycbcr.BT2020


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


class Conversion(NamedTuple):
    """How a signal becomes display light."""

    model: int
    transfer: int
    to_signal: Matrix
    """From codes less their zero to R'G'B', L'M'S' or Y'cCbcCrc."""
    signal_floor: float
    signal_limit: float
    curve: Floats
    """For constant luminance and ICtCp: linear light at even steps of signal up to the limit."""
    unmix: Floats
    """For those too: the chroma gains, or the matrix from LMS to RGB, flattened."""
    needs_display: bool
    """False if the curve gives BT.2020 display light already."""
    is_bt2020: bool
    to_bt2020: Matrix
    hlg_exponent: f32
    gain: f32
    black: f32
    peak: f32


@helper
def _double(padded: Floats32, positions: Floats32, out: Floats32) -> None:
    """Interpolate two luma positions for each chroma sample."""
    even_start, odd_start = np.floor(positions[0]), np.floor(positions[1])
    even_share, odd_share = positions[0] - even_start, positions[1] - odd_start
    even, odd = padded[CHROMA_MARGIN + int(even_start) :], padded[CHROMA_MARGIN + int(odd_start) :]
    pairs = out.size // 2
    if even_share == 0 and odd_share == 0.5:  # Left siting: nearly all video.
        for x in range(pairs):
            out[2 * x], out[2 * x + 1] = even[x], f32(0.5) * (odd[x] + odd[x + 1])
    else:
        for x in range(pairs):
            out[2 * x] = even[x] + even_share * (even[x + 1] - even[x])
            out[2 * x + 1] = odd[x] + odd_share * (odd[x + 1] - odd[x])
    if out.size % 2:
        out[2 * pairs] = even[pairs] + even_share * (even[pairs + 1] - even[pairs])


@helper
def _read_chroma(plane: Samples, planes: Planes, y: int, padded: Floats32, out: Floats32) -> None:
    if planes.columns.sources.shape[1] == 1:
        read_filtered_row(plane, planes.rows, y, planes.other_zero, out)
        return
    row = padded[CHROMA_MARGIN : CHROMA_MARGIN + plane.width]
    read_filtered_row(plane, planes.rows, y, planes.other_zero, row)
    if planes.doubling.size:
        for k in range(CHROMA_MARGIN):
            padded[k] = row[0]
            padded[CHROMA_MARGIN + plane.width + k] = row[plane.width - 1]
        _double(padded, planes.doubling, out)
    else:
        filter_row(row, planes.columns, out)


@helper
def read_first_plane(planes: Planes, y: int, out: Floats32) -> None:
    read_row(planes.first, y, planes.first_zero, f32(1), y < 0, out)


@inline
def _look_up(curve: Floats, fraction: float) -> float:
    position = min(max(fraction, 0.0), 1.0) * (curve.size - 1)
    k = min(int(position), curve.size - 2)
    return float(curve[k] + (position - k) * (curve[k + 1] - curve[k]))


@inline
def _sdr_on_display(scene: float) -> float:
    signal = 4.5 * scene if scene < sdr.BETA else sdr.ALPHA * scene**0.45 - (sdr.ALPHA - 1)
    return float(signal**sdr.GAMMA)


@helper
def _unmix_in_linear_light(row: Row, conversion: Conversion) -> None:
    """Constant luminance and ICtCp, in float64.

    Both find a weak channel as the small difference of strong ones, which float32 would lose.
    """
    m, curve, unmix = conversion.to_signal, conversion.curve, conversion.unmix
    scale = 1 / conversion.signal_limit
    for x in range(row[0].size):
        a = scale * (m[0] * row[0][x] + m[1] * row[1][x] + m[2] * row[2][x])
        b = scale * (m[3] * row[0][x] + m[4] * row[1][x] + m[5] * row[2][x])
        c = scale * (m[6] * row[0][x] + m[7] * row[1][x] + m[8] * row[2][x])
        if conversion.model == ICTCP:
            a, b, c = _look_up(curve, a), _look_up(curve, b), _look_up(curve, c)
            red = unmix[0] * a + unmix[1] * b + unmix[2] * c
            green = unmix[3] * a + unmix[4] * b + unmix[5] * c
            blue = unmix[6] * a + unmix[7] * b + unmix[8] * c
        else:
            blue = _look_up(curve, a + b * (unmix[0] if b <= 0 else unmix[1]))
            red = _look_up(curve, a + c * (unmix[2] if c <= 0 else unmix[3]))
            green = (_look_up(curve, a) - _KR * red - _KB * blue) / _KG
        for channel, value in enumerate((red, green, blue)):
            light = min(max(value, 0.0), curve[curve.size - 1])
            row[channel][x] = _sdr_on_display(light) if conversion.transfer == SDR else light


@helper
def _linearise(channel: Floats32, transfer: int) -> None:
    if transfer == PQ:
        for x in range(0, channel.size, LANES):
            steps.pq_to_light(x, channel)
    elif transfer == HLG:
        for x in range(0, channel.size, LANES):
            steps.hlg_to_scene_light(x, channel)
    elif transfer == SDR:
        for x in range(0, channel.size, LANES):
            steps.sdr_to_relative_light(x, channel)


@helper
def read_light(planes: Planes, conversion: Conversion, y: int, padded: Floats32, row: Row) -> None:
    """Fill `row` with the BT.2020 R, G and B of line `y`, as fractions of 10,000 cd/m2."""
    width, size = planes.first.width, row[0].size
    low, limit = conversion.signal_floor, conversion.signal_limit
    read_first_plane(planes, y, row[0])
    _read_chroma(planes.second, planes, y, padded, row[1][:width])
    _read_chroma(planes.third, planes, y, padded, row[2][:width])
    for channel in row:
        for x in range(width, size):
            channel[x] = 0  # Or the padding would shrink from row to row, into slow denormal numbers.

    if conversion.model in (CONSTANT_LUMINANCE, ICTCP):
        _unmix_in_linear_light(row, conversion)
    else:
        if conversion.model == NON_CONSTANT:
            for x in range(0, size, LANES):
                steps.ycbcr_to_rgb(x, row, conversion.to_signal, low, limit)
        else:
            for x in range(0, size, LANES):
                steps.mix(x, row, conversion.to_signal, low, limit)
        for channel in row:
            _linearise(channel, conversion.transfer)

    if not conversion.is_bt2020:
        for x in range(0, size, LANES):
            steps.mix(x, row, conversion.to_bt2020, 0.0, 1e30)
    if conversion.transfer == HLG:
        for x in range(0, size, LANES):
            steps.apply_hlg_ootf(x, row, conversion.hlg_exponent)
    if conversion.needs_display:
        for x in range(0, size, LANES):
            steps.show_on_display(x, row, conversion.gain, conversion.black, conversion.peak)
