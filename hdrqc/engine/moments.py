"""Keeping the worst pairs of pictures as they go by, in bounded memory, since a pipe cannot be read again."""

import math
import threading
from typing import NamedTuple

from hdrqc.engine.plan import Plan
from hdrqc.engine.scorer import FrameScores, Job
from hdrqc.errors import UsageError
from hdrqc.media.frame import TIME_SLACK, Frame
from hdrqc.metrics.table import metric_named

MOST_MOMENTS = 12


class Moment(NamedTuple):
    reference: Frame
    distorted: Frame
    scores: FrameScores


def _leading_metric(plan: Plan, asked: str | None) -> str:
    if asked is None:
        preferred = *(rule.metric for rule in plan.requirements), "delta_e_itp", "intent_changed"
        names = [name for name in (*preferred, *plan.metrics) if name in plan.metrics]
        return min(names, key=lambda name: bool(plan.metrics[name].categories))  # Labels mostly tie.
    for name, metric in plan.metrics.items():
        if metric.name == metric_named(asked).name:
            return name
    raise UsageError(f"--worst-by {asked} is not among the metrics; add it to -m")


class WorstMoments:
    """Each second puts forward its worst pair, so that one fault does not take every place.

    Pairs may be offered from any thread and in any order, with the same outcome.
    """

    def __init__(self, plan: Plan, count: int, by: str | None = None) -> None:
        if not 0 <= count <= MOST_MOMENTS:
            raise UsageError(f"--worst must be from 0 to {MOST_MOMENTS}, not {count}")
        self.by = _leading_metric(plan, by)
        self._metric, self._count = plan.metrics[self.by], count
        self._kept: list[Moment] = []
        self._lock = threading.Lock()

    def _rank(self, moment: Moment) -> tuple[float, int]:
        """A pair without the score comes last, and so is shown only for want of others."""
        score = moment.scores.scores.get(self.by)
        return math.inf if score is None else -self._metric.badness(score), moment.scores.dist

    def offer(self, job: Job, scores: FrameScores) -> None:
        if self.by not in scores.raw:
            return
        with self._lock:
            ranked = sorted([*self._kept, Moment(job.reference, job.distorted, scores)], key=self._rank)
            leaders = {
                int(one.scores.time + TIME_SLACK): one.scores.dist for one in reversed(ranked)
            }.values()
            # In a clip of few seconds, the runners-up fill the places that are left.
            self._kept = sorted(ranked, key=lambda one: one.scores.dist not in leaders)[: self._count]

    @property
    def moments(self) -> list[Moment]:
        """From the worst."""
        return sorted(self._kept, key=self._rank)
