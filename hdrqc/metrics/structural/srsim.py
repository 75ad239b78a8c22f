"""SR-SIM of Zhang and Li (2012): similarity weighted by spectral residual saliency."""

from functools import lru_cache

import numpy as np

from hdrqc.color.arrays import Floats, Floats32
from hdrqc.kernels.correlate import blurred
from hdrqc.kernels.resample import cubic
from hdrqc.metrics.filters import gaussian, reduced, scharr_magnitude, similarity
from hdrqc.metrics.metric import Kernel

_SHRINK = 0.25
_ROUNDING = 1e-13
"""A DFT coefficient below this share of the largest counts as zero, and has no logarithm."""


@lru_cache(maxsize=16)
def _resizer(old: int, new: int, scale: float) -> Floats:
    """The matrix of MATLAB's bicubic `imresize` along one axis.

    `resample.imresize` will not do: it takes its scale from the sizes, which for 270 rows is not a quarter,
    and its float32 would hide the zeros of the spectrum.
    """
    at, sources = (np.arange(new) + 0.5) / scale - 0.5, np.arange(-16, old + 16)
    weights = cubic((at[:, None] - sources) * min(scale, 1))
    matrix = np.zeros((old, new))
    np.add.at(matrix, np.pad(np.arange(old), 16, "symmetric"), weights.T / weights.sum(axis=1))
    return matrix


def _saliency(picture: Floats) -> Floats | None:
    down, across = (_resizer(side, -(-side // 4), _SHRINK) for side in picture.shape)
    spectrum = np.fft.fft2(down.T @ picture @ across)
    amplitude = abs(spectrum)
    if amplitude.min() <= _ROUNDING * amplitude.max():
        return None
    logs = np.pad(np.log(amplitude), 1, "edge")
    usual = np.lib.stride_tricks.sliding_window_view(logs, (3, 3)).mean(axis=(2, 3))
    small = blurred(abs(np.fft.ifft2(spectrum / np.exp(usual))) ** 2, gaussian(10, 3.8), "constant")
    if not np.ptp(small):
        return None
    shape = picture.shape
    down, across = (_resizer(small.shape[k], new, new / small.shape[k]) for k, new in enumerate(shape))
    return np.asarray(down.T @ ((small - small.min()) / np.ptp(small)) @ across)


def _srsim(ref: Floats32, dist: Floats32, peak: float) -> float | None:
    if np.array_equal(ref, dist):
        return 1.0
    a, b = reduced(ref), reduced(dist)
    first, second = _saliency(a), _saliency(b)
    if first is None or second is None:
        return None
    gradients = similarity(scharr_magnitude(a), scharr_magnitude(b), 225)
    local = similarity(first, second, 0.40) * np.sqrt(gradients)
    weight = np.maximum(first, second)
    return float(np.sum(local * weight) / weight.sum())


SRSIM = Kernel(
    name="srsim",
    summary="Similarity of saliency and gradients",
    measure=_srsim,
    top=1,
    source="Zhang and Li 2012",
    verified="Its authors' program",
    cost=1.5,
)
