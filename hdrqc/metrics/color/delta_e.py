"""Mean colour differences, pixel by pixel."""

from functools import cache, partial

import numpy as np

from hdrqc.color import cielab, hlg, ictcp, pq
from hdrqc.color.arrays import Floats32
from hdrqc.kernels.transform import Curve, apply_curve, transformed
from hdrqc.metrics.filters import distance, mean_of
from hdrqc.metrics.metric import ColourKernel, Metric, Plane
from hdrqc.metrics.pair import Pair
from hdrqc.metrics.planes.spaces import CIELAB, JZAZBZ, JZAZBZ_SCALE


@cache
def _scene_curves(peak: float) -> tuple[Curve, Curve]:
    """Return the gain that undoes the HLG OOTF, by luminance in cd/m2, and the OETF extended past white."""
    exponent = 1 / hlg.system_gamma(peak) - 1
    gain = Curve.of(lambda light: pq.PEAK / peak * (np.maximum(light, 1e-20) / peak) ** exponent, 2**14)
    return gain, Curve.of(hlg.oetf, 2**40)


def _relative_itp(pair: Pair, side: int) -> Floats32:
    gain, oetf = _scene_curves(pair.display.hlg_peak)
    scene = pair.light(side) * apply_curve(pair.luminance(side), gain)
    return transformed(scene, ictcp.RGB_TO_LMS, oetf, ictcp.DELTA_E_SCALE * ictcp.LMS_TO_RELATIVE_ITP)


_RELATIVE_ITP = Plane(name="itp.relative", summary="ITP of HLG scene light", peak=720, make=_relative_itp)
_difference = partial(Metric, higher_is_better=False, verified="colour-science")
ENTRIES = (
    ColourKernel(
        name="delta_e",
        summary="Mean distance between colours",
        measure=lambda pair, space: mean_of(distance, *pair.plane(space)),
        higher_is_better=False,
        source="Rousselot 2019",
        verified="colour-science",
        cost=1.5,
    ),
    _difference(
        name="delta_itp_r",
        summary="BT.2124's difference of relative, HLG, signals, times 720",
        measure=lambda pair: mean_of(distance, *pair.plane(_RELATIVE_ITP)),
        plane=_RELATIVE_ITP.name,
        heavy=False,
        source="BT.2124",
        cost=3.5,
    ),
    _difference(
        name="delta_e_2000",
        summary="Mean CIEDE2000, with white at 100 cd/m2",
        measure=lambda pair: mean_of(cielab.ciede2000, *pair.plane(CIELAB)),
        plane=CIELAB.name,
        source="CIE 142",
        cost=8.5,
    ),
    _difference(
        name="delta_e_z",
        summary="Mean distance in Jzazbz, unscaled",
        measure=lambda pair: mean_of(distance, *pair.plane(JZAZBZ)) / JZAZBZ_SCALE,
        plane=JZAZBZ.name,
        decimals=6,
        source="Safdar et al. 2017",
        cost=3,
    ),
)
