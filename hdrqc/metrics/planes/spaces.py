"""Uniform colour spaces. Those that kernels can name are on the scale of Rousselot (2019), equation 5.1."""

from collections.abc import Callable
from functools import cache

import numpy as np

from hdrqc.color import cielab, hdrlab, ictcp, jzazbz, pq, pu08
from hdrqc.color.arrays import Floats, Floats32
from hdrqc.color.primaries import TO_RELATIVE_XYZ, TO_XYZ
from hdrqc.kernels.transform import Curve, transformed
from hdrqc.metrics.metric import ColourSpace
from hdrqc.metrics.pair import Pair
from hdrqc.metrics.planes.luminance import Encode, light_curve

WHITE = 100.0
"""Diffuse white, in cd/m2. Each space is scaled so that this has its `pu08` value."""
_WHITE_IN_PU = float(pu08.encode(WHITE))
_SURROUND = 20.0
_TO_JZAZBZ_LMS = jzazbz.XYZ_TO_LMS @ TO_XYZ

ITP_SCALE = _WHITE_IN_PU / float(pq.inverse_eotf(WHITE))
_WHITE_IN_JZ = jzazbz.lightness(jzazbz.LMS_TO_IAB[0] @ jzazbz.encode(WHITE * _TO_JZAZBZ_LMS.sum(axis=1)))
JZAZBZ_SCALE = _WHITE_IN_PU / float(_WHITE_IN_JZ)


def space(name: str, summary: str, from_light: Callable[[Floats32], Floats32]) -> ColourSpace:
    def make(pair: Pair, side: int) -> Floats32:
        return from_light(pair.light(side))

    return ColourSpace(name=name, summary=summary, peak=255, make=make, from_light=from_light)


def curved(before: Floats, encode: Encode, after: Floats) -> Callable[[Floats32], Floats32]:
    """Return a converter of `Pair.light`: the matrix `before` on RGB in cd/m2, `encode`, then `after`."""
    return lambda light: transformed(light, pq.PEAK * before, light_curve(encode), after)


@cache
def pq_curve() -> Curve:
    """Return the PQ inverse EOTF for `Pair.light`, whose unit is 10,000 cd/m2."""
    return Curve.of(lambda light: pq.inverse_eotf(pq.PEAK * light), 1)


def _jzazbz(light: Floats32) -> Floats32:
    scales = np.diag([1, JZAZBZ_SCALE, JZAZBZ_SCALE])
    planes = curved(_TO_JZAZBZ_LMS, jzazbz.encode, scales @ jzazbz.LMS_TO_IAB)(light)
    planes[0] = JZAZBZ_SCALE * jzazbz.lightness(planes[0])
    return planes


def _hdrlab(white: int) -> ColourSpace:
    def lightness(light: Floats) -> Floats:
        return hdrlab.lightness(light / white, white, _SURROUND / white)

    after = _WHITE_IN_PU / lightness(np.array(WHITE)) * hdrlab.TO_LAB
    summary = f"hdr-CIELAB with diffuse white at {white:,} cd/m2; Fairchild and Chen 2011"
    return space(f"hdrlab{white}", summary, curved(TO_RELATIVE_XYZ, lightness, after))


_to_itp = curved(ictcp.RGB_TO_LMS, pq.inverse_eotf, ITP_SCALE * ictcp.LMS_TO_ITP)
ICTCP = space("ictcp", "I, Ct/2 and Cp; BT.2100", _to_itp)
JZAZBZ = space("jzazbz", "Jz, az and bz; Safdar et al. 2017", _jzazbz)
SPACES = (ICTCP, JZAZBZ, _hdrlab(100), _hdrlab(1000))

_to_lab = curved(TO_RELATIVE_XYZ, lambda light: cielab.response(light / WHITE), cielab.TO_LAB)
CIELAB = space("cielab", "CIELAB in its own units", _to_lab)
