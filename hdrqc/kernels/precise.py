"""A float64 check on the fused pass, for errors so small that float32's rounding could bias them."""

from hdrqc.color import pq, ycbcr
from hdrqc.kernels.codes import read_codes
from hdrqc.kernels.conversion import HLG
from hdrqc.kernels.fused import CONSTANT_LUMA, LUMA, Rows, Side, convert_row
from hdrqc.kernels.jit import helper, inline, kernel
from hdrqc.kernels.unmix import precise_rgb

_KR, _KG, _KB = ycbcr.BT2020
_GRID = 24  # About this many pixels are sampled along each side.
_ROUNDING = 3e-6  # In PQ signal. Smaller differences are float32's rounding, and say nothing of the rest.


@inline
def _to_pq(light: float) -> float:
    power = light**pq.M1
    return float(((pq.C1 + pq.C2 * power) / (1 + pq.C3 * power)) ** pq.M2)


@helper
def _luma(side: Side, wanted: int, rows: Rows, x: int) -> float:
    """Return the PQ luma, or constant luma, of pixel `x` of a row of codes, in float64."""
    conversion, (first, second, third) = side.conversion, rows.light
    if wanted == LUMA and side.coded_luma_span:
        return float(first[x] / side.coded_luma_span)
    r, g, b = precise_rgb(conversion, 1.0 * first[x], 1.0 * second[x], 1.0 * third[x])
    m, gain, black, peak = conversion.to_bt2020, conversion.gain, conversion.black, conversion.peak
    red, green = max(m[0] * r + m[1] * g + m[2] * b, 0.0), max(m[3] * r + m[4] * g + m[5] * b, 0.0)
    blue = max(m[6] * r + m[7] * g + m[8] * b, 0.0)
    if conversion.transfer == HLG:
        gain *= max(_KR * red + _KG * green + _KB * blue, 1e-30) ** conversion.hlg_exponent
    red = min(max(gain * red, black), peak)
    green = min(max(gain * green, black), peak)
    blue = min(max(gain * blue, black), peak)
    if wanted == LUMA:
        return _KR * _to_pq(red) + _KG * _to_pq(green) + _KB * _to_pq(blue)
    return _to_pq(_KR * red + _KG * green + _KB * blue)


@kernel
def rounding_correction(ref: Side, dist: Side, wanted: int, ref_rows: Rows, dist_rows: Rows) -> float:
    """Return the true squared error of LUMA or CONSTANT_LUMA over the fused pass's, on a grid of pixels.

    Rounding cancels out over a natural picture, and this is 1. Over a flat one it does not, but there
    all pixels err alike, so a sample is enough.
    """
    height, width = ref.planes.first.height, ref.planes.first.width
    fast = precise = 0.0
    for y in range(0, height, height // _GRID | 1):
        for side, rows in ((ref, ref_rows), (dist, dist_rows)):
            convert_row(side, y, wanted, rows, rows.luma)
            read_codes(side.planes, y, rows.spare[0], rows.light)
        for x in range(0, width, width // _GRID | 1):
            if wanted == CONSTANT_LUMA:
                difference = 1.0 * ref_rows.constant_luma[x] - dist_rows.constant_luma[x]
            else:
                difference = ref_rows.luma[x] / (ref.coded_luma_span or 1.0)
                difference -= dist_rows.luma[x] / (dist.coded_luma_span or 1.0)
            if abs(difference) > _ROUNDING:
                fast += difference**2
                precise += (_luma(ref, wanted, ref_rows, x) - _luma(dist, wanted, dist_rows, x)) ** 2
    return precise / fast if fast else 1.0
