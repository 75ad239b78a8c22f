"""Delta E ITP of BT.2124. The fused pass does the work."""

from hdrqc.color import ictcp
from hdrqc.metrics.metric import Metric

DELTA_E_ITP = Metric(
    name="delta_e_itp",
    summary="Mean colour difference of BT.2124; 1 is about just noticeable",
    measure=lambda pair: ictcp.DELTA_E_SCALE * pair.means("i").itp_distance,
    needs=frozenset({"i"}),
    heavy=False,
    higher_is_better=False,
)
