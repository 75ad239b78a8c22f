"""FSIM, the feature similarity of Zhang, Zhang, Mou and Zhang (2011)."""

import math
from functools import lru_cache

import numpy as np

from hdrqc.color.arrays import Floats, Floats32
from hdrqc.metrics.metric import Kernel

WAVELENGTHS = (6, 12, 24, 48)
ORIENTATIONS = 4
_NOISE_MARGIN = (math.sqrt(math.pi / 2) + 2 * math.sqrt(2 - math.pi / 2)) / 1.7


def _reduced(plane: Floats32) -> Floats:
    """Box means that bring the shorter side near 256, placed and zero-padded as MATLAB's `conv2` does."""
    factor = max(1, int(min(plane.shape) / 256 + 0.5))
    height, width = (-(-side // factor) for side in plane.shape)
    padded = np.pad(plane, ((factor - 1) // 2, factor))[: height * factor, : width * factor]
    rows = padded.reshape(height, factor, -1).sum(axis=1, dtype=np.float64)
    return np.asarray(sum(rows[:, k::factor] for k in range(factor)) / factor**2)


@lru_cache(maxsize=4)
def _filter_bank(height: int, width: int) -> tuple[Floats32, Floats]:
    """Log-Gabor filters by orientation and scale, and each orientation's gain from noise to threshold."""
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


def _phase_congruency(picture: Floats) -> Floats:
    # The filters pass no mean, and without it float32 is ample.
    spectrum = np.fft.fft2(picture - picture.mean()).astype(np.complex64)
    energy, amplitude = np.zeros((2, *picture.shape))
    for bank, gain in zip(*_filter_bank(*picture.shape), strict=True):
        responses = np.fft.ifft2(spectrum * bank)
        magnitudes, total = abs(responses), responses.sum(axis=0)
        along = responses * (total.conj() / (abs(total) + np.float32(1e-4)))
        threshold = _NOISE_MARGIN * math.sqrt(gain * np.median(magnitudes[0] ** 2))
        energy += np.maximum((along.real - abs(along.imag)).sum(axis=0) - threshold, 0)
        amplitude += magnitudes.sum(axis=0)
    return np.asarray(energy / np.maximum(amplitude, 1e-30))


def _scharr_magnitude(picture: Floats) -> Floats:
    padded = np.pad(picture, 1)
    across, down = padded[:, 2:] - padded[:, :-2], padded[2:] - padded[:-2]
    gx = 3 * (across[:-2] + across[2:]) + 10 * across[1:-1]
    gy = 3 * (down[:, :-2] + down[:, 2:]) + 10 * down[:, 1:-1]
    return np.asarray(np.sqrt(gx * gx + gy * gy) / 16)


def _similarity(a: Floats, b: Floats, constant: float) -> Floats:
    return (2 * a * b + constant) / (a * a + b * b + constant)


def _fsim(ref: Floats32, dist: Floats32, peak: float) -> float | None:
    if np.array_equal(ref, dist):
        return 1.0
    a, b = _reduced(ref), _reduced(dist)
    if min(a.shape) < 3 or np.ptp(a) == 0 or np.ptp(b) == 0:
        return None  # A flat picture has no phase.
    congruency = _phase_congruency(a), _phase_congruency(b)
    weight = np.maximum(*congruency)
    similarity = _similarity(*congruency, 0.85) * _similarity(_scharr_magnitude(a), _scharr_magnitude(b), 160)
    return float(np.sum(similarity * weight) / weight.sum()) if weight.any() else None


FSIM = Kernel(name="fsim", summary="Feature similarity: phase congruency and gradients", measure=_fsim)
