"""The trained perceptual transform of Ye, Perez-Ortiz and Mantiuk (2018): PU with another sensitivity."""

import numpy as np
from numpy.typing import ArrayLike

from hdrqc.color.arrays import Floats
from hdrqc.color.pu08 import thresholds_passed

SHAPE = 0.14249, 2.192, 0.30499


def encode(luminance: ArrayLike) -> Floats:
    """0.8 and 80 cd/m2 become 0 and 255."""
    black, white = thresholds_passed([0.8, 80], *SHAPE)
    return np.asarray(255 * (thresholds_passed(luminance, *SHAPE) - black) / (white - black))
