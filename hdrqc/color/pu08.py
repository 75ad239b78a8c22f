"""The perceptually uniform encoding of Aydin, Mantiuk and Seidel (2008), as the analytic curve of 2014."""

import numpy as np
from numpy.typing import ArrayLike

from hdrqc.color.arrays import Floats

PEAK_SENSITIVITY, C1, C2, C3 = 30.162, 4.0627, 1.6596, 0.2712
_SDR_BLACK, _SDR_WHITE = 31.9270, 149.9244
"""Thresholds passed at 0.8 and 80 cd/m2, which become 0 and 255."""
_LOGS = np.linspace(-5, 10, 4096)


def thresholds_passed(luminance: ArrayLike, c1: float, c2: float, c3: float) -> Floats:
    """Return how many detection thresholds lie below a luminance in cd/m2, for this sensitivity."""
    slope = np.log(10) * PEAK_SENSITIVITY * ((c1 / 10**_LOGS) ** c2 + 1) ** -c3
    passed = np.concatenate([[0], np.cumsum((slope[1:] + slope[:-1]) / 2 * np.diff(_LOGS))])
    return np.asarray(np.interp(np.log10(np.maximum(luminance, 1e-5)), _LOGS, passed))


def encode(luminance: ArrayLike) -> Floats:
    """PU units of luminance in cd/m2."""
    return 255 * (thresholds_passed(luminance, C1, C2, C3) - _SDR_BLACK) / (_SDR_WHITE - _SDR_BLACK)
