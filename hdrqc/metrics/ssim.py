"""SSIM (Wang, Bovik, Sheikh and Simoncelli, 2004) and MS-SSIM (Wang, Simoncelli and Bovik, 2003)."""

import math

import numpy as np

from hdrqc.color.arrays import Floats32
from hdrqc.kernels import ssim
from hdrqc.metrics.metric import Kernel, Metric
from hdrqc.metrics.planes import INTENSITY
from hdrqc.metrics.scratch import scratch

WEIGHTS = (0.0448, 0.2856, 0.3001, 0.2363, 0.1333)


def _scales(width: int, height: int) -> int:
    return sum(min(width, height) >= ssim.WINDOW << scale for scale in range(len(WEIGHTS)))


def _too_small(ref: Floats32, dist: Floats32) -> float | None:
    return 1.0 if np.array_equal(ref, dist) else None


def _ssim(ref: Floats32, dist: Floats32, peak: float) -> float | None:
    if min(ref.shape) < ssim.WINDOW:
        return _too_small(ref, dist)
    return ssim.mean_similarity(ref, dist, peak)


def _msssim(ref: Floats32, dist: Floats32, peak: float) -> float | None:
    weights = WEIGHTS[: _scales(*ref.shape)]
    if not weights:
        return _too_small(ref, dist)
    means = []
    for scale in range(1, len(weights)):
        halves = scratch(f"msssim{scale}", (2, (ref.shape[0] + 1) // 2, (ref.shape[1] + 1) // 2))
        means.append(ssim.mean_similarity(ref, dist, peak, halves))
        ref, dist = halves
    means.append(ssim.mean_similarity(ref, dist, peak))
    # Wang's five weights sum to 1.0001 and are used as they are.
    total = 1.0 if weights == WEIGHTS else sum(weights)
    return math.prod(
        min(max(mean, 0.0), 1.0) ** (weight / total) for mean, weight in zip(means, weights, strict=True)
    )


def _caveat(width: int, height: int) -> str | None:
    scales = _scales(width, height)
    if scales in (0, len(WEIGHTS)):
        return None
    return f"a {width}x{height} picture fits only {scales} of the 5 scales, so its scores are not comparable"


SSIM = Kernel(name="ssim", summary="Structural similarity", measure=_ssim, heavy=False)
MSSSIM = Kernel(name="msssim", summary="Multi-scale SSIM", measure=_msssim, heavy=False, size_caveat=_caveat)
ICTCP_MSSSIM: Metric = MSSSIM.on(INTENSITY, name="ictcp_msssim", summary="MS-SSIM of the I of ICtCp")
