"""Peak signal-to-noise ratio."""

import math
from typing import TYPE_CHECKING

import numpy as np

from hdrqc.color.arrays import Floats32
from hdrqc.metrics.metric import Kernel, Metric
from hdrqc.metrics.planes import LUMA_SCALE

if TYPE_CHECKING:
    from hdrqc.metrics.pair import Pair


def _decibels(squared_error: float, peak: float) -> float:
    return 10 * math.log10(peak**2 / squared_error) if squared_error else math.inf


def _psnr(ref: Floats32, dist: Floats32, peak: float) -> float:
    difference = ref - dist
    return _decibels(float(np.mean(np.square(difference, out=difference), dtype=np.float64)), peak)


def _pq_psnr(pair: "Pair") -> float:
    return _decibels(pair.luma_error("pq_ncl") * LUMA_SCALE**2, 255)


def _pq_psnr_cl(pair: "Pair") -> float:
    return _decibels(pair.luma_error("pq_cl") * LUMA_SCALE**2, 255)


PSNR = Kernel(name="psnr", summary="Peak signal-to-noise ratio", measure=_psnr, heavy=False, unit="dB")
PQ_PSNR = Metric(
    name="pq_psnr",
    same_as="psnr@pq_ncl",
    summary="PSNR of PQ luma",
    measure=_pq_psnr,
    needs=frozenset({"pq_ncl"}),
    heavy=False,
    unit="dB",
)
PQ_PSNR_CL = Metric(
    name="pq_psnr_cl",
    same_as="psnr@pq_cl",
    summary="PSNR of PQ luminance",
    measure=_pq_psnr_cl,
    needs=frozenset({"pq_cl"}),
    heavy=False,
    unit="dB",
)
