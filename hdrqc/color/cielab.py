"""CIELAB and the CIEDE2000 colour difference, after CIE 15 and CIE 142."""

from math import pi, radians
from typing import Any

import numpy as np
from numpy.typing import NDArray

from hdrqc.color.arrays import Floats

Array = NDArray[Any]

TO_LAB = np.array([[0, 116, 0], [500, -500, 0], [0, 200, -200]], float)


def response(relative: Floats) -> Floats:
    """Return CIELAB's f(t) less its value at black, which takes the 16 out of L."""
    return np.where(relative > (6 / 29) ** 3, np.cbrt(relative) - 4 / 29, relative * (29 / 6) ** 2 / 3)


def _saturation(chroma: Array) -> Array:
    """Return sqrt(C^7 / (C^7 + 25^7))."""
    share = chroma / 25
    cube = share * share * share
    seventh = cube * cube * share
    return np.asarray(np.sqrt(seventh / (seventh + 1)))


def ciede2000(first: Array, second: Array, *, as_hdrtools: bool = False) -> Array:
    """Return CIEDE2000 between colours whose L, a and b lie along the first axis, in their own precision.

    HDRTools does not take hues along the shorter arc, which changes blues and blue-greens.
    """
    (l1, a1, b1), (l2, a2, b2) = first, second
    stretch = 1.5 - 0.5 * _saturation((np.sqrt(a1 * a1 + b1 * b1) + np.sqrt(a2 * a2 + b2 * b2)) / 2)
    a1, a2 = stretch * a1, stretch * a2
    c1, c2 = np.sqrt(a1 * a1 + b1 * b1), np.sqrt(a2 * a2 + b2 * b2)
    h1, h2 = np.arctan2(b1, a1), np.arctan2(b2, a2)
    turn, hue, chroma = h2 - h1, (h1 + h2) / 2, (c1 + c2) / 2
    if not as_hdrtools:
        laps = np.rint(turn / (2 * pi))
        turn, hue = turn - 2 * pi * laps, hue + pi * laps
        hue -= 2 * pi * np.floor(hue / (2 * pi))

    t = 1 - 0.17 * np.cos(hue - radians(30)) + 0.24 * np.cos(2 * hue)
    t += 0.32 * np.cos(3 * hue + radians(6)) - 0.20 * np.cos(4 * hue - radians(63))
    from_grey = ((l1 + l2) / 2 - 50) ** 2
    in_lightness = (l2 - l1) / (1 + 0.015 * from_grey / np.sqrt(20 + from_grey))
    in_chroma = (c2 - c1) / (1 + 0.045 * chroma)
    in_hue = 2 * np.sqrt(c1 * c2) * np.sin(turn / 2) / (1 + 0.015 * chroma * t)
    # Held above float32's denormal numbers, which are slow.
    blueness = np.exp(-np.minimum(((hue - radians(275)) / radians(25)) ** 2, 20))
    rotation = -2 * _saturation(chroma) * np.sin(radians(60) * blueness)
    return np.asarray(np.sqrt(in_lightness**2 + in_chroma**2 + in_hue**2 + rotation * in_chroma * in_hue))
