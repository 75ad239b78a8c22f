"""The page of `compare`."""

from hdrqc.engine.moments import WorstMoments
from hdrqc.engine.result import Report
from hdrqc.metrics.display import Display
from hdrqc.metrics.maps import maps_for
from hdrqc.report.html import moments, timeline
from hdrqc.report.html.page import render


def comparison_page(report: Report, worst: WorstMoments, display: Display) -> str:
    summary, kinds, kept = report.summary(), maps_for(report.metrics.values()), worst.moments
    series = {name: report.frames.series(name) for name in report.metrics}
    places = [
        {"label": f"moment {k}", "kind": "moment", "stretches": [[one.scores.time] * 2]}
        for k, one in enumerate(kept, start=1)
    ]
    return render(
        "comparison",
        report=summary,
        metrics=report.metrics,
        frames=len(report.frames),
        charts=timeline.score_charts(summary, report.metrics, series, timeline.MOST_POINTS),
        marks=timeline.marks(summary["findings"]) + places,
        moments=[moments.shown(one, display, kinds, moments.MOST_BYTES // len(kept)) for one in kept],
        worst_by=worst.by,
    )
