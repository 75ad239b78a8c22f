"""One run of the pipeline on the frames of a host."""

from collections.abc import Callable
from typing import TYPE_CHECKING

from hdrqc.engine.comparison import Comparison
from hdrqc.engine.inspector import Inspector
from hdrqc.engine.result import Inspection, Report
from hdrqc.engine.scorer import FrameScores
from hdrqc.filter.options import FilterOptions
from hdrqc.io.opening import Input

if TYPE_CHECKING:
    from hdrqc.filter.gauges import Gauges

# A filter may never end. Unless a report is to list every frame, older scores are kept only pooled.
_MOST_ROWS = 1 << 20
"""Nearly five hours at 60 Hz, so that any title is pooled from its frames' own scores."""
_MOST_ROWS_WITH_GAUGES = 1 << 12
"""A filter that serves gauges is watching a live channel."""


def run_session(
    options: FilterOptions,
    distorted: Input,
    reference: Input | None = None,
    *,
    gauges: "Gauges | None" = None,
    keeps_frames: bool = False,
    on_scores: Callable[[FrameScores], None] | None = None,
) -> Report | Inspection:
    """Score the distorted input to its end or, without a reference, check it."""
    sinks, inputs = [gauges.sink] if gauges else [], (options.settings, options.ref, options.dist)
    if reference is None:
        return Inspector(distorted, options.settings, options.dist, sinks=sinks).finish()
    limit = _MOST_ROWS_WITH_GAUGES if gauges else _MOST_ROWS
    most_rows = None if keeps_frames or options.logs else limit
    with Comparison(reference, distorted, *inputs, sinks=sinks, most_rows=most_rows) as comparison:
        for frame in comparison:
            if on_scores:
                on_scores(frame)
        return comparison.report()
