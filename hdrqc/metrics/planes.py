"""The single-channel planes that kernels read."""

from typing import TYPE_CHECKING

import numpy as np

from hdrqc.color import pu21
from hdrqc.color.arrays import Floats32
from hdrqc.kernels.curves import power
from hdrqc.kernels.jit import kernel
from hdrqc.kernels.steps import LANES
from hdrqc.kernels.vector import Span, step
from hdrqc.metrics.metric import Plane

if TYPE_CHECKING:
    from hdrqc.metrics.pair import Pair

# PQ luma as 10-bit narrow-range codes, brought to 0-255: what makes `pq_psnr` equal FFmpeg's `psnr_y`.
LUMA_SCALE = 876 * 255 / 1023
LUMA_OFFSET = 64 * 255 / 1023


@step(LANES)
def _encode_pu21(values: Span) -> None:
    light = power(values[0].clip(pu21.DARKEST, pu21.BRIGHTEST), pu21.P4)
    ratio = (pu21.P1 + pu21.P2 * light) / (1 + pu21.P3 * light)
    values[0] = (pu21.P7 * (power(ratio, pu21.P5) - pu21.P6)).at_least(0)


@kernel
def _encode_all_pu21(values: Floats32) -> None:
    for x in range(0, values.size, LANES):
        _encode_pu21(x, values)


def _pu21(pair: "Pair", side: int) -> Floats32:
    luminance = pair.luminance(side)
    values = np.pad(luminance.ravel(), (0, -luminance.size % LANES))
    _encode_all_pu21(values)
    return values[: luminance.size].reshape(luminance.shape)


PQ_NCL = Plane(
    name="pq_ncl",
    summary="PQ luma, non-constant luminance: the coded luma of HDR10",
    peak=255,
    make=lambda pair, side: pair.luma(side, constant=False, scale=LUMA_SCALE, offset=LUMA_OFFSET),
)
PQ_CL = Plane(
    name="pq_cl",
    summary="PQ of luminance",
    peak=255,
    make=lambda pair, side: pair.luma(side, constant=True, scale=LUMA_SCALE, offset=LUMA_OFFSET),
)
INTENSITY = Plane(name="i", summary="The I of ICtCp", peak=255, make=lambda pair, side: pair.intensity(side))
PU21 = Plane(name="pu21", summary="PU21 (banding and glare) of luminance", peak=256, make=_pu21)
