"""FSIMc, the colour form of FSIM."""

import math
from dataclasses import replace

import numpy as np

from hdrqc.kernels.transform import transformed
from hdrqc.metrics.filters import reduced, similarity
from hdrqc.metrics.metric import ColourKernel, ColourSpace
from hdrqc.metrics.pair import Pair
from hdrqc.metrics.planes.spaces import pq_curve, space
from hdrqc.metrics.structural.fsim import FSIM, feature_similarity

TO_YIQ = np.array([[0.299, 0.587, 0.114], [0.596, -0.274, -0.322], [0.211, -0.523, 0.312]])
_EXPONENT = 0.03
_YIQ = space(
    "yiq.pq", "YIQ of PQ R'G'B'", lambda light: transformed(light, np.eye(3), pq_curve(), 255 * TO_YIQ)
)


def _fsimc(pair: Pair, colours: ColourSpace) -> float | None:
    ref, dist = pair.plane(colours)
    if np.array_equal(ref, dist):
        return 1.0
    (y, i, q), (other_y, other_i, other_q) = (map(reduced, planes) for planes in (ref, dist))
    chroma = similarity(i, other_i, 200) * similarity(q, other_q, 200)
    # The real part of the power, whose base may be negative.
    term = abs(chroma) ** _EXPONENT * np.where(chroma < 0, math.cos(_EXPONENT * math.pi), 1)
    return feature_similarity(y, other_y, term)


_FSIMC = ColourKernel(
    name="fsimc",
    summary="FSIM with a term for chroma",
    measure=_fsimc,
    top=1,
    source=FSIM.source,
    verified="piq",
    cost=6,
)
ENTRIES = (_FSIMC, replace(_FSIMC.on(_YIQ), name="fsimc", summary="FSIMc of PQ R'G'B'"))
