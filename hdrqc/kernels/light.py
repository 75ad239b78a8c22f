"""From a picture's code values to display light, one row at a time.

A row is three arrays, padded to whole vectors, that each step rewrites in place within the cache.
"""

from typing import NamedTuple

import numpy as np
from numpy import float32 as f32

from hdrqc.color import sdr, ycbcr
from hdrqc.color.arrays import Floats, Floats32
from hdrqc.kernels import steps
from hdrqc.kernels.curves import LANES
from hdrqc.kernels.jit import helper, inline
from hdrqc.kernels.samples import Samples, Taps, filter_row, read_filtered_row, read_row, row_of
from hdrqc.kernels.steps import LEAST

Row = tuple[Floats32, Floats32, Floats32]
Matrix = tuple[float, ...]
"""Nine numbers, row by row."""

PQ, HLG, SDR, LINEAR = range(4)
RGB, NON_CONSTANT, CONSTANT_LUMINANCE, ICTCP = range(4)
BRIGHTEST_SCENE = 7.0
"""Above any HLG scene light, super-white and on whatever real primaries."""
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
    is_usual: bool
    """Two-byte luma in whole vectors, and bilinear chroma on every even column: nearly all HDR video."""


class Conversion(NamedTuple):
    """How a signal becomes display light."""

    model: int
    transfer: int
    to_signal: Matrix
    """From codes less their zero to R'G'B', L'M'S' or Y'cCbcCrc."""
    signal_floor: float
    signal_limit: float
    table: Floats32
    """From signal to relative linear light, or for HLG to scene light."""
    curve: Floats
    """The same in float64, at even steps of sqrt(signal / limit). Unmixed SDR has the camera's curve."""
    unmix: Floats
    """For constant luminance, the chroma gains; for ICtCp, the matrix from LMS to RGB, flattened."""
    needs_display: bool
    """False if the curve gives BT.2020 display light already."""
    is_bt2020: bool
    to_bt2020: Matrix
    hlg_exponent: float
    hlg_table: Floats32
    """From scene luminance to its gain on the display."""
    gain: float
    black: float
    peak: float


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


@inline
def _look_up(curve: Floats, fraction: float) -> float:
    position = np.sqrt(min(max(fraction, 0.0), 1.0)) * (curve.size - 1)
    k = min(int(position), curve.size - 2)
    return float(curve[k] + (position - k) * (curve[k + 1] - curve[k]))


@inline
def _sdr_on_display(scene: float) -> float:
    signal = 4.5 * scene if scene < sdr.BETA else sdr.ALPHA * scene**0.45 - (sdr.ALPHA - 1)
    return float(signal**sdr.GAMMA)


@helper
def precise_rgb(
    conversion: Conversion, first: float, second: float, third: float
) -> tuple[float, float, float]:
    """Return the relative linear light of one pixel's codes, on its own primaries, in float64."""
    m, curve, unmix = conversion.to_signal, conversion.curve, conversion.unmix
    a = m[0] * first + m[1] * second + m[2] * third
    b = m[3] * first + m[4] * second + m[5] * third
    c = m[6] * first + m[7] * second + m[8] * third
    limit = conversion.signal_limit
    if conversion.model == CONSTANT_LUMINANCE:
        blue = _look_up(curve, (a + b * (unmix[0] if b <= 0 else unmix[1])) / limit)
        red = _look_up(curve, (a + c * (unmix[2] if c <= 0 else unmix[3])) / limit)
        green = (_look_up(curve, a / limit) - _KR * red - _KB * blue) / _KG
    elif conversion.model == ICTCP:
        a, b, c = _look_up(curve, a / limit), _look_up(curve, b / limit), _look_up(curve, c / limit)
        red = unmix[0] * a + unmix[1] * b + unmix[2] * c
        green = unmix[3] * a + unmix[4] * b + unmix[5] * c
        blue = unmix[6] * a + unmix[7] * b + unmix[8] * c
    elif conversion.transfer == LINEAR:
        return a, b, c
    else:
        return _look_up(curve, a / limit), _look_up(curve, b / limit), _look_up(curve, c / limit)
    top = curve[curve.size - 1]
    red, green, blue = min(max(red, 0.0), top), min(max(green, 0.0), top), min(max(blue, 0.0), top)
    if conversion.transfer == SDR:
        return _sdr_on_display(red), _sdr_on_display(green), _sdr_on_display(blue)
    return red, green, blue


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
def to_signal(conversion: Conversion, row: Row) -> None:
    """Turn a row of codes into R'G'B'. Constant luminance and ICtCp go straight on to relative light."""
    size, low, limit = row[0].size, conversion.signal_floor, conversion.signal_limit
    if conversion.model == NON_CONSTANT:
        for x in range(0, size, LANES):
            steps.ycbcr_to_rgb(x, row, conversion.to_signal, low, limit)
    elif conversion.model == RGB:
        for x in range(0, size, LANES):
            steps.mix(x, row, conversion.to_signal, low, limit)
    else:  # Both find a weak channel as the small difference of strong ones, which float32 would lose.
        for x in range(size):
            red, green, blue = precise_rgb(conversion, 1.0 * row[0][x], 1.0 * row[1][x], 1.0 * row[2][x])
            row[0][x], row[1][x], row[2][x] = red + LEAST, green + LEAST, blue + LEAST


@inline
def read_signal(
    planes: Planes, conversion: Conversion, y: int, spare: Row, first: Floats32, row: Row
) -> None:
    """Do `read_codes` and `to_signal`, in one pass if possible. `first` keeps the first plane's codes."""
    # Following the curve in this loop too would spill registers, and is slower.
    if planes.is_usual and conversion.model == NON_CONSTANT and conversion.transfer != LINEAR:
        read_narrow_chroma(planes.second, planes.rows, y, planes.other_zero, spare[0])
        read_narrow_chroma(planes.third, planes.rows, y, planes.other_zero, spare[1])
        luma, m, limit = row_of(planes.first, y, np.uint16), conversion.to_signal, conversion.signal_limit
        for x in range(0, first.size, LANES):
            at = CHROMA_MARGIN - x // 2
            steps.cosited_to_rgb(
                x, luma, planes.first_zero, ((spare[0], at), (spare[1], at)), m, limit, first, row
            )
        return
    read_codes(planes, y, spare[0], row)
    codes = row[0]
    for x in range(first.size):
        first[x] = codes[x]
    to_signal(conversion, row)


@helper
def to_light(conversion: Conversion, row: Row, spare: Floats32) -> None:
    """Turn a row from `to_signal` into BT.2020 R, G and B, as fractions of 10,000 cd/m2, all above zero."""
    size, is_hlg = row[0].size, conversion.transfer == HLG
    needs_curve = conversion.model <= NON_CONSTANT and conversion.transfer != LINEAR
    if needs_curve:
        for x in range(0, size, LANES):
            steps.signal_to_light(x, row, conversion.table, spare)
    if not conversion.is_bt2020:
        for x in range(0, size, LANES):
            steps.mix(x, row, conversion.to_bt2020, LEAST, BRIGHTEST_SCENE if is_hlg else 1e30)
    gain, black, peak = conversion.gain, conversion.black, conversion.peak
    if is_hlg:
        if not (needs_curve and conversion.is_bt2020):
            for x in range(0, size, LANES):
                steps.weigh(x, row, spare)
        for x in range(0, size, LANES):
            steps.show_scene(x, row, spare, conversion.hlg_table, gain, black, peak)
    elif conversion.needs_display:
        for x in range(0, size, LANES):
            steps.show_on_display(x, row, gain, black, peak)
