"""SSIM (Wang, Bovik, Sheikh and Simoncelli, 2004) and MS-SSIM (Wang, Simoncelli and Bovik, 2003)."""

import math
from dataclasses import replace
from functools import partial

import numpy as np

from hdrqc.color.arrays import Floats32
from hdrqc.kernels.scales import scales_fitting, terms_of
from hdrqc.metrics.metric import Kernel
from hdrqc.metrics.pair import Pair
from hdrqc.metrics.planes.luminance import INTENSITY

WEIGHTS = (0.0448, 0.2856, 0.3001, 0.2363, 0.1333)


def _product(terms: list[float]) -> float:
    weights = WEIGHTS[: len(terms)]
    # Wang's five weights sum to 1.0001 and are used as they are.
    total = 1.0 if weights == WEIGHTS else sum(weights)
    return float(math.prod(min(max(m, 0.0), 1.0) ** (w / total) for m, w in zip(terms, weights, strict=True)))


def _similarity(ref: Floats32, dist: Floats32, peak: float, most_scales: int) -> float | None:
    if not (count := min(most_scales, scales_fitting(*ref.shape))):
        return 1.0 if np.array_equal(ref, dist) else None
    terms = terms_of(ref, dist, peak, count)
    return min(terms[0], 1.0) if most_scales == 1 else _product(terms)


def _caveat(width: int, height: int) -> str | None:
    scales = scales_fitting(width, height)
    if scales in (0, len(WEIGHTS)):
        return None
    return f"a {width}x{height} picture fits only {scales} of the 5 scales, so its scores are not comparable"


def _of_intensity(pair: Pair) -> float | None:
    terms = pair.intensity_terms()
    return _product(terms) if terms else MSSSIM.score(pair, INTENSITY)


_kernel = partial(Kernel, heavy=False, top=1, verified="Its authors' program", cost=1)
SSIM = _kernel(
    name="ssim",
    summary="Structural similarity",
    measure=lambda ref, dist, peak: _similarity(ref, dist, peak, 1),
    range="-1 to 1",
    source="Wang et al. 2004",
)
MSSSIM = _kernel(
    name="msssim",
    summary="Multi-scale SSIM",
    measure=lambda ref, dist, peak: _similarity(ref, dist, peak, len(WEIGHTS)),
    size_caveat=_caveat,
    source="Wang et al. 2003",
)
ICTCP_MSSSIM = replace(
    MSSSIM.on(INTENSITY),
    name="ictcp_msssim",
    same_as="msssim@i",
    summary="MS-SSIM of the I of ICtCp",
    measure=_of_intensity,
    needs=frozenset({"scales"}),
    plane="",
    source="Choudhury and Daly",
    verified="Wang's program; float64 and colour-science",
)
