"""ESSIM, the edge strength similarity of Zhang, Feng, Wang and Xue (2013)."""

import numpy as np

from hdrqc.color.arrays import Floats32
from hdrqc.kernels.correlate import correlated
from hdrqc.metrics.filters import reduced, similarity
from hdrqc.metrics.metric import Kernel

# Each is the difference between the derivatives along two directions at right angles.
UPRIGHT = np.array([[0, 10, 6], [-10, 0, 10], [-6, -10, 0]]) / 16
DIAGONAL = np.array([[0, 0, 6, 0, 0], [0, 10, 0, 10, 0], [0] * 5, [0, -10, 0, -10, 0], [0, 0, -6, 0, 0]]) / 16


def _essim(ref: Floats32, dist: Floats32, peak: float) -> float:
    smalls = (reduced(plane, border="symmetric") for plane in (ref, dist))
    a, b = (abs(correlated(small, (np.pad(UPRIGHT, 1), DIAGONAL), "constant")) for small in smalls)
    first, second = (np.sqrt(np.where(a[0] >= a[1], *responses), dtype=np.float64) for responses in (a, b))
    return float(similarity(first, second, 2550).mean())


ESSIM = Kernel(
    name="essim",
    summary="Similarity of edge strength",
    measure=_essim,
    top=1,
    decimals=7,
    range="0 to 1, mostly above 0.999",
    source="Zhang et al. 2013",
    verified="Its authors' program",
    cost=1,
)
