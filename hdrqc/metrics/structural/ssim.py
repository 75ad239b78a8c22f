"""SSIM (Wang, Bovik, Sheikh and Simoncelli, 2004) and MS-SSIM (Wang, Simoncelli and Bovik, 2003)."""

import math
from dataclasses import replace
from functools import partial

import numpy as np

from hdrqc.color.arrays import Floats32
from hdrqc.kernels.scratch import scratch
from hdrqc.kernels.ssim import mean_similarity
from hdrqc.kernels.window import WINDOW
from hdrqc.metrics.metric import Kernel
from hdrqc.metrics.pair import Pair
from hdrqc.metrics.planes.luminance import INTENSITY

WEIGHTS = (0.0448, 0.2856, 0.3001, 0.2363, 0.1333)


def _scales(width: int, height: int) -> int:
    return sum(min(width, height) >= WINDOW << scale for scale in range(len(WEIGHTS)))


def _sum_and_difference(ref: Floats32, dist: Floats32) -> Floats32:
    planes = scratch("ssim", (2, *ref.shape))
    np.add(ref, dist, out=planes[0])
    np.subtract(ref, dist, out=planes[1])
    return planes


def _similarity(planes: Floats32, peak: float, most_scales: int) -> float | None:
    weights = WEIGHTS[: min(most_scales, _scales(*planes.shape[1:]))]
    if not weights:
        return None if planes[1].any() else 1.0
    means = []
    for scale in range(1, len(weights)):
        halves = scratch(f"ssim{scale}", (2, *((side + 1) // 2 for side in planes.shape[1:])))
        means.append(mean_similarity(planes, peak, halves))
        planes = halves
    means.append(mean_similarity(planes, peak))
    if most_scales == 1:
        return min(means[0], 1.0)
    # Wang's five weights sum to 1.0001 and are used as they are.
    total = 1.0 if weights == WEIGHTS else sum(weights)
    return float(math.prod(min(max(m, 0.0), 1.0) ** (w / total) for m, w in zip(means, weights, strict=True)))


def _caveat(width: int, height: int) -> str | None:
    scales = _scales(width, height)
    if scales in (0, len(WEIGHTS)):
        return None
    return f"a {width}x{height} picture fits only {scales} of the 5 scales, so its scores are not comparable"


def _of_intensity(pair: Pair) -> float | None:
    if pair.display.downscale > 1:
        return MSSSIM.score(pair, INTENSITY)
    return _similarity(pair.intensity_sum_and_difference(), INTENSITY.peak, len(WEIGHTS))


_kernel = partial(Kernel, heavy=False, top=1, verified="Its authors' program", cost=1)
SSIM = _kernel(
    name="ssim",
    summary="Structural similarity",
    measure=lambda ref, dist, peak: _similarity(_sum_and_difference(ref, dist), peak, 1),
    range="-1 to 1",
    source="Wang et al. 2004",
)
MSSSIM = _kernel(
    name="msssim",
    summary="Multi-scale SSIM",
    measure=lambda ref, dist, peak: _similarity(_sum_and_difference(ref, dist), peak, len(WEIGHTS)),
    size_caveat=_caveat,
    source="Wang et al. 2003",
)
ICTCP_MSSSIM = replace(
    MSSSIM.on(INTENSITY),
    name="ictcp_msssim",
    same_as="msssim@i",
    summary="MS-SSIM of the I of ICtCp",
    measure=_of_intensity,
    needs=frozenset({"i"}),
    plane="",
    source="Choudhury and Daly",
    verified="Wang's program; float64 and colour-science",
)
