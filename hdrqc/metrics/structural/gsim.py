"""GSIM, the gradient similarity of Liu, Lin and Narwaria (2012), at full size and with a symmetric border."""

import numpy as np

from hdrqc.color.arrays import Floats32
from hdrqc.kernels.correlate import correlated
from hdrqc.metrics.filters import mean_of
from hdrqc.metrics.metric import UNVERIFIED, Kernel

_LEVEL = np.array([[0] * 5, [1, 3, 8, 3, 1], [0] * 5, [-1, -3, -8, -3, -1], [0] * 5]) / 16
_SLANT = (
    np.array([[0, 0, 1, 0, 0], [0, 8, 3, 0, 0], [1, 3, 0, -3, -1], [0, 0, -3, -8, 0], [0, 0, -1, 0, 0]]) / 16
)
WINDOWS = _LEVEL, _LEVEL.T, _SLANT, _SLANT[:, ::-1]


def _gradient(plane: Floats32) -> Floats32:
    responses = correlated(plane, WINDOWS, "symmetric")
    return np.asarray(np.abs(responses, out=responses).max(axis=0))


def _local(a: Floats32, b: Floats32, a_gradient: Floats32, b_gradient: Floats32) -> Floats32:
    masking = a_gradient**2 + b_gradient**2 + 200 * np.maximum(a_gradient, b_gradient)
    gradients = 1 - (a_gradient - b_gradient) ** 2 / np.maximum(masking, 1e-30)
    levels = 1 - ((a - b) / 255) ** 2
    return np.asarray(gradients + 0.1 * gradients * (levels - gradients))


GSIM = Kernel(
    name="gsim",
    summary="Similarity of gradients and levels",
    measure=lambda ref, dist, peak: mean_of(_local, ref, dist, _gradient(ref), _gradient(dist)),
    top=1,
    decimals=6,
    source="Liu et al. 2012",
    verified=UNVERIFIED + "the authors' program was not found",
    cost=2.5,
)
