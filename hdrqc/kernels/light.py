"""From a picture's code values to display light, one row at a time.

A row is a (3, width) array that each step rewrites in place, so that it stays in the cache.
"""

from typing import NamedTuple

import numpy as np
from numpy import float32 as f32

from hdrqc.color import sdr, ycbcr
from hdrqc.color.arrays import Floats, Floats32
from hdrqc.kernels.curves import clip, hlg_to_scene_light, power, pq_to_light, sdr_to_relative_light
from hdrqc.kernels.jit import helper, inline
from hdrqc.kernels.samples import Samples, Taps, filter_row, read_filtered_row, read_row

PQ, HLG, SDR, LINEAR = range(4)
NON_CONSTANT, CONSTANT_LUMINANCE, ICTCP = range(3)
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
    to_signal: Floats
    """From codes less their zero to R'G'B', L'M'S' or Y'cCbcCrc."""
    signal_limit: float
    curve: Floats
    """For constant luminance and ICtCp: linear light at even steps of signal up to the limit."""
    unmix: Floats
    """For those too: the chroma gains, or the matrix from LMS to RGB, flattened."""
    needs_display: bool
    """False if the curve gives BT.2020 display light already."""
    to_bt2020: Floats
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


@helper
def mix(row: Floats32, matrix: Floats, low: f32, high: f32) -> None:
    """Multiply each pixel by a matrix, and clip it."""
    m00, m01, m02 = f32(matrix[0, 0]), f32(matrix[0, 1]), f32(matrix[0, 2])
    m10, m11, m12 = f32(matrix[1, 0]), f32(matrix[1, 1]), f32(matrix[1, 2])
    m20, m21, m22 = f32(matrix[2, 0]), f32(matrix[2, 1]), f32(matrix[2, 2])
    first, second, third = row[0], row[1], row[2]
    for x in range(first.size):
        a, b, c = first[x], second[x], third[x]
        first[x] = clip(m00 * a + (m01 * b + m02 * c), low, high)
        second[x] = clip(m10 * a + (m11 * b + m12 * c), low, high)
        third[x] = clip(m20 * a + (m21 * b + m22 * c), low, high)


@inline
def _look_up(curve: Floats, fraction: float) -> float:
    position = clip(fraction, 0.0, 1.0) * (curve.size - 1)
    k = min(int(position), curve.size - 2)
    return float(curve[k] + (position - k) * (curve[k + 1] - curve[k]))


@inline
def _sdr_on_display(scene: float) -> float:
    signal = 4.5 * scene if scene < sdr.BETA else sdr.ALPHA * scene**0.45 - (sdr.ALPHA - 1)
    return float(signal**sdr.GAMMA)


@helper
def _unmix_in_linear_light(row: Floats32, conversion: Conversion) -> None:
    """Constant luminance and ICtCp, in float64.

    Both find a weak channel as the small difference of strong ones, which float32 would lose.
    """
    m, curve, unmix = conversion.to_signal, conversion.curve, conversion.unmix
    scale = 1 / conversion.signal_limit
    for x in range(row.shape[1]):
        a = scale * (m[0, 0] * row[0, x] + m[0, 1] * row[1, x] + m[0, 2] * row[2, x])
        b = scale * (m[1, 0] * row[0, x] + m[1, 1] * row[1, x] + m[1, 2] * row[2, x])
        c = scale * (m[2, 0] * row[0, x] + m[2, 1] * row[1, x] + m[2, 2] * row[2, x])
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
            light = clip(value, 0.0, curve[curve.size - 1])
            row[channel, x] = _sdr_on_display(light) if conversion.transfer == SDR else light


@helper
def _apply_hlg_ootf(row: Floats32, exponent: f32) -> None:
    red, green, blue = row[0], row[1], row[2]
    for x in range(red.size):
        gain = power(f32(_KR) * red[x] + f32(_KG) * green[x] + f32(_KB) * blue[x], exponent)
        red[x], green[x], blue[x] = gain * red[x], gain * green[x], gain * blue[x]


@helper
def read_light(planes: Planes, conversion: Conversion, y: int, padded: Floats32, row: Floats32) -> None:
    """Fill `row` with the BT.2020 R, G and B of line `y`, as fractions of 10,000 cd/m2."""
    read_first_plane(planes, y, row[0])
    _read_chroma(planes.second, planes, y, padded, row[1])
    _read_chroma(planes.third, planes, y, padded, row[2])

    if conversion.model != NON_CONSTANT:
        _unmix_in_linear_light(row, conversion)
    elif conversion.transfer == LINEAR:
        # Negative values stay for now: they stand for colours outside these primaries.
        mix(row, conversion.to_signal, f32(-conversion.signal_limit), f32(conversion.signal_limit))
    else:
        mix(row, conversion.to_signal, f32(0), f32(conversion.signal_limit))
        for channel in range(3):
            if conversion.transfer == PQ:
                pq_to_light(row[channel])
            elif conversion.transfer == HLG:
                hlg_to_scene_light(row[channel])
            else:
                sdr_to_relative_light(row[channel])

    if conversion.needs_display:
        if conversion.to_bt2020.size:
            mix(row, conversion.to_bt2020, f32(0), f32(1e30))
        if conversion.transfer == HLG:
            _apply_hlg_ootf(row, conversion.hlg_exponent)
        gain, black, peak = conversion.gain, conversion.black, conversion.peak
        for channel in range(3):
            light = row[channel]
            for x in range(light.size):
                light[x] = clip(gain * light[x], black, peak)


@helper
def weigh(row: Floats32, scale: f32, out: Floats32) -> None:
    """The BT.2020 sum of three channels: luminance of light, or luma of signals."""
    red, green, blue = row[0], row[1], row[2]
    for x in range(out.size):
        # Written around green, so that a grey pixel keeps its value exactly.
        out[x] = scale * (green[x] + (f32(_KR) * (red[x] - green[x]) + f32(_KB) * (blue[x] - green[x])))
