"""Spatial delta E, of Zhang and Wandell (1996): colours are compared after the eye has blurred them."""

import math
from dataclasses import replace
from functools import cache

import numpy as np

from hdrqc.color.arrays import Floats, Floats32
from hdrqc.color.primaries import TO_XYZ
from hdrqc.kernels.correlate import blurred
from hdrqc.kernels.transform import transformed
from hdrqc.metrics.filters import distance, downscaled, gaussian, strips
from hdrqc.metrics.metric import UNVERIFIED, ColourKernel, ColourSpace
from hdrqc.metrics.pair import Pair
from hdrqc.metrics.planes.spaces import CIELAB

TO_OPPONENTS = np.array(
    [
        [0.2787336, 0.7218031, -0.1065520],
        [-0.4487736, 0.2898056, 0.0771569],
        [0.0859513, -0.5899859, 0.5011089],
    ]
)
GAUSSIANS = (
    ((0.05, 1.00327), (0.225, 0.114416), (7.0, -0.117686)),
    ((0.0685, 0.616725), (0.826, 0.383275)),
    ((0.0920, 0.567885), (0.6451, 0.432115)),
)
"""The blurs for light-dark, red-green and blue-yellow: (full width at half height in degrees, weight)."""
_FROM_OPPONENTS, _FROM_XYZ = np.linalg.inv(np.array([TO_OPPONENTS, TO_XYZ]))
_NEGLIGIBLE = 1e-12


@cache
def _window(width: float, ppd: float) -> Floats:
    """Return a Gaussian's taps over one degree, made at 224 or more samples a degree and decimated."""
    finer = math.ceil(224 / ppd)
    half = math.ceil(finer * ppd / 2) - 1
    bell = gaussian(2 * half + 1, (width * finer * ppd - 1) / math.sqrt(8 * math.log(2)))
    triangle = 1 - abs(np.arange(1 - finer, finer)) / finer
    window = np.convolve(bell, triangle, "same")[half % finer :: finer]
    return window[window > _NEGLIGIBLE]


def _eye_blurred(light: Floats32, ppd: float) -> Floats32:
    planes = transformed(light, np.eye(3), None, TO_OPPONENTS @ TO_XYZ)
    for plane, parts in zip(planes, GAUSSIANS, strict=True):
        plane[:] = sum(weight * blurred(plane, _window(width, ppd), "symmetric") for width, weight in parts)
    return transformed(planes, _FROM_OPPONENTS, None, _FROM_XYZ)


def differences(pair: Pair, space: ColourSpace) -> Floats32:
    """Return the colour distance in `space` at each pixel, after the eye's blur."""

    def make() -> Floats32:
        ppd = pair.display.pixels_per_degree(pair.reference.picture)
        seen = pair.once("as seen", lambda: [_eye_blurred(pair.light(side), ppd) for side in (0, 1)])
        colours = (downscaled(space.from_light(light), pair.display.downscale) for light in seen)
        return np.concatenate([distance(*parts) for parts in strips(*colours)])

    return pair.once(("spatial differences", space.name), make)


_DELTA_E_S = ColourKernel(
    name="delta_e_s",
    summary="Mean distance between colours, after the eye's blur at --ppd",
    measure=lambda pair, space: float(differences(pair, space).mean(dtype=np.float64)),
    higher_is_better=False,
    source="Rousselot 2019",
    verified=UNVERIFIED + "no output of the authors' program was at hand",
    cost=15,
)
_S_CIELAB = replace(
    _DELTA_E_S.on(CIELAB),
    name="delta_e_s",
    summary="S-CIELAB at --ppd, with white at 100 cd/m2",
    plane="",
    source="Zhang and Wandell 1996",
)
ENTRIES = (_DELTA_E_S, _S_CIELAB)
