"""Delta E ITP of BT.2124. At full size, its mean comes from the fused pass."""

from hdrqc.color import ictcp
from hdrqc.metrics.filters import distance, mean_of
from hdrqc.metrics.metric import Metric
from hdrqc.metrics.pair import Pair


def _measure(pair: Pair) -> float:
    if pair.display.downscale == 1:
        return ictcp.DELTA_E_SCALE * pair.means("i").itp_distance
    from hdrqc.metrics.planes.spaces import ICTCP, ITP_SCALE  # Late, so that the usual run starts sooner.

    return ictcp.DELTA_E_SCALE * mean_of(distance, *pair.plane(ICTCP)) / ITP_SCALE


DELTA_E_ITP = Metric(
    name="delta_e_itp",
    summary="Mean colour difference of BT.2124; 1 is about just noticeable",
    measure=_measure,
    needs=frozenset({"i"}),
    heavy=False,
    higher_is_better=False,
    source="BT.2124",
    verified="float64 and colour-science",
    cost=0.6,
)
