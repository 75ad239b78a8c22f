"""hdr-CIELAB of Fairchild and Chen (2011)."""

import math

import numpy as np

from hdrqc.color.arrays import Floats
from hdrqc.color.primaries import TO_RELATIVE_XYZ

TO_LAB = np.array([[0, 1, 0], [5, -5, 0], [0, 2, -2]], float)


def lightness(relative: Floats, white: float, surround: float) -> Floats:
    """Return the lightness of light. It and `surround` are relative to a diffuse `white` in cd/m2."""
    exponent = 0.58 / ((1.25 - 0.25 * surround / 0.184) * math.log(318) / math.log(white))
    power = relative**exponent
    return np.asarray(247 * power / (power + 2**exponent) + 0.02)


def from_light(rgb: Floats, white: float = 100.0, surround: float = 0.2) -> Floats:
    """L, a and b of BT.2020 light in cd/m2, channels first."""
    relative = np.einsum("ij,j...->i...", TO_RELATIVE_XYZ / white, rgb)
    return np.asarray(np.einsum("ij,j...->i...", TO_LAB, lightness(relative, white, surround)))
