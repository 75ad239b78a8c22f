"""GMSD, the gradient magnitude similarity deviation of Xue, Zhang, Mou and Bovik (2014)."""

import numpy as np

from hdrqc.color.arrays import Floats32
from hdrqc.kernels.correlate import correlated
from hdrqc.metrics.filters import reduced, similarity
from hdrqc.metrics.metric import Kernel

PREWITT = np.array([[1, 0, -1]] * 3) / 3


def _gradient(plane: Floats32) -> Floats32:
    across, down = correlated(reduced(plane, 2), (PREWITT, PREWITT.T), "constant")
    return np.asarray(np.sqrt(across * across + down * down))


def _gmsd(ref: Floats32, dist: Floats32, peak: float) -> float | None:
    if max(ref.shape) <= 2:  # One sample has no deviation.
        return 0.0 if np.array_equal(ref, dist) else None
    return float(similarity(_gradient(ref), _gradient(dist), 170).std(ddof=1, dtype=np.float64))


GMSD = Kernel(
    name="gmsd",
    summary="How unevenly gradients are changed",
    measure=_gmsd,
    higher_is_better=False,
    decimals=5,
    source="Xue et al. 2014",
    verified="piq",
    cost=1.3,
)
