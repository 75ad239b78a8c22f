"""One run of the engine on the frames of a host."""

from collections.abc import Callable
from typing import TYPE_CHECKING

from hdrqc.checks.checker import Seen
from hdrqc.engine.comparison import Comparison
from hdrqc.engine.inspector import Inspector
from hdrqc.engine.opening import Input
from hdrqc.engine.result import Inspection, Report
from hdrqc.engine.scorer import FrameScores
from hdrqc.filter.options import FilterOptions

if TYPE_CHECKING:
    from hdrqc.filter.gauges import Gauges


def run_session(
    options: FilterOptions,
    distorted: Input,
    reference: Input | None = None,
    *,
    gauges: "Gauges | None" = None,
    on_scores: Callable[[FrameScores], None] | None = None,
) -> Report | Inspection:
    """Score to the end or, without a reference, check."""
    if reference is None:
        with Inspector(distorted, options.settings, options.dist) as inspector:
            for picture in inspector:
                if gauges:
                    gauges.see(Seen(picture))
            return inspector.report()
    on_seen = gauges.see if gauges else None
    with Comparison(
        reference, distorted, options.settings, options.ref, options.dist, on_seen=on_seen
    ) as comparison:
        for frame in comparison:
            if gauges:
                gauges.score(frame, is_aligned=comparison.is_aligned)
            if on_scores:
                on_scores(frame)
        return comparison.report()
