"""A stream's heavy metrics. They have threads of their own, and take no sample while those are busy."""

import math
import time
from collections.abc import Callable
from concurrent.futures import Future, ThreadPoolExecutor
from dataclasses import replace
from functools import partial
from typing import Any

from hdrqc.engine.plan import Plan
from hdrqc.engine.sampling import Sampler
from hdrqc.engine.scorer import FrameScores, Job, Scorer
from hdrqc.export.log import log
from hdrqc.export.window import SEGMENT_GAP, Window
from hdrqc.media.frame import Frame
from hdrqc.metrics.pair import Pair


class Heavy:
    def __init__(self, name: str, plan: Plan, window: Window) -> None:
        self._name, self._display, self._window = name, plan.display, window
        self._temporal = {name: one.segments for name, one in plan.metrics.items() if one.segments}
        sampled = {name: one for name, one in plan.metrics.items() if one.heavy and not one.segments}
        self._scorer, self._sampler = Scorer(sampled, plan.display), Sampler(plan.sample, plan.settings.seed)
        self._sample_pool, self._segment_pool = (ThreadPoolExecutor(1, "hdrqc-heavy") for _ in range(2))
        self._sample: Future[None] | None = None
        self._segment: Future[None] | None = None
        self._problem = ""
        self._last_number = -2
        self._before: Frame | None = None
        self._waiting: Job | None = None
        """A sample whose metrics need the next reference too."""
        self._run: list[Future[dict[str, Any]]] = []
        self._run_began = -math.inf

    def offer(self, reference: Frame, frame: Frame, rate: float) -> None:
        """Pairs that are not offered, as when the fast metrics lag, break a run of consecutive ones."""
        if frame.index != self._last_number + 1:
            self._before = self._waiting = None
            self._abandon_run()
        self._last_number = frame.index
        if self._scorer.metrics:
            self._offer_sample(reference, frame)
        if self._temporal:
            self._extend_run(reference, frame, rate)

    def _offer_sample(self, reference: Frame, frame: Frame) -> None:
        job, is_free = None, not self._sample or self._sample.done()
        if self._waiting:
            assert self._waiting.neighbours
            job, self._waiting = (
                self._waiting._replace(neighbours=(self._waiting.neighbours[0], reference)),
                None,
            )
        elif not self._scorer.reads_neighbours:
            job = Job(reference, frame, True) if is_free and self._sampler.takes(frame) else None
        elif self._before and is_free and self._sampler.takes(frame):
            self._waiting = Job(reference, frame, True, (self._before, None))
        self._before = reference if self._scorer.reads_neighbours else None
        if job:
            self._sample = self._submit(
                self._sample_pool, partial(self._scorer.score, job), job.distorted.time
            )

    def _abandon_run(self) -> None:
        if self._run:
            for work in self._run:
                work.cancel()
            self._run, self._run_began = [], -math.inf

    def _extend_run(self, reference: Frame, frame: Frame, rate: float) -> None:
        """Each pair is first cut down to what the metrics take of it, so that its pictures can go."""
        if not self._run:
            if time.monotonic() < self._run_began + SEGMENT_GAP or (
                self._segment and not self._segment.done()
            ):
                return
            self._run_began = time.monotonic()
        self._run.append(self._segment_pool.submit(self._take, reference, frame))
        if len(self._run) >= max(one.length(rate) for one in self._temporal.values()):
            run, self._run = self._run, []
            self._segment = self._submit(self._segment_pool, partial(self._conclude, run, rate), frame.time)

    def _take(self, reference: Frame, frame: Frame) -> dict[str, Any]:
        pair = Pair(reference, frame, self._display, frozenset())
        return {name: one.take(pair) for name, one in self._temporal.items()}

    def _conclude(self, run: list[Future[dict[str, Any]]], rate: float) -> FrameScores:
        scores = {
            name: one.conclude([one.observe(taken.result()[name]) for taken in run[-one.length(rate) :]])
            for name, one in self._temporal.items()
        }
        return FrameScores(0, 0, 0, scores, scores)

    def _submit(self, pool: ThreadPoolExecutor, score: Callable[[], FrameScores], at: float) -> Future[None]:
        clearings = self._window.clearings

        def work() -> None:
            try:
                scores = replace(score(), time=at)
            except Exception as error:
                if not self._problem:
                    self._problem = str(error)
                    log("error", "stream_error", self._problem, stream=self._name)
                return
            if clearings == self._window.clearings:
                self._window.add(scores, time.monotonic())

        return pool.submit(work)

    def close(self) -> None:
        for pool in (self._sample_pool, self._segment_pool):
            pool.shutdown(wait=False, cancel_futures=True)
