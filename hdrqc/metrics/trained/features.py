"""The features of the fusion in Rousselot (2019), chapter 7, other than HDR-VDP-2 and FSIM."""

from functools import partial

import numpy as np

from hdrqc.kernels.scales import terms_of
from hdrqc.kernels.window import WINDOW
from hdrqc.metrics.filters import downscaled, spatial_information
from hdrqc.metrics.metric import Metric
from hdrqc.metrics.pair import Pair
from hdrqc.metrics.planes.spaces import JZAZBZ

_HALVINGS = 5


def _coarse_structure(pair: Pair, channel: int) -> float | None:
    ref, dist = (one[channel] for one in pair.plane(JZAZBZ))
    planes = np.stack([ref, dist])
    for _ in range(_HALVINGS):
        planes = downscaled(planes, 2)
    if min(planes.shape[1:]) < WINDOW:
        return 1.0 if np.array_equal(ref, dist) else None
    return terms_of(planes[0], planes[1], JZAZBZ.peak, 1, ends_whole=False)[0]


def _spatial_information(pair: Pair) -> float | None:
    lightness = pair.plane(JZAZBZ)[0][0]
    return spatial_information(lightness) if min(lightness.shape) > 2 else None


_feature = partial(
    Metric,
    plane=JZAZBZ.name,
    is_feature=True,
    undefined_on="too small for it",
    source="Rousselot 2019",
    verified="float64 and colour-science",
    cost=3,
)
METRICS = (
    *(
        _feature(
            name=f"mcs5_{name}",
            summary=f"SSIM's contrast and structure of {name}, after five halvings",
            measure=partial(_coarse_structure, channel=channel),
            top=1,
            range="-1 to 1",
        )
        for channel, name in ((1, "az"), (2, "bz"))
    ),
    _feature(
        name="si_jz",
        summary="The reference's spatial information, on Jz; it is no measure of quality",
        measure=_spatial_information,
        range="0 and up",
        decimals=2,
    ),
)
