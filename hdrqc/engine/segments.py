"""Scoring the temporal metrics, whose score for a segment of consecutive pairs belongs to its last pair."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

from hdrqc.engine.steps import LONGEST_WAIT, FrameResult
from hdrqc.metrics.metric import Metric


class Segmenter:
    """Adds the temporal metrics' scores to results. It holds no picture, only what was observed of each pair.

    As in the program of HDR-VQM's authors, a segment counts only if a pair follows it. So the latest scored
    result is held back, with any unscored ones behind it.
    """

    def __init__(self, metrics: Mapping[str, Metric]) -> None:
        self._segments = {name: metric.segments for name, metric in metrics.items() if metric.segments}
        self._observed: dict[str, list[Any]] = {name: [] for name in self._segments}
        self._held: list[FrameResult] = []
        self._pairs = 0

    def push(self, result: FrameResult) -> list[FrameResult]:
        """Take the next result, and return those that are now complete."""
        if not (self._segments and (result.scores or self._held)):
            return [result]
        if not result.scores:
            self._held.append(result)
            waited = result.distorted.time - self._held[0].distorted.time
            return self._release(self._conclude(result.rate)) if waited > LONGEST_WAIT else []
        complete = self._release(self._conclude(result.rate))
        for name, segment in self._observed.items():
            segment.append(result.scores.observed[name])
        self._held, self._pairs = [result], self._pairs + 1
        return complete

    def flush(self) -> list[FrameResult]:
        """Return the results held back. An unfinished segment gets no score, but a lone pair is a still."""
        lone = self._segments.items() if self._pairs == 1 else ()
        stills = {name: one.held_still(self._observed[name][0]) for name, one in lone}
        self._observed, self._pairs = {name: [] for name in self._segments}, 0
        return self._release(stills)

    def _conclude(self, rate: float) -> dict[str, float]:
        """Score the segments that are full, and begin their successors."""
        scores = {}
        for name, segments in self._segments.items():
            if len(self._observed[name]) >= segments.length(rate):
                scores[name], self._observed[name] = segments.conclude(self._observed[name]), []
        return scores

    def _release(self, scores: Mapping[str, float]) -> list[FrameResult]:
        held, self._held = self._held, []
        if held and (old := held[0].scores):
            new = replace(old, scores={**old.scores, **scores}, raw={**old.raw, **scores}, observed={})
            held[0] = replace(held[0], scores=new)
        return held
