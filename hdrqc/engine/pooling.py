"""Scores over time, kept compactly, and their statistics."""

import math
from array import array
from collections.abc import Callable, Mapping, Sequence
from typing import NamedTuple, overload

import numpy as np
from numpy.typing import NDArray

from hdrqc.color.arrays import Floats
from hdrqc.engine.scorer import FrameScores
from hdrqc.media.frame import TIME_SLACK
from hdrqc.metrics.metric import PSNR_CAP, Metric
from hdrqc.metrics.stats import PERCENTILES


class Series(NamedTuple):
    times: Floats
    frames: NDArray[np.int64]
    values: Floats


class Worst(NamedTuple):
    frame: FrameScores
    second: float
    """When the worst second starts."""


def _worst_second(times: Floats, values: Floats, end: float, higher_is_better: bool) -> tuple[float, float]:
    """The worst mean over a sliding second, and its start. No window is cut short by the clip's end."""
    starts = np.minimum(times, max(end - 1, times[0]))
    first, last = (
        np.searchsorted(times, starts - 2 * TIME_SLACK),
        np.searchsorted(times, starts + 1 - 2 * TIME_SLACK),
    )
    last = np.maximum(last, first + 1)
    sums = np.concatenate([[0], np.cumsum(values)])
    means = (sums[last] - sums[first]) / (last - first)
    k = int(np.argmin(means) if higher_is_better else np.argmax(means))
    return float(values[first[k] : last[k]].mean()), float(times[first[k]])


def end_of(times: Floats) -> float:
    """When the last of these frames leaves the screen."""
    gaps = np.diff(times)
    return float(times[-1] + (np.median(gaps[gaps > 0]) if (gaps > 0).any() else 1.0))


def all_capped(metric: Metric, raw: Floats) -> Floats:
    return np.minimum(raw, PSNR_CAP) if metric.unit == "dB" else raw


def statistics(metric: Metric, times: Floats, raw: Floats, end: float) -> tuple[dict[str, float], float]:
    """Of one metric's uncapped scores; and when its worst second starts."""
    if metric.categories:
        shares = {f"share_{label}": float(np.mean(raw == label)) for label in sorted(metric.categories)}
        ranks = metric.badness(raw)
        worst_start = _worst_second(times, ranks == ranks.max(), end, higher_is_better=False)[1]
        return {"count": len(raw), "worst": int(raw[ranks.argmax()]), **shares}, worst_start
    values = all_capped(metric, raw)
    worst_mean, worst_start = _worst_second(times, values, end, metric.higher_is_better)
    stats = {"count": len(values), "mean": float(values.mean())}
    if values.min() >= 0:
        stats["harmonic_mean"] = float(1 / np.mean(1 / values)) if values.all() else 0.0
    stats |= {"std": float(values.std()), "min": float(values.min()), "max": float(values.max())}
    percentiles = np.percentile(values, PERCENTILES)
    stats |= {f"p{p}": float(value) for p, value in zip(PERCENTILES, percentiles, strict=True)}
    stats["worst_second"] = worst_mean
    if values.min() == values.max():  # Rounding must not make a perfect score fail `>=100`.
        stats |= {stat: stats["min"] for stat in stats if stat not in ("count", "std")} | {"std": 0.0}
    if metric.unit == "dB":
        squared_error = float(np.mean(10 ** (-raw / 10)))
        stats["overall"] = min(-10 * math.log10(squared_error), PSNR_CAP) if squared_error else PSNR_CAP
    if metric.segments:
        stats["overall"] = metric.segments.overall(values)
    return stats, worst_start


def fused(metric: Metric, stats_by_name: Callable[[str], Mapping[str, float]]) -> dict[str, float]:
    """A model's `overall`, if it has one."""
    if not metric.fusion:
        return {}
    value = metric.fusion.combine([stats_by_name(name).get(stat) for _, name, stat in metric.fusion.inputs])
    return {} if value is None else {"overall": value}


class ScoreTable(Sequence[FrameScores]):
    """Every frame's scores, at 8 bytes a number."""

    def __init__(self, metrics: Mapping[str, Metric]) -> None:
        self.metrics = metrics
        self._refs, self._dists, self._times = array("q"), array("q"), array("d")
        self._dist_times = array("d")
        self._columns = {name: array("d") for name in metrics}

    def append(self, frame: FrameScores) -> None:
        self._refs.append(frame.ref)
        self._dists.append(frame.dist)
        self._times.append(frame.time)
        self._dist_times.append(frame.dist_time)
        for name, column in self._columns.items():
            value = frame.raw.get(name)
            column.append(math.nan if value is None else value)

    def __len__(self) -> int:
        return len(self._times)

    @overload
    def __getitem__(self, row: int) -> FrameScores: ...
    @overload
    def __getitem__(self, row: slice) -> list[FrameScores]: ...
    def __getitem__(self, row: int | slice) -> FrameScores | list[FrameScores]:
        if isinstance(row, slice):
            return [self[k] for k in range(len(self))[row]]
        raw = {name: column[row] for name, column in self._columns.items() if not math.isnan(column[row])}
        scores = {name: self.metrics[name].capped(value) for name, value in raw.items()}
        return FrameScores(
            self._refs[row], self._dists[row], self._times[row], scores, raw, self._dist_times[row]
        )

    def series(self, name: str) -> Series:
        """The frames that have this score."""
        column = np.array(self._columns[name])
        scored = ~np.isnan(column)
        values = all_capped(self.metrics[name], column[scored])
        return Series(np.array(self._times)[scored], np.array(self._dists)[scored], values)

    def reference_times(self, dist_times: Sequence[float]) -> Floats:
        """For moments on the distorted input's clock."""
        if not self._times:
            return np.array(dist_times)
        own = np.array(self._dist_times)
        rows = np.maximum(np.searchsorted(own, np.add(dist_times, TIME_SLACK)) - 1, 0)
        return np.asarray(np.array(self._times)[rows] + (dist_times - own[rows]))

    def pool(self, name: str) -> tuple[dict[str, float], Worst | None]:
        """The statistics of one metric, and where it is worst. With no scores there is only a count."""
        metric, times, column = self.metrics[name], np.array(self._times), np.array(self._columns[name])
        rows = np.flatnonzero(~np.isnan(column))
        if not rows.size:
            return {"count": 0}, None
        stats, worst_start = statistics(metric, times[rows], column[rows], end_of(times))
        stats |= fused(metric, lambda other: self.pool(other)[0])
        worst_row = rows[np.argmax(metric.badness(all_capped(metric, column[rows])))]
        return stats, Worst(self[int(worst_row)], worst_start)
