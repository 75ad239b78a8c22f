"""The recent scores and light levels of one stream."""

import threading
from collections.abc import Iterable, Iterator, Mapping
from functools import cache

import numpy as np

from hdrqc.color.arrays import Floats
from hdrqc.engine.overload import SEGMENT_GAP
from hdrqc.engine.pooling import all_capped, end_of, fused, mean_score, statistics, worst_second
from hdrqc.engine.requirements import Requirement, RuleOutcome
from hdrqc.engine.scorer import FrameScores
from hdrqc.exporter.status import Pooled
from hdrqc.metrics.metric import Metric
from hdrqc.report.words import decimals_of


class RecentValues:
    """Rows of numbers that expire after `seconds`, so that a stream which stops leaves nothing stale."""

    def __init__(self, seconds: float, last_seconds: float = 0.0, columns: int = 2) -> None:
        """The last row may stay for `last_seconds`, if that is longer."""
        self._seconds, self._last_seconds = seconds, max(seconds, last_seconds)
        self._rows, self._end = np.empty((0, 1 + columns)), 0
        self._lock = threading.Lock()

    def _current(self, now: float) -> Floats:
        rows = self._rows[: self._end]
        first = int(np.searchsorted(rows[:, 0], now - self._seconds))
        keeps_last = first == len(rows) > 0 and now - rows[-1, 0] <= self._last_seconds
        return rows[-1:] if keeps_last else rows[first:]

    def add(self, now: float, *values: float) -> None:
        with self._lock:
            if self._end == len(self._rows):
                kept = self._current(now)
                self._rows = np.concatenate([kept, np.empty((len(kept) + 64, kept.shape[1]))])
                self._end = len(kept)
            self._rows[self._end] = now, *values
            self._end += 1

    def clear(self) -> None:
        with self._lock:
            # A reader may still hold a view of the old rows.
            self._rows, self._end = self._rows[:0].copy(), 0

    def columns(self, now: float) -> tuple[Floats, ...]:
        with self._lock:
            rows = self._current(now)
        return tuple(rows.T[1:])


class ScoreWindow:
    def __init__(self, metrics: Mapping[str, Metric], seconds: float, sample_gap: float) -> None:
        self._metrics, self._scores = metrics, dict[str, RecentValues]()
        for name, metric in metrics.items():
            # A short window is often between two samples of a heavy metric.
            gap = SEGMENT_GAP if metric.segments else sample_gap
            self._scores[name] = RecentValues(seconds, 2 * gap + 1 if metric.heavy else 0, columns=3)

    def add(self, frame: FrameScores, now: float) -> None:
        for name, value in frame.scores.items():
            self._scores[name].add(now, frame.time, frame.raw.get(name) or value, frame.weight)

    def clear(self) -> None:
        for scores in self._scores.values():
            scores.clear()

    def _columns(self, name: str, now: float) -> tuple[Floats, Floats, Floats | None]:
        times, raw, weights = self._scores[name].columns(now)
        return times, raw, weights if self._metrics[name].pooling else None

    def pooled(self, now: float) -> Iterator[Pooled]:
        for name, metric in self._metrics.items():
            _, raw, weights = self._columns(name, now)
            if (values := all_capped(metric, raw)).size:
                stats = {} if metric.categories else {"mean": mean_score(metric, values, weights)}
                stats |= {"worst": float(values[metric.badness(values).argmax()]), "last": float(values[-1])}
                shares = {label: float(np.mean(values == label)) for label in metric.categories or ()}
                labels = metric.summary, metric.unit, decimals_of(metric), dict(metric.categories or {})
                yield Pooled(name, *labels, stats, shares)

    def judge(self, rules: Iterable[Requirement], now: float) -> list[RuleOutcome]:
        """Return how each rule fares, leaving out those whose metric has no score."""

        @cache
        def stats_by_name(name: str) -> dict[str, float]:
            metric, (times, raw, weights) = self._metrics[name], self._columns(name, now)
            if not raw.size:
                return {}
            times = np.maximum.accumulate(times)
            worst, _ = worst_second(metric, times, raw, end_of(times), weights)
            return statistics(metric, raw, worst, weights) | {"count": raw.size}

        outcomes = []
        for rule in rules:
            stats = stats_by_name(rule.metric) | fused(rule.of, stats_by_name)
            if stats_by_name(rule.metric) and (rule.stat in stats or not rule.of.fusion):
                outcomes.append(rule.judge({rule.metric: stats}))
        return outcomes
