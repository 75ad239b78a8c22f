"""Findings about the metrics themselves: where a score is missing, or needs care."""

from collections.abc import Iterator

from hdrqc.engine.plan import Plan
from hdrqc.engine.score_table import ScoreTable
from hdrqc.engine.summary import Summary
from hdrqc.findings import Finding, finding
from hdrqc.metrics.vision.jod import GRADES
from hdrqc.phrases import counted
from hdrqc.video.frame import Frame

_GROSS_DELTA_E = 25.0
"""Coding alone leaves a mean delta E ITP this high only far below the grade "good"."""


def _unseen_by_cvvdp(table: ScoreTable) -> Iterator[Finding]:
    if {"cvvdp", "delta_e_itp"} <= table.metrics.keys():
        jod, delta_e = (table.brief(name, 0, len(table)).get("mean", 0) for name in ("cvvdp", "delta_e_itp"))
        if jod >= GRADES["good"] and delta_e > _GROSS_DELTA_E:
            cause = "cvvdp weighs contrast, and barely sees a change of overall brightness"
            yield finding("metric_flattered", f"{cause}: delta E ITP is {delta_e:.0f}.", metric="cvvdp")


def metric_caveats(plan: Plan, summary: Summary, ref: Frame, dist: Frame, rate: float) -> Iterator[Finding]:
    """`ref` and `dist` are the inputs' first frames, and `rate` is the distorted input's."""
    size, pairs = [-(-side // plan.display.downscale) for side in ref.picture.size], summary.table.total
    yield from _unseen_by_cvvdp(summary.table)
    if model := plan.settings.vmaf_model:
        yield finding("metric_caveat", f"vmaf is by the model {model}.", metric="vmaf")
    for name, metric in plan.metrics.items():
        if metric.size_caveat and (caveat := metric.size_caveat(*size)):
            yield finding("scales_reduced", f"For {name}, {caveat}.", metric=name)
        if metric.signal_caveat and (caveat := metric.signal_caveat(ref.signal, dist.signal)):
            yield finding("metric_caveat", f"{name} {caveat}.", metric=name)
        if metric.is_flattered_by_bars and (active := summary.checker.inside_bars):
            message = f"Black bars make {name} far too good; --crop cuts them off (the encode's: {active})."
            yield finding("metric_flattered", message, metric=name, crop=active._asdict())
        if channels := metric.rewards_damage_to:
            message = f"{name} weighs {channels} negatively: damage there raises it, even past perfect."
            yield finding("metric_caveat", message, metric=name)
        if metric.segments and 1 < pairs <= (length := metric.segments.length(rate)):
            message = f"{name} needs at least {counted(length + 1)} at this rate, and is left out."
            yield finding("score_undefined", message, metric=name, count=pairs)
        if count := summary.undefined[name]:
            message = f"{name} is undefined on {counted(count)}, {metric.undefined_on}, and left out there."
            yield finding("score_undefined", message, metric=name, count=count)
