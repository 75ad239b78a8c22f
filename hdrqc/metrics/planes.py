"""The single-channel planes that kernels read."""

from typing import TYPE_CHECKING

import numpy as np

from hdrqc.color import pu21
from hdrqc.color.arrays import Floats32
from hdrqc.metrics.metric import Plane

if TYPE_CHECKING:
    from hdrqc.metrics.pair import Pair

# PQ luma as 10-bit narrow-range codes, brought to 0-255: what makes `pq_psnr` equal FFmpeg's `psnr_y`.
LUMA_SCALE = 876 * 255 / 1023
LUMA_OFFSET = 64 * 255 / 1023
_ROWS_AT_ONCE = 32


def _pu21(pair: "Pair", side: int) -> Floats32:
    plane = pair.luminance(side)
    for rows in np.array_split(plane, range(_ROWS_AT_ONCE, len(plane), _ROWS_AT_ONCE)):
        rows[:] = pu21.encode(rows)
    return plane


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
