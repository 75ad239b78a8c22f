"""The perceptual quantiser of SMPTE ST 2084 and BT.2100, table 4."""

import numpy as np
from numpy.typing import ArrayLike

from hdrqc.color.arrays import Floats

PEAK = 10_000.0
M1 = 2610 / 16384
M2 = 2523 / 32
C1 = 3424 / 4096
C2 = 2413 / 128
C3 = 2392 / 128


def eotf(signal: ArrayLike) -> Floats:
    """Light in cd/m2 of a signal in [0, 1]."""
    power = np.asarray(signal, np.float64) ** (1 / M2)
    return np.asarray(PEAK * (np.maximum(power - C1, 0) / (C2 - C3 * power)) ** (1 / M1))


def inverse_eotf(light: ArrayLike, m2: float = M2) -> Floats:
    """Signal of light in cd/m2."""
    power = (np.asarray(light, np.float64) / PEAK) ** M1
    return np.asarray(((C1 + C2 * power) / (1 + C3 * power)) ** m2)
