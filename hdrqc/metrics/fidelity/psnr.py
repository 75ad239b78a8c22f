"""Peak signal-to-noise ratio."""

import math

import numpy as np

from hdrqc.color.arrays import Floats32
from hdrqc.metrics.metric import Kernel, Metric, Plane
from hdrqc.metrics.pair import Pair
from hdrqc.metrics.planes.luminance import LUMA_SCALE, PQ_CL, PQ_NCL


def decibels(squared_error: float, peak: float) -> float:
    return 10 * math.log10(peak**2 / squared_error) if squared_error else math.inf


def _psnr(ref: Floats32, dist: Floats32, peak: float) -> float:
    difference = ref - dist
    return decibels(float(np.mean(np.square(difference, out=difference), dtype=np.float64)), peak)


def _of_luma(name: str, summary: str, plane: Plane, cost: float) -> Metric:
    def measure(pair: Pair) -> float:
        if pair.display.downscale > 1:
            return _psnr(*pair.plane(plane), plane.peak)
        return decibels(pair.luma_error(plane.name) * LUMA_SCALE**2, plane.peak)

    return Metric(
        name=name,
        same_as=f"psnr@{plane.name}",
        summary=summary,
        measure=measure,
        needs=frozenset({plane.name}),
        heavy=False,
        unit="dB",
        source="BT.2100",
        verified="float64 and colour-science" + ("; FFmpeg's psnr_y" if plane is PQ_NCL else ""),
        cost=cost,
    )


PSNR = Kernel(
    name="psnr",
    summary="Peak signal-to-noise ratio",
    measure=_psnr,
    heavy=False,
    unit="dB",
    source="Common use",
    verified="The PU and T-PT authors' programs",
    cost=0.7,
)
PQ_PSNR = _of_luma("pq_psnr", "PSNR of PQ luma", PQ_NCL, cost=0.1)
PQ_PSNR_CL = _of_luma("pq_psnr_cl", "PSNR of PQ luminance", PQ_CL, cost=0.5)
