"""CAM02-UCS (Luo, Cui and Li, 2006), on the CIECAM02 of CIE 159, for a viewer in a dark room."""

import math
from typing import Any

import numpy as np
from numpy.typing import NDArray

from hdrqc.color.arrays import Floats

_CAT02 = np.array([[0.7328, 0.4296, -0.1624], [-0.7036, 1.6975, 0.0061], [0.0030, 0.0136, 0.9834]])
_CONES = np.array([[0.38971, 0.68898, -0.07868], [-0.22981, 1.18340, 0.04641], [0, 0, 1]])
_F, _C, _NC = 0.8, 0.525, 0.8
"""The standard's factors for a dark surround."""
_BACKGROUND = 0.2
"""Its luminance, as a share of white's."""


def _compressed(cones: NDArray[Any]) -> NDArray[Any]:
    """Return the cones' responses, without the 0.1 that the standard adds to each."""
    power = abs(cones) ** 0.42
    return np.asarray(np.copysign(400 * power / (27.13 + power), cones))


def ucs(xyz: NDArray[Any], white: Floats, adapting: float) -> NDArray[Any]:
    """Return J', a' and b' of colours whose X, Y and Z lie along the first axis, in their own precision.

    `white` is in the colours' unit, and `adapting` is the luminance of the adapting field in cd/m2.
    """
    k4 = (1 / (5 * adapting + 1)) ** 4
    level = k4 * adapting + 0.1 * (1 - k4) ** 2 * (5 * adapting) ** (1 / 3)
    degree = _F * (1 - math.exp(-(adapting + 42) / 92) / 3.6)
    adapted = np.diag(degree * white[1] / (_CAT02 @ white) + 1 - degree) @ _CAT02
    to_cones = level / white[1] * _CONES @ np.linalg.solve(_CAT02, adapted)
    long, medium, short = _compressed(np.einsum("ij,j...->i...", to_cones.astype(xyz.dtype), xyz))
    of_white = float(_compressed(to_cones @ white) @ (2, 1, 1 / 20))
    achromatic = np.maximum(2 * long + medium + short / 20, 0) / of_white
    lightness = 100 * achromatic ** (_C * (1.48 + math.sqrt(_BACKGROUND)))

    a, b = long - 12 * medium / 11 + short / 11, (long + medium - 2 * short) / 9
    radius = np.sqrt(a * a + b * b) + 1e-20
    eccentric = (a * math.cos(2) - b * math.sin(2) + 3.8 * radius) / 4
    induction = 50_000 / 13 * _NC * 0.725 * _BACKGROUND**-0.2
    t = induction * eccentric / np.maximum(long + medium + 21 * short / 20 + 0.305, 1e-9)
    colourfulness = t**0.9 * np.sqrt(lightness / 100) * ((1.64 - 0.29**_BACKGROUND) ** 0.73 * level**0.25)
    per_radius = np.log1p(0.0228 * colourfulness) / (0.0228 * radius)
    return np.array([1.7 * lightness / (1 + 0.007 * lightness), a * per_radius, b * per_radius])
