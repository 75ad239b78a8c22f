"""The recent scores of one stream."""

import threading
from collections import deque
from collections.abc import Iterator, Mapping
from statistics import fmean
from typing import NamedTuple

from hdrqc.engine.scorer import FrameScores
from hdrqc.metrics.metric import Metric


class Pooled(NamedTuple):
    name: str
    metric: Metric
    stats: Mapping[str, float]


class Window:
    """Scores leave it by the clock, so a stream that stops leaves no stale gauge."""

    def __init__(self, metrics: Mapping[str, Metric], seconds: float, sample_gap: float) -> None:
        self._metrics, self._seconds = metrics, seconds
        # A short window is often between two samples of a heavy metric.
        self._heavy_seconds = max(seconds, 2 * sample_gap + 1)
        self._scores: dict[str, deque[tuple[float, float]]] = {name: deque() for name in metrics}
        self._lock = threading.Lock()

    def add(self, frame: FrameScores, now: float) -> None:
        with self._lock:
            for name, value in frame.scores.items():
                self._scores[name].append((now, value))
                self._expire(name, now)

    def _expire(self, name: str, now: float) -> None:
        scores = self._scores[name]
        while scores:
            is_last_sample = len(scores) == 1 and self._metrics[name].heavy
            if now - scores[0][0] <= (self._heavy_seconds if is_last_sample else self._seconds):
                return
            scores.popleft()

    def clear(self) -> None:
        with self._lock:
            for scores in self._scores.values():
                scores.clear()

    def pooled(self, now: float) -> Iterator[Pooled]:
        for name, metric in self._metrics.items():
            with self._lock:
                self._expire(name, now)
                values = [value for _, value in self._scores[name]]
            if values:
                worst = min(values) if metric.higher_is_better else max(values)
                yield Pooled(name, metric, {"mean": fmean(values), "worst": worst, "last": values[-1]})
