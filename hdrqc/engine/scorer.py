"""Scoring pairs of frames."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, field
from itertools import groupby
from operator import attrgetter
from typing import Any, NamedTuple

from hdrqc.errors import HdrqcError, UsageError
from hdrqc.metrics.display import Display
from hdrqc.metrics.metric import Metric
from hdrqc.metrics.pair import Converted, History, Pair
from hdrqc.video.frame import Frame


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
    """What each temporal metric observed of the pair, which is kept until its segment ends."""
    weight: float = field(default=1.0, repr=False, compare=False)
    """How many pairs it stands for, in the metrics that have a `Pooling`."""


class PairJob(NamedTuple):
    """A pair of frames to score, and what its metrics may read of the pairs around it."""

    reference: Frame
    distorted: Frame
    is_sampled: bool
    """Whether the heavy metrics run on it."""
    history: History = ()
    next_reference: Frame | None = None
    rate: float | None = None
    """The pairs a second, or None if it is the only one, and so a still."""
    weight: float = 0.0
    """If the heavy metrics that have a `Pooling` run on it, how many pairs it stands for."""
    stated_rate: float | None = None

    def is_due(self, metric: Metric) -> bool:
        return bool(
            not metric.heavy or metric.segments or (self.weight if metric.pooling else self.is_sampled)
        )


class Scorer:
    def __init__(self, metrics: Mapping[str, Metric], display: Display, *, is_live: bool = False) -> None:
        """Live, a metric needs all the neighbours that it reads: a feed's ends are not the programme's."""
        self.metrics, self._display, self._is_live = metrics, display, is_live

    def has_context(self, job: PairJob) -> bool:
        return all(_has_context(metric, job) for metric in self.metrics.values())

    def pair_of(self, job: PairJob, needs: frozenset[str] = frozenset()) -> Pair:
        neighbours = job.history[-1][0] if job.history else None, job.next_reference
        return Pair(
            job.reference,
            job.distorted,
            self._display,
            needs,
            neighbours,
            job.history,
            job.rate,
            job.stated_rate,
        )

    def score(self, job: PairJob) -> tuple[FrameScores, Converted | None, Converted | None]:
        """Return the scores, and what the checks can reuse of each picture's conversion to light."""
        ref, dist = job.reference, job.distorted
        due = {
            name: metric
            for name, metric in self.metrics.items()
            if job.is_due(metric) and (not self._is_live or _has_context(metric, job))
        }
        pair = self.pair_of(job, frozenset().union(*(metric.needs for metric in due.values())))
        values: dict[str, Any] = {}
        distinct, plane_of = {metric.name: metric for metric in due.values()}.values(), attrgetter("plane")
        # Plane by plane, so that few are held at once.
        for plane, metrics in groupby(sorted(distinct, key=plane_of), key=plane_of):
            values |= {metric.name: _measure(metric, pair) for metric in metrics}
            pair.release(plane)
        raw = {name: values[metric.name] for name, metric in due.items()}
        observed = {name: raw.pop(name) for name, metric in due.items() if metric.segments}
        scores = {name: due[name].capped(value) for name, value in raw.items() if value is not None}
        frame = FrameScores(
            ref.index, dist.index, ref.time, scores, raw, dist.time, observed, job.weight or 1.0
        )
        return frame, pair.converted(0), pair.converted(1)


def _has_context(metric: Metric, job: PairJob) -> bool:
    has_next = job.next_reference is not None or not metric.reads_neighbours
    return has_next and len(job.history) >= metric.history_length(job.rate or 1)


def _measure(metric: Metric, pair: Pair) -> Any:
    try:
        if metric.segments:
            return metric.segments.observe(metric.segments.take(pair))
        value = pair.score(metric)
        value = None if value is None else float(value)
    except UsageError:
        raise
    except Exception as error:
        message = f"the metric {metric.name} failed on frame {pair.distorted.index}: {error!r}"
        raise HdrqcError(message) from error
    return value if value is not None and math.isfinite(metric.capped(value)) else None
