"""The statistics of one metric's scores over time."""

import math
from collections.abc import Callable, Mapping

import numpy as np

from hdrqc.color.arrays import Floats
from hdrqc.metrics.metric import PSNR_CAP, Metric
from hdrqc.metrics.stats import PERCENTILES
from hdrqc.video.frame import TIME_SLACK


def end_of(times: Floats) -> float:
    """Return the time at which the last of these frames leaves the screen."""
    gaps = np.diff(times)
    return float(times[-1] + (np.median(gaps[gaps > 0]) if (gaps > 0).any() else 1.0))


def all_capped(metric: Metric, raw: Floats) -> Floats:
    return np.minimum(raw, PSNR_CAP) if metric.unit == "dB" else raw


def mean_score(metric: Metric, values: Floats, weights: Floats | None = None) -> float:
    if not metric.pooling:
        return float(np.average(values, weights=weights))
    if values.min() == values.max():  # The way there and back would round it.
        return float(values[0])
    return float(metric.pooling.from_error(np.average(metric.pooling.to_error(values), weights=weights)))


def worst_second(
    metric: Metric, times: Floats, raw: Floats, end: float, weights: Floats | None = None
) -> tuple[float, float]:
    """Return the worst mean over a sliding second, and its start. No window is cut short by the clip's end.

    For a metric of categories, the mean is the share of frames in the worst category that occurs.
    """
    values = all_capped(metric, raw)
    if metric.categories:
        values = metric.badness(raw) == metric.badness(raw).max()
    starts = np.minimum(times, max(end - 1, times[0]))
    first = np.searchsorted(times, starts - 2 * TIME_SLACK)
    last = np.maximum(np.searchsorted(times, starts + 1 - 2 * TIME_SLACK), first + 1)
    weights = np.ones(len(values)) if weights is None else weights
    terms = metric.pooling.to_error(values) if metric.pooling else values
    sums, totals = (np.concatenate([[0], np.cumsum(one)]) for one in (terms * weights, weights))
    means = (sums[last] - sums[first]) / (totals[last] - totals[first])
    if metric.pooling:
        means = metric.pooling.from_error(means)
    k = int(np.argmin(means) if metric.higher_is_better and not metric.categories else np.argmax(means))
    worst = slice(first[k], last[k])
    return mean_score(metric, values[worst], weights[worst]), float(times[first[k]])


def statistics(
    metric: Metric, raw: Floats, worst_mean: float, counts: Floats | None = None
) -> dict[str, float]:
    """Pool one metric's uncapped scores. With `counts`, each score stands for that many frames, 1 or more."""

    def mean(values: Floats) -> float:
        return float(np.average(values, weights=counts))

    stats: dict[str, float] = {"count": len(raw) if counts is None else int(counts.sum())}
    if metric.categories:
        stats["worst"] = int(raw[metric.badness(raw).argmax()])
        return stats | {f"share_{label}": mean(raw == label) for label in sorted(metric.categories)}
    values = all_capped(metric, raw)
    stats["mean"] = mean_score(metric, values, counts)
    if values.min() >= 0:
        stats["harmonic_mean"] = 1 / mean(1 / values) if values.all() else 0.0
    stats["std"] = math.sqrt(mean((values - mean(values)) ** 2))
    stats |= {"min": float(values.min()), "max": float(values.max())}
    if counts is None:
        percentiles = np.percentile(values, PERCENTILES)
    else:
        order, ranks = np.argsort(values), np.array(PERCENTILES) / 100 * (counts.sum() - 1)
        last = np.cumsum(counts[order]) - 1
        spans = np.column_stack([last + 1 - counts[order], last]).ravel()
        percentiles = np.interp(ranks, spans, values[order].repeat(2))
    stats |= {f"p{p}": float(value) for p, value in zip(PERCENTILES, percentiles, strict=True)}
    stats["worst_second"] = worst_mean
    if values.min() == values.max():  # Rounding must not make a perfect score fail `>=100`.
        stats |= {stat: stats["min"] for stat in stats if stat not in ("count", "std")} | {"std": 0.0}
    if metric.unit == "dB":
        scale = 20 / metric.error_power
        error = mean(10 ** (-raw / scale))
        stats["overall"] = min(-scale * math.log10(error), PSNR_CAP) if error else PSNR_CAP
    if metric.pooling:
        stats["overall"] = stats["mean"]
    if metric.segments:
        each_frame = values if counts is None else values.repeat(counts.astype(int))
        stats["overall"] = metric.segments.overall(each_frame)
    return stats


def fused(metric: Metric, stats_by_name: Callable[[str], Mapping[str, float]]) -> dict[str, float]:
    """Return the `overall` of a model that is made from other metrics' statistics; else nothing."""
    if not metric.fusion:
        return {}
    value = metric.fusion.combine([stats_by_name(name).get(stat) for _, name, stat in metric.fusion.inputs])
    return {} if value is None else {"overall": value}
