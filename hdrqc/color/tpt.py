"""The trained perceptual transform of Ye, Perez-Ortiz and Mantiuk (2018): PU with another sensitivity."""

from collections.abc import Callable

import numpy as np
from numpy.typing import ArrayLike

from hdrqc.color.arrays import Floats
from hdrqc.color.pu08 import thresholds_passed

SHAPE = 0.14249, 2.192, 0.30499


def of_shape(c1: float, c2: float, c3: float) -> Callable[[ArrayLike], Floats]:
    """The curve on which 0.8 and 80 cd/m2 become 0 and 255."""

    def encode(luminance: ArrayLike) -> Floats:
        black, white = thresholds_passed([0.8, 80], c1, c2, c3)
        return np.asarray(255 * (thresholds_passed(luminance, c1, c2, c3) - black) / (white - black))

    return encode


encode = of_shape(*SHAPE)
