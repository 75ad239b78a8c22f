"""PU21, the perceptually uniform encoding of Mantiuk and Azimi (2021), variant `banding_glare`."""

import numpy as np
from numpy.typing import ArrayLike

from hdrqc.color.arrays import Floats

P1, P2, P3, P4 = 0.353487901, 0.3734658629, 8.277049286e-05, 0.9062562627
P5, P6, P7 = 0.09150303166, 0.9099517204, 596.3148142
DARKEST, BRIGHTEST = 0.005, 10_000.0


def encode(luminance: ArrayLike) -> Floats:
    """PU21 units of luminance in cd/m2; 100 cd/m2 is about 256."""
    power = np.clip(np.asarray(luminance, np.float64), DARKEST, BRIGHTEST) ** P4
    return np.asarray(np.maximum(P7 * (((P1 + P2 * power) / (1 + P3 * power)) ** P5 - P6), 0))
