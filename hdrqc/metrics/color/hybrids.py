"""Costa's hybrid JND models (2021, algorithms 2 and 3), which leave ICtCp in one range of luminance."""

from collections.abc import Callable

import numpy as np

from hdrqc.color import cam02, cielab, ictcp, jnd, pq, primaries
from hdrqc.color.arrays import Floats32
from hdrqc.metrics.filters import distance, strips
from hdrqc.metrics.pair import Pair

_TO_XYZ = primaries.TO_XYZ.astype(np.float32)
_WHITE = _TO_XYZ.sum(axis=1, dtype=float)
_LAB_WHITE, _ADAPTING = 100.0, 20.0
"""In cd/m2. The thesis gives neither; CAM02-UCS takes the top of PQ as its white."""
_WITHIN_A_STEP = 50.0  # cd/m2. Any luminance would do at which the stepped JND is level.


def _in_cam02(ref: Floats32, dist: Floats32) -> Floats32:
    return distance(cam02.ucs(ref, _WHITE, _ADAPTING), cam02.ucs(dist, _WHITE, _ADAPTING))


def _in_ciede2000(ref: Floats32, dist: Floats32) -> Floats32:
    white, to_lab = (
        (_LAB_WHITE / pq.PEAK * _WHITE[:, None]).astype(np.float32),
        cielab.TO_LAB.astype(np.float32),
    )
    return cielab.ciede2000(
        *(np.einsum("ij,jk->ik", to_lab, cielab.response(one / white)) for one in (ref, dist))
    )


_DIFFERENCES: dict[str, Callable[[Floats32, Floats32], Floats32]] = {
    "cam02": _in_cam02,
    "de2000": _in_ciede2000,
}


def details_under(model: str, pair: Pair) -> Floats32:
    """Return `Pair.details`, changed so that the stepped model finds as many JNDs as the hybrid does."""
    hybrid, details = jnd.HYBRIDS[model], pair.details().copy()
    as_distance = float(jnd.stepped(np.array(_WITHIN_A_STEP))) / ictcp.DELTA_E_SCALE / hybrid.jnd
    for distances, luminance, *rgb in strips(*details[:2], *pair.light(0), *pair.light(1)):
        inside = (luminance > hybrid.lowest / pq.PEAK) & (luminance <= hybrid.highest / pq.PEAK)
        sides = (
            np.einsum("ij,jk->ik", _TO_XYZ, [one[inside] for one in side]) for side in (rgb[:3], rgb[3:])
        )
        distances[inside], luminance[inside] = (
            as_distance * _DIFFERENCES[model](*sides),
            _WITHIN_A_STEP / pq.PEAK,
        )
    return details
