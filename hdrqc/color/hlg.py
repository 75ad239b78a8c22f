"""Hybrid log-gamma of BT.2100, table 5."""

import math

import numpy as np
from numpy.typing import ArrayLike

from hdrqc.color.arrays import Floats

A = 0.17883277
B = 1 - 4 * A
C = 0.5 - A * math.log(4 * A)
SUPER_WHITE = 1.09
"""The highest signal kept: narrow-range codes reach this far above nominal white."""


def oetf(scene: ArrayLike) -> Floats:
    """Signal of relative scene light."""
    light = np.asarray(scene, np.float64)
    return np.where(light <= 1 / 12, np.sqrt(3 * light), A * np.log(np.maximum(12 * light, 1) - B) + C)


def inverse_oetf(signal: ArrayLike) -> Floats:
    """Relative scene light of a signal."""
    value = np.asarray(signal, np.float64)
    return np.where(value <= 0.5, value**2 / 3, (np.exp((value - C) / A) + B) / 12)


def system_gamma(peak: float) -> float:
    """The exponent on scene luminance for a display of `peak` cd/m2."""
    return 1.2 + 0.42 * math.log10(peak / 1000)


def inverse_eotf(relative: ArrayLike, peak: float) -> Floats:
    """Signal of a grey, given as a share of the display's `peak`. Gamma stops falling at 10 cd/m2."""
    return oetf(np.asarray(relative, np.float64) ** (1 / system_gamma(max(peak, 10))))
