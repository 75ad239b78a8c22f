"""Constant luminance and ICtCp, whose R, G and B are found from three other lights.

A weak channel is then the small difference of strong ones. Float32 keeps enough of it for all but the
weakest, and those few pixels are done again in float64.
"""

import math

import numpy as np

from hdrqc.color import hlg, ictcp, pq, sdr, ycbcr
from hdrqc.color.arrays import Floats32
from hdrqc.kernels.codes import Planes, Row, chroma_at
from hdrqc.kernels.conversion import CONSTANT_LUMINANCE, HLG, ICTCP, LINEAR, PQ, SDR, Conversion
from hdrqc.kernels.curves import LANES, LEAST, STEEP, follow_gentle, on_curve
from hdrqc.kernels.jit import helper, inline
from hdrqc.kernels.steps import Channels, highest, lowest, weighted
from hdrqc.kernels.sums import count_above
from hdrqc.kernels.vector import ArrayCursor, Vector, step

_KR, _KG, _KB = ycbcr.BT2020
_LMS_TO_RGB = np.linalg.inv(ictcp.RGB_TO_LMS)
_WEAKEST = 2e-3
"""A channel nearer to zero than this share of what it is found from keeps under three digits in float32."""


@step(LANES)
def _from_luminance(row: Channels, table: ArrayCursor, top: Vector, doubts: ArrayCursor) -> None:
    red, luminance, blue = (on_curve(channel, table, STEEP) for channel in row)
    green = weighted((-_KR / _KG, 1 / _KG, -_KB / _KG), red, luminance, blue)
    row[0][0], row[1][0], row[2][0] = red, green.positive_clip(LEAST, top), blue
    doubts[0] = _WEAKEST * luminance - abs(green)


@step(LANES)
def _from_lms(row: Channels, table: ArrayCursor, top: Vector, doubts: ArrayCursor) -> None:
    lms = [on_curve(channel, table, STEEP) for channel in row]
    rgb = [weighted(weights, *lms) for weights in _LMS_TO_RGB.tolist()]
    row[0][0], row[1][0], row[2][0] = (value.positive_clip(LEAST, top) for value in rgb)
    doubts[0] = _WEAKEST * highest(lms) - lowest([abs(value) for value in rgb])


@helper
def unmix_row(conversion: Conversion, row: Row, doubts: Floats32) -> None:
    """Turn a row of signals into relative light. `doubts` is above zero where float32 was too coarse."""
    table, top = conversion.table, conversion.light_limit
    if conversion.model == CONSTANT_LUMINANCE:
        for x in range(0, row[0].size, LANES):
            _from_luminance(x, row, table, top, doubts)
    else:
        for x in range(0, row[0].size, LANES):
            _from_lms(x, row, table, top, doubts)
    if conversion.transfer == SDR:
        for channel in row:
            follow_gentle(channel, conversion.scene_table)


@helper
def _relative_light(transfer: int, is_unmixed: bool, signal: float, limit: float) -> float:
    """The curves of `color`, for one number. No table is exact enough for the weakest channels."""
    signal = min(max(signal, 0.0), limit)
    if transfer == PQ:
        power = signal ** (1 / pq.M2)
        return float((max(power - pq.C1, 0.0) / (pq.C2 - pq.C3 * power)) ** (1 / pq.M1))
    if transfer == HLG:
        return signal * signal / 3 if signal <= 0.5 else (math.exp((signal - hlg.C) / hlg.A) + hlg.B) / 12
    if transfer == LINEAR:
        return signal
    if not is_unmixed:
        return float(signal**sdr.GAMMA)
    return signal / 4.5 if signal < 4.5 * sdr.BETA else ((signal + sdr.ALPHA - 1) / sdr.ALPHA) ** (1 / 0.45)


@inline
def _sdr_on_display(scene: float) -> float:
    signal = 4.5 * scene if scene < sdr.BETA else sdr.ALPHA * scene**0.45 - (sdr.ALPHA - 1)
    return float(signal**sdr.GAMMA)


@helper
def precise_rgb(
    conversion: Conversion, first: float, second: float, third: float
) -> tuple[float, float, float]:
    """Return the relative linear light of one pixel's codes, on its own primaries, in float64."""
    m, transfer, limit = conversion.to_signal, conversion.transfer, conversion.signal_limit
    a = m[0] * first + m[1] * second + m[2] * third + conversion.positive_gains[0] * max(third, 0.0)
    b = m[3] * first + m[4] * second + m[5] * third
    c = m[6] * first + m[7] * second + m[8] * third + conversion.positive_gains[1] * max(second, 0.0)
    is_unmixed = conversion.model >= CONSTANT_LUMINANCE
    if is_unmixed or transfer != LINEAR:
        a = _relative_light(transfer, is_unmixed, a, limit)
        b = _relative_light(transfer, is_unmixed, b, limit)
        c = _relative_light(transfer, is_unmixed, c, limit)
    if not is_unmixed:
        return a, b, c
    red, green, blue = a, (b - _KR * a - _KB * c) / _KG, c
    if conversion.model == ICTCP:
        red = _LMS_TO_RGB[0, 0] * a + _LMS_TO_RGB[0, 1] * b + _LMS_TO_RGB[0, 2] * c
        green = _LMS_TO_RGB[1, 0] * a + _LMS_TO_RGB[1, 1] * b + _LMS_TO_RGB[1, 2] * c
        blue = _LMS_TO_RGB[2, 0] * a + _LMS_TO_RGB[2, 1] * b + _LMS_TO_RGB[2, 2] * c
    top = conversion.light_limit
    red, green, blue = min(max(red, 0.0), top), min(max(green, 0.0), top), min(max(blue, 0.0), top)
    if conversion.transfer == SDR:
        return _sdr_on_display(red), _sdr_on_display(green), _sdr_on_display(blue)
    return red, green, blue


@helper
def redo_weak_pixels(
    planes: Planes, conversion: Conversion, y: int, first: Floats32, doubts: Floats32, row: Row
) -> None:
    """Convert in float64 the pixels of line `y` that `unmix_row` doubted. `first` has its first plane."""
    width = planes.first.width
    if not count_above(doubts[:width], np.float32(0)):
        return
    for left in range(0, width, 8 * LANES):
        right = min(left + 8 * LANES, width)
        if not count_above(doubts[left:right], np.float32(0)):
            continue
        for x in range(left, right):
            if doubts[x] > 0:
                second, third = chroma_at(planes.second, planes, y, x), chroma_at(planes.third, planes, y, x)
                red, green, blue = precise_rgb(conversion, 1.0 * first[x], second, third)
                row[0][x], row[1][x], row[2][x] = red + LEAST, green + LEAST, blue + LEAST
