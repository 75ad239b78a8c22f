"""The one pass over a pair of pictures that feeds the fast metrics, and its one-picture twin."""

from typing import NamedTuple

import numpy as np
from numpy import float32 as f32

from hdrqc.color import ictcp
from hdrqc.color.arrays import Floats32
from hdrqc.kernels.curves import light_to_pq
from hdrqc.kernels.jit import helper, kernel
from hdrqc.kernels.light import CHROMA_MARGIN, Conversion, Planes, mix, read_first_plane, read_light, weigh
from hdrqc.kernels.sums import squared_error, total

LUMA, CONSTANT_LUMA, ITP, LUMINANCE = 1, 2, 4, 8
"""What a pass can work out; `compare_rows` takes a sum of the first three."""

_RGB_TO_LMS = ictcp.RGB_TO_LMS
_T_L, _T_M, _T_S = ictcp.LMS_TO_ITP[1].astype(f32)
_P_L, _P_M, _P_S = ictcp.LMS_TO_ITP[2].astype(f32)


class Side(NamedTuple):
    """One picture, ready for a pass."""

    planes: Planes
    conversion: Conversion
    coded_luma_span: float
    """Codes from black to white if the first plane is PQ BT.2020 luma as it stands; else 0."""


class Rows(NamedTuple):
    """Scratch space for one picture's current row."""

    light: Floats32
    signal: Floats32
    luma: Floats32
    constant_luma: Floats32
    padded: Floats32


def scratch_rows(width: int) -> Rows:
    wide, narrow = np.zeros((2, 3, width), f32), np.zeros((2, width), f32)
    return Rows(wide[0], wide[1], narrow[0], narrow[1], np.zeros(width + 2 * CHROMA_MARGIN, f32))


@helper
def _convert_row(side: Side, y: int, wanted: int, rows: Rows) -> None:
    """Fill what is wanted of `rows`. Luma stays in codes if it is coded; ITP leaves L'M'S' in `light`."""
    if wanted & LUMA and side.coded_luma_span:
        read_first_plane(side.planes, y, rows.luma)
        wanted &= ~LUMA
    if not wanted:
        return
    read_light(side.planes, side.conversion, y, rows.padded, rows.light)
    if wanted & LUMA:
        for channel in range(3):
            light, signal = rows.light[channel], rows.signal[channel]
            for x in range(light.size):
                signal[x] = light[x]
            light_to_pq(signal)
        weigh(rows.signal, f32(1), rows.luma)
    if wanted & CONSTANT_LUMA:
        weigh(rows.light, f32(1), rows.constant_luma)
        light_to_pq(rows.constant_luma)
    if wanted & ITP:
        mix(rows.light, _RGB_TO_LMS, f32(0), f32(2))
        for channel in range(3):
            light_to_pq(rows.light[channel])


@helper
def _itp_distance(a: Floats32, b: Floats32, spare: Floats32) -> float:
    a_long, a_medium, a_short, b_long, b_medium, b_short = a[0], a[1], a[2], b[0], b[1], b[2]
    for x in range(a_long.size):
        long, medium, short = a_long[x] - b_long[x], a_medium[x] - b_medium[x], a_short[x] - b_short[x]
        i = f32(0.5) * (long + medium)
        t = _T_L * long + _T_M * medium + _T_S * short
        p = _P_L * long + _P_M * medium + _P_S * short
        spare[x] = np.sqrt(i * i + t * t + p * p)
    return total(spare[: a_long.size])


@helper
def _store_intensity(lms: Floats32, out: Floats32) -> None:
    long, medium = lms[0], lms[1]
    for x in range(out.size):
        out[x] = f32(255 / 2) * (long[x] + medium[x])


@kernel
def compare_rows(
    ref: Side, dist: Side, wanted: int, ref_rows: Rows, dist_rows: Rows, ref_i: Floats32, dist_i: Floats32
) -> tuple[float, float, float]:
    """Sum the squared errors of luma and of constant luma, in PQ signal, and the distances in ITP.

    With ITP, `ref_i` and `dist_i` receive 255 x the I of ICtCp: all that leaves the cache.
    """
    ref_span, dist_span = ref.coded_luma_span or 1.0, dist.coded_luma_span or 1.0
    luma = constant_luma = distance = 0.0
    spare = ref_rows.padded
    for y in range(ref.planes.first.height):
        _convert_row(ref, y, wanted, ref_rows)
        _convert_row(dist, y, wanted, dist_rows)
        if wanted & LUMA:
            luma += squared_error(ref_rows.luma, dist_rows.luma, f32(ref_span / dist_span), spare)
        if wanted & CONSTANT_LUMA:
            constant_luma += squared_error(ref_rows.constant_luma, dist_rows.constant_luma, f32(1), spare)
        if wanted & ITP:
            distance += _itp_distance(ref_rows.light, dist_rows.light, spare)
            _store_intensity(ref_rows.light, ref_i[y])
            _store_intensity(dist_rows.light, dist_i[y])
    return luma / ref_span**2, constant_luma, distance


@kernel
def render_rows(side: Side, wanted: int, scale: float, offset: float, rows: Rows, out: Floats32) -> None:
    """Fill `out` with offset + scale x one of LUMA, CONSTANT_LUMA and LUMINANCE."""
    if wanted == LUMA and side.coded_luma_span:
        scale /= side.coded_luma_span
    values = rows.constant_luma if wanted == CONSTANT_LUMA else rows.luma
    for y in range(out.shape[0]):
        _convert_row(side, y, wanted, rows)
        if wanted == LUMINANCE:
            weigh(rows.light, f32(1), values)
        line = out[y]
        for x in range(line.size):
            line[x] = offset + scale * values[x]
