"""FSIM, the feature similarity of Zhang, Zhang, Mou and Zhang (2011)."""

import math
from functools import lru_cache

import numpy as np

from hdrqc.color.arrays import Floats, Floats32
from hdrqc.metrics.filters import Array, median, reduced, scharr_magnitude, similarity
from hdrqc.metrics.metric import Kernel

WAVELENGTHS = (6, 12, 24, 48)
ORIENTATIONS = 4
_NOISE_MARGIN = (math.sqrt(math.pi / 2) + 2 * math.sqrt(2 - math.pi / 2)) / 1.7


@lru_cache(maxsize=4)
def _filter_bank(height: int, width: int) -> tuple[Floats32, Floats]:
    """Return log-Gabor filters by orientation and scale, and each orientation's noise gain."""
    fy, fx = (np.fft.fftfreq(n) * (n / (n - 1) if n % 2 else 1) for n in (height, width))
    radius, angle = np.hypot(fy[:, None], fx), np.arctan2(-fy[:, None], fx)
    radius[0, 0] = 1
    radial = np.array([np.exp(-(np.log(radius * w) ** 2) / (2 * math.log(0.55) ** 2)) for w in WAVELENGTHS])
    radial /= 1 + (radius / 0.45) ** 30
    radial[:, 0, 0] = 0
    filters, gains = [], []
    for orientation in range(ORIENTATIONS):
        turn = (angle - orientation * np.pi / ORIENTATIONS + np.pi) % (2 * np.pi) - np.pi
        bank = radial * np.exp(-(turn**2) / (2 * (np.pi / ORIENTATIONS / 1.2) ** 2))
        impulse = np.fft.ifft2(bank.sum(axis=0)).real
        gains.append(height * width * np.sum(impulse**2) / (math.log(2) * np.sum(bank[0] ** 2)))
        filters.append(bank.astype(np.float32))
    return np.array(filters), np.array(gains)


def _at_one_orientation(filtered: Array, gain: float) -> tuple[Floats32, Floats32]:
    """Return one orientation's energy above the noise, and its amplitude. `filtered` is overwritten."""
    responses = np.fft.ifftn(filtered, axes=(1, 2), out=filtered)
    magnitudes, total = abs(responses), responses.sum(axis=0)
    responses *= total.conj() / (abs(total) + np.float32(1e-4))
    threshold = _NOISE_MARGIN * math.sqrt(gain * median(magnitudes[0] ** 2))
    energy = responses.real.sum(axis=0) - abs(responses.imag).sum(axis=0)
    return np.maximum(energy - threshold, 0), magnitudes.sum(axis=0)


def _phase_congruency(picture: Floats) -> Floats:
    # The filters pass no mean, and without it float32 is ample.
    spectrum = np.fft.fft2(picture - picture.mean()).astype(np.complex64)
    sums = np.zeros((2, *picture.shape))
    for bank, gain in zip(*_filter_bank(*picture.shape), strict=True):
        sums += _at_one_orientation(spectrum * bank, gain)
    energy, amplitude = sums
    return np.asarray(energy / np.maximum(amplitude, 1e-30))


def feature_similarity(a: Floats, b: Floats, colour_term: Floats | float = 1.0) -> float | None:
    """Return the FSIM of two planes that are already downsampled, or None if either is flat or tiny."""
    if min(a.shape) < 3 or np.ptp(a) == 0 or np.ptp(b) == 0:
        return None  # A flat picture has no phase.
    congruency = _phase_congruency(a), _phase_congruency(b)
    weight = np.maximum(*congruency)
    local = similarity(*congruency, 0.85) * similarity(scharr_magnitude(a), scharr_magnitude(b), 160)
    return float(np.sum(local * colour_term * weight) / weight.sum()) if weight.any() else None


def _fsim(ref: Floats32, dist: Floats32, peak: float) -> float | None:
    return 1.0 if np.array_equal(ref, dist) else feature_similarity(reduced(ref), reduced(dist))


FSIM = Kernel(
    name="fsim",
    summary="Feature similarity: phase congruency and gradients",
    measure=_fsim,
    top=1,
    source="Zhang et al. 2011",
    verified="Its authors' program",
    cost=4.5,
)
