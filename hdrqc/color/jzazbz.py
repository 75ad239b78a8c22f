"""Jzazbz of Safdar, Cui, Kim and Luo (2017)."""

from typing import TypeVar

import numpy as np
from numpy.typing import ArrayLike, NDArray

from hdrqc.color import pq
from hdrqc.color.arrays import Floats

Float = TypeVar("Float", np.float32, np.float64)

XYZ_TO_LMS = np.array(
    [[0.41478972, 0.579999, 0.0146480], [-0.2015100, 1.120649, 0.0531008], [-0.0166008, 0.264800, 0.6684799]]
) @ np.array([[1.15, 0, -0.15], [0.34, 0.66, 0], [0, 0, 1]])
LMS_TO_IAB = np.array([[0.5, 0.5, 0], [3.524, -4.066708, 0.542708], [0.199076, 1.096799, -1.295875]])


def encode(light: ArrayLike) -> Floats:
    """L', M' or S' of a cone response in cd/m2."""
    return pq.inverse_eotf(light, 1.7 * pq.M2)


def lightness(iz: NDArray[Float]) -> NDArray[Float]:
    """Return the lightness Jz of the achromatic response Iz."""
    return np.asarray(0.44 * iz / (1 - 0.56 * iz) - 1.6295499532821566e-11)
