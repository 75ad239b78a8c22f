"""The single-channel planes that kernels read."""

from collections.abc import Callable
from functools import cache, partial

import numpy as np

from hdrqc.color import hlg, pq, pu08, pu21, tmg2, tpt
from hdrqc.color.arrays import Floats, Floats32
from hdrqc.kernels.transform import Curve
from hdrqc.metrics.filters import median
from hdrqc.metrics.metric import Plane
from hdrqc.metrics.pair import Pair

Encode = Callable[[Floats], Floats]
# PQ luma as 10-bit narrow-range codes, brought to 0-255: what makes `pq_psnr` equal FFmpeg's `psnr_y`.
LUMA_SCALE = 876 * 255 / 1023
LUMA_OFFSET = 64 * 255 / 1023
USUAL_PEAK = 1000.0
"""The display's peak for the relative curves, in cd/m2, unless `display_peak` gives one."""


@cache
def light_curve(encode: Encode) -> Curve:
    """Return a lookup table of `encode`, for light in cd/m2."""
    return Curve.of(encode, 2**14)


def white_of(pair: Pair) -> float:
    return pair.display.display_peak or USUAL_PEAK


@cache
def _hlg_curve(white: float) -> Curve:
    return Curve.of(lambda relative: 255 * hlg.inverse_eotf(relative, white), 1)


def hlg_curve(pair: Pair) -> Curve:
    """Return the inverse HLG EOTF, from a share of the display's white to 0-255."""
    return _hlg_curve(white_of(pair))


def tmg2_curve(pair: Pair) -> Curve:
    """Return the TMG2 curve, from a share of white to 0-255. The reference's luminance alone shapes it."""

    def make() -> Curve:
        white = white_of(pair)
        relative = np.minimum(pair.luminance(0) / np.float32(white), 1)
        middle, deviation = median(relative), float(relative.std(dtype=np.float64))
        return Curve.of(lambda values: 255 * tmg2.encode(values, white, middle, deviation), 1)

    return pair.once("tmg2", make)


def absolute(name: str, summary: str, encode: Encode, peak: float = 0) -> Plane:
    """Return the plane of `encode(luminance)`. Its peak is by default the value at 10,000 cd/m2."""
    return Plane(
        name=name,
        summary=summary,
        peak=peak or float(encode(np.array(pq.PEAK))),
        make=lambda pair, side: pair.encoded_luminance(side, light_curve(encode)),
    )


def _relative(name: str, summary: str, curve: Callable[[Pair], Curve]) -> Plane:
    def make(pair: Pair, side: int) -> Floats32:
        return pair.encoded_luminance(side, curve(pair), 1 / white_of(pair))

    return Plane(name=name, summary=summary, peak=255, make=make)


def _luma(name: str, summary: str, *, constant: bool) -> Plane:
    make = partial(Pair.luma, constant=constant, scale=LUMA_SCALE, offset=LUMA_OFFSET)
    return Plane(name=name, summary=summary, peak=255, make=make)


PQ_NCL = _luma("pq_ncl", "PQ luma, non-constant luminance: the coded luma of HDR10", constant=False)
PQ_CL = _luma("pq_cl", "PQ of luminance", constant=True)
INTENSITY = Plane(name="i", summary="The I of ICtCp", peak=255, make=Pair.intensity)
PLANES = (
    PQ_NCL,
    PQ_CL,
    INTENSITY,
    absolute("pu21", "PU21 (banding and glare) of luminance; Mantiuk and Azimi 2021", pu21.encode, 256),
    absolute("pu08", "PU of luminance, the analytic curve; Aydin et al. 2008", pu08.encode),
    absolute("tpt", "The trained transform of luminance; Ye et al. 2018", tpt.encode),
    _relative("hlg", "The inverse HLG EOTF of luminance", hlg_curve),
    _relative("tmg2", "A power of luminance, adapted to the reference; Sugito et al. 2022", tmg2_curve),
)
