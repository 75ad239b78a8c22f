"""The two colour forms of SSIM in Rousselot (2019), appendix A.3."""

import numpy as np

from hdrqc.color.arrays import Floats32
from hdrqc.kernels.correlate import blurred
from hdrqc.kernels.window import WINDOW
from hdrqc.metrics.color.scielab import differences
from hdrqc.metrics.filters import gaussian, mean_of
from hdrqc.metrics.metric import UNVERIFIED, ColourKernel, ColourSpace
from hdrqc.metrics.pair import Pair
from hdrqc.metrics.structural.ssim import SSIM

_WORST_DIFFERENCE = 45


def _ssimc(pair: Pair, space: ColourSpace) -> float | None:
    loss = 0.0
    for weight, centre, ref, dist in zip((0.8, 0.1, 0.1), (0, 128, 128), *pair.plane(space), strict=True):
        if (score := SSIM.measure(ref + centre, dist + centre, space.peak)) is None:
            return None
        loss += weight * (1 - score)
    return 1 - loss


def _cssim(pair: Pair, space: ColourSpace) -> float | None:
    ref, dist = pair.plane(space)
    if min(ref.shape[1:]) < WINDOW:
        return 1.0 if np.array_equal(ref, dist) else None
    c1, c2 = (0.01 * space.peak) ** 2, (0.03 * space.peak) ** 2
    # From the planes' sum and difference, as in `kernels/ssim.py`, and less their levels, to keep digits.
    terms = ref[0] + dist[0], ref[0] - dist[0]
    s_level, d_level = levels = [term.mean() for term in terms]
    centred = [term - level for term, level in zip(terms, levels, strict=True)]
    means = [blurred(one, gaussian(WINDOW, 1.5), None) for term in centred for one in (term, term * term)]

    def local(s: Floats32, ss: Floats32, d: Floats32, dd: Floats32, colour: Floats32) -> Floats32:
        structure = 1 - (dd - d * d) / ((ss - s * s + dd - d * d) / 2 + c2)
        s, d = s + s_level, d + d_level
        level = 1 - d * d / ((s * s + d * d) / 2 + c1)
        return np.asarray(level * structure * np.maximum(1 - colour / _WORST_DIFFERENCE, 0))

    inner = slice(WINDOW // 2, -(WINDOW // 2))
    return mean_of(local, *means, differences(pair, space)[inner, inner])


KERNELS = (
    ColourKernel(
        name="ssimc",
        summary="SSIM of the three channels, weighted 8:1:1",
        measure=_ssimc,
        top=1,
        range=SSIM.range,
        source="Wang et al. 2004; Rousselot 2019",
        verified="Each channel as ssim",
        cost=2.5,
    ),
    ColourKernel(
        name="cssim",
        summary="SSIM, lowered at each pixel by delta_e_s",
        measure=_cssim,
        top=1,
        range=SSIM.range,
        source="Hassan and Bhagvati 2012; Rousselot 2019",
        verified=UNVERIFIED + "no output of the authors' program was at hand",
        cost=19,
    ),
)
