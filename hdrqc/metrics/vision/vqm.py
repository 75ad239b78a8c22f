"""HDR-VQM of Narwaria, Perreira Da Silva and Le Callet (2015), as its authors' second version has it."""

import math
from collections.abc import Sequence
from functools import cache

import numpy as np
import scipy
from numpy.typing import ArrayLike

from hdrqc.color.arrays import Floats, Floats32

SHAPE = 512, 896
FIXATION_SECONDS = 0.6
BLACK, PEAK = 0.03, 4500.0
"""The black and peak of the authors' display, in cd/m2."""
SUBBANDS = 20
_WAVELENGTHS, _ORIENTATIONS = (3, 9, 27, 81, 243), 4
_POOLED_SHARE = 0.3
_PU_CODES = (
    *(0.4399, 1.8264, 3.3688, 5.1115, 7.0733, 9.2886),
    *(11.7814, 14.5821, 17.7299, 21.2441, 25.1772, 29.5369, 34.3822, 39.7088),
    *(45.5779, 51.9735, 58.9590, 66.5068, 74.6880, 83.4607, 92.9111, 102.9779),
    *(113.7607, 125.1905, 137.3322, 150.1850, 163.6716, 177.8938, 192.7500, 208.1508),
    *(224.1518, 240.7123, 257.6957, 275.0144, 292.6106, 310.4489, 328.5225, 346.7851),
    *(365.1957, 383.7210, 402.3346, 421.0158, 439.7485, 458.5201, 477.3213, 496.1448, 514.9850),
)
"""Aydin's table, eight to the decade, up to 10,000 cd/m2. It is not the analytic `pu08`."""


def pu_table(luminance: Floats) -> Floats:
    decades = 4 - np.arange(len(_PU_CODES))[::-1] / 8
    curve = scipy.interpolate.PchipInterpolator(decades, _PU_CODES)
    return np.asarray(curve(np.clip(np.log10(luminance), decades[0], 4)))


@cache
def _log_gabors() -> Floats32:
    down, across = scipy.fft.fftfreq(SHAPE[0])[:, None], scipy.fft.fftfreq(SHAPE[1])
    radius, angle = np.maximum(np.hypot(down, across), 1e-30), np.arctan2(down, across)
    rings = [np.exp(-(np.log(radius * length) ** 2) / (2 * math.log(0.55) ** 2)) for length in _WAVELENGTHS]
    directions = np.arange(_ORIENTATIONS) * math.pi / _ORIENTATIONS
    turns = ((angle - direction + math.pi) % math.tau - math.pi for direction in directions)
    wedges = (np.exp(-(turn**2) / (2 * (math.pi / 6) ** 2)) for turn in turns)
    filters = np.array([ring * wedge for wedge in wedges for ring in rings])
    return np.where(filters < 1e-12, 0, filters).astype(np.float32)  # Numbers near zero are slow.


def dissimilarity(reference: Floats32, distorted: Floats32) -> Floats32:
    """Return `SUBBANDS` minus the authors' similarity map, a form that keeps small differences' digits."""
    total = np.zeros(SHAPE, np.float32)
    if not np.array_equal(reference, distorted):
        spectra = [scipy.fft.fft2(plane - plane.mean()) for plane in (reference, distorted)]
        for gains in _log_gabors():
            a, b = (abs(scipy.fft.ifft2(spectrum * gains, overwrite_x=True)) for spectrum in spectra)
            total += (a - b) ** 2 / (a * a + b * b + np.float32(0.2))
    return total


def block_side(inches: float | None, metres: float | None) -> int:
    """Return the block side in pixels: the power of two nearest to the area seen sharply at 1080p."""
    area, distance = (6100.0, 178.0)
    if inches and metres:
        area, distance = (2.54 * inches) ** 2 * 16 * 9 / (16**2 + 9**2), 100 * metres
    pixels = math.tan(math.radians(2)) / 2 * distance * math.sqrt(1920 * 1080 / area)
    return int(min((2**power for power in range(2, 10)), key=lambda side: abs(side - pixels)))


def block_moments(errors: Floats32, side: int) -> Floats:
    """Return each block's count, sum and sum of squares, which is all that a segment needs of a frame."""
    padded = np.pad(errors.astype(float), [(0, -length % side) for length in SHAPE], constant_values=SUBBANDS)
    blocks = padded.reshape(-1, side, padded.shape[1] // side, side)
    return np.array([(blocks**power).sum(axis=(1, 3)).ravel() for power in range(3)])


def mean_of_lowest(values: ArrayLike) -> float:
    ordered = np.sort(np.ravel(values))
    return float(ordered[: 1 + math.floor((ordered.size - 1) * _POOLED_SHARE + 0.5)].mean())


def of_segment(frames: Sequence[Floats]) -> float:
    """Return a segment's score from its frames' `block_moments`: the mean of the lowest deviations."""
    count, total, squares = np.sum(frames, axis=0)
    return mean_of_lowest(np.sqrt(np.maximum(squares - total**2 / count, 0) / (count - 1)))
