"""Scoring pairs of frames."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, field
from itertools import groupby
from typing import Any, NamedTuple

from hdrqc.errors import HdrqcError, UsageError
from hdrqc.media.frame import Frame
from hdrqc.metrics.display import Display
from hdrqc.metrics.metric import Metric
from hdrqc.metrics.pair import Converted, Neighbours, Pair


@dataclass(frozen=True)
class FrameScores:
    """The scores of one pair. `ref` and `dist` number the frames; `time` is the reference's, in seconds."""

    ref: int
    dist: int
    time: float
    scores: Mapping[str, float]
    raw: Mapping[str, float | None] = field(default_factory=dict, repr=False, compare=False)
    """Every metric that ran: PSNRs before their cap, and None where a formula was undefined."""
    dist_time: float = field(default=0.0, repr=False, compare=False)
    observed: Mapping[str, Any] = field(default_factory=dict, repr=False, compare=False)
    """By each temporal metric, until its segment ends."""


class Job(NamedTuple):
    reference: Frame
    distorted: Frame
    with_heavy: bool
    neighbours: Neighbours | None = (None, None)
    """None if they are not known, and the metrics that need them cannot run."""


class Scorer:
    def __init__(self, metrics: Mapping[str, Metric], display: Display) -> None:
        self.metrics = metrics
        self._display = display
        self.reads_neighbours = any(metric.reads_neighbours for metric in metrics.values())

    def score(self, job: Job) -> FrameScores:
        return self.score_for_checks(job)[0]

    def score_for_checks(self, job: Job) -> tuple[FrameScores, Converted | None, Converted | None]:
        """The scores, and what the checks can use of the work on the reference and the distorted picture."""
        reference, distorted, with_heavy, neighbours = job
        due = {
            name: metric
            for name, metric in self.metrics.items()
            if (with_heavy or not metric.heavy or metric.segments)
            and (neighbours or not metric.reads_neighbours)
        }
        needs = frozenset().union(*(metric.needs for metric in due.values()))
        pair = Pair(reference, distorted, self._display, needs, neighbours or (None, None))
        values: dict[str, Any] = {}
        # Plane by plane, so that few are held at once.
        in_order = sorted(
            {metric.name: metric for metric in due.values()}.values(), key=lambda one: one.plane
        )
        for plane, metrics in groupby(in_order, key=lambda one: one.plane):
            values |= {metric.name: _measure(metric, pair) for metric in metrics}
            pair.release(plane)
        raw = {name: values[metric.name] for name, metric in due.items()}
        observed = {name: raw.pop(name) for name, metric in due.items() if metric.segments}
        scores = {name: due[name].capped(value) for name, value in raw.items() if value is not None}
        frame = FrameScores(
            reference.index, distorted.index, reference.time, scores, raw, distorted.time, observed
        )
        return frame, pair.converted(0), pair.converted(1)


def _measure(metric: Metric, pair: Pair) -> Any:
    try:
        if metric.segments:
            return metric.segments.observe(metric.segments.take(pair))
        value = pair.score(metric)
        value = None if value is None else float(value)
    except UsageError:
        raise
    except Exception as error:
        raise HdrqcError(
            f"the metric {metric.name} failed on frame {pair.distorted.index}: {error!r}"
        ) from error
    return value if value is not None and math.isfinite(metric.capped(value)) else None
