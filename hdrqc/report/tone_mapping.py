"""HDR light as a picture for an ordinary screen."""

from functools import cache

import numpy as np
from PIL import Image

from hdrqc.color import pq, primaries
from hdrqc.color.arrays import Floats, Floats32
from hdrqc.kernels.transform import Curve, apply_curve

_HALF_WHITE = 100.0
"""The cd/m2 that tone mapping shows at half of the screen's light."""


def _srgb(light: Floats) -> Floats:
    return np.where(light <= 0.0031308, 12.92 * light, 1.055 * light ** (1 / 2.4) - 0.055)


@cache
def _to_codes() -> Curve:
    return Curve.of(lambda light: 255 * _srgb(light) + 0.5, 1)


def tone_mapped(light: Floats32) -> Image.Image:
    """Return the light as sRGB, by one fixed curve: an adaptive one would hide a change of brightness."""
    to_screen = np.linalg.inv(primaries.to_bt2020(primaries.from_name("bt709"))).astype(np.float32)
    rgb = np.maximum(np.tensordot(to_screen, light, 1), 0)
    rgb /= rgb.max(axis=0) + np.float32(_HALF_WHITE / pq.PEAK)
    return Image.fromarray(np.moveaxis(apply_curve(rgb, _to_codes()), 0, -1).astype(np.uint8))
