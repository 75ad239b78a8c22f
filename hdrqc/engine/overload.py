"""What gives way when a live feed comes faster than it can be scored."""

import math
import random
from collections.abc import Callable
from concurrent.futures import Future, ThreadPoolExecutor
from dataclasses import replace
from enum import Enum, auto
from functools import partial
from typing import Any

from hdrqc.engine.plan import Plan
from hdrqc.engine.sampling import Sampler
from hdrqc.engine.scorer import FrameScores, PairJob, Scorer
from hdrqc.engine.steps import FrameResult, Step

# Seconds of video waiting. A burst of one segment or GOP stays under the first, and so costs nothing.
_PAUSE_HEAVY_BACKLOG = 3.0
_START_SKIPPING_BACKLOG, _SKIP_MOST_BACKLOG = 5.0, 7.5
LONGEST_BACKLOG = 10.0
"""Past this, even decoding is too slow, and the source jumps ahead."""
_MOST_SKIPPED = 0.9
"""The rest keep the gauges alive."""
SEGMENT_GAP = 20.0
"""Seconds between the segments that a temporal metric scores, each of which takes seconds of a core."""


class Overload(Enum):
    WAIT = auto()
    """Every frame is scored, and the source is held up meanwhile."""
    SKIP = auto()
    """Heavy metrics run in the background, and frames are skipped while the backlog is long."""


class FrameSkipper:
    """Chooses the frames to skip by chance, since a fixed stride could lock onto the GOP."""

    def __init__(self, seed: int) -> None:
        self._random = random.Random(seed)

    def skips(self, backlog: float) -> bool:
        strain = (backlog - _START_SKIPPING_BACKLOG) / (_SKIP_MOST_BACKLOG - _START_SKIPPING_BACKLOG)
        return strain > 0 and self._random.random() < min(strain, _MOST_SKIPPED)


class RateLimiter:
    """Chooses `rate` frames a second, each at a chance place in its interval, which favours none in a GOP."""

    def __init__(self, rate: float, seed: int) -> None:
        self._interval, self._random = 1 / rate, random.Random(seed)
        self._starts = self._due = self._last = math.inf

    def takes(self, time: float, period: float) -> bool:
        """Whether the frame that is shown from `time` for `period` seconds is chosen."""
        if not 0 < time - self._last < self._interval + 1:  # The feed has broken off, or been wound back.
            self._starts, self._due = time, time + self._random.random() * self._interval
        self._last = time
        if self._due >= time + period:
            return period >= self._interval
        # Two places may fall on one frame. The later then takes the next, which keeps up the rate.
        self._starts = max(self._starts + self._interval, time - self._interval)
        self._due = self._starts + self._random.random() * self._interval
        return True


def _scores_of(scorer: Scorer, job: PairJob) -> FrameScores:
    return scorer.score(job)[0]


class SampledScorer:
    """Runs a live feed's heavy metrics on threads of their own. It takes no sample while they are busy."""

    def __init__(self, plan: Plan) -> None:
        heavy = {name: one for name, one in plan.metrics.items() if one.heavy and not one.segments}
        self._temporal = {name: one.segments for name, one in plan.metrics.items() if one.segments}
        self._scorer, self._segment_pool = Scorer({}, plan.display), ThreadPoolExecutor(1, "hdrqc-heavy")
        self._groups: list[tuple[Scorer, Sampler, ThreadPoolExecutor]] = []
        # Keyframes flatter an encode, so a metric whose mean must be right is sampled apart from the others.
        for is_fair, mode in ((False, plan.sample), (True, "all" if plan.sample == "all" else "interval")):
            if group := {name: one for name, one in heavy.items() if bool(one.pooling) == is_fair}:
                scorer, sampler = Scorer(group, plan.display, is_live=True), Sampler(mode, plan.settings.seed)
                self._groups.append((scorer, sampler, ThreadPoolExecutor(1, "hdrqc-heavy")))
        self._running: dict[ThreadPoolExecutor, Future[FrameResult]] = {}
        self._segment: list[Future[dict[str, Any]]] = []
        self._segment_began, self._last_index = -math.inf, -1

    def offer(self, step: Step, job: PairJob) -> None:
        if not step.pairing.is_certain or step.backlog >= _PAUSE_HEAVY_BACKLOG:
            return
        for scorer, sampler, pool in self._groups:
            if pool not in self._running and scorer.has_context(job) and sampler.takes(job.distorted):
                self._submit(pool, step, partial(_scores_of, scorer, job._replace(is_sampled=True)))
        if self._temporal:
            self._extend_segment(step, job)

    def _extend_segment(self, step: Step, job: PairJob) -> None:
        """Cut each pair down at once to what the metrics take of it, so that its pictures can go."""
        frame = job.distorted
        if self._segment and frame.index != self._last_index + 1:
            for work in self._segment:
                work.cancel()
            self._segment, self._segment_began = [], -math.inf
        self._last_index = frame.index
        if not self._segment:
            if frame.time < self._segment_began + SEGMENT_GAP or self._segment_pool in self._running:
                return
            self._segment_began = frame.time
        self._segment.append(self._segment_pool.submit(self._take, job))
        if len(self._segment) >= max(one.length(step.rate) for one in self._temporal.values()):
            taken, self._segment = self._segment, []
            place = FrameScores(job.reference.index, frame.index, job.reference.time, {})
            self._submit(self._segment_pool, step, partial(self._conclude, taken, step.rate, place))

    def _take(self, job: PairJob) -> dict[str, Any]:
        pair = self._scorer.pair_of(job)
        return {name: one.take(pair) for name, one in self._temporal.items()}

    def _conclude(self, taken: list[Future[dict[str, Any]]], rate: float, last: FrameScores) -> FrameScores:
        scores = {
            name: one.conclude([one.observe(pair.result()[name]) for pair in taken[-one.length(rate) :]])
            for name, one in self._temporal.items()
        }
        return replace(last, scores=scores, raw=scores)

    def _submit(self, pool: ThreadPoolExecutor, step: Step, score: Callable[[], FrameScores]) -> None:
        result = FrameResult.of(step)

        def work() -> FrameResult:
            try:
                return replace(result, scores=score())
            except Exception as error:
                return replace(result, error=error)

        self._running[pool] = pool.submit(work)

    def finished(self) -> tuple[FrameResult, ...]:
        """Return the results that have become ready since the last call."""
        done = [pool for pool, work in self._running.items() if work.done()]
        return tuple(self._running.pop(pool).result() for pool in done)

    def close(self) -> None:
        for pool in (*(pool for *_, pool in self._groups), self._segment_pool):
            pool.shutdown(wait=False, cancel_futures=True)
