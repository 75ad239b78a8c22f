"""The names of the statistics into which scores are pooled."""

import re

from hdrqc.metrics.metric import Metric

PERCENTILES = (1, 5, 50, 95, 99)
_PERCENTILE_STATS = [f"p{percent}" for percent in PERCENTILES]
STATS = ("count", "mean", "harmonic_mean", "std", "min", "max", *_PERCENTILE_STATS, "worst_second")
PSNR_STATS = (*STATS, "overall")
ANY_STAT = re.compile("|".join([*PSNR_STATS, "worst", r"share_\d+"]))


def stats_of(metric: Metric) -> tuple[str, ...]:
    if metric.categories:
        return "count", "worst", *(f"share_{label}" for label in sorted(metric.categories))
    return PSNR_STATS if metric.unit == "dB" or metric.segments or metric.fusion or metric.pooling else STATS


def split_stat(subject: str) -> tuple[str, str]:
    """Split `metric.stat` into its parts; the statistic is "" if absent. Names may hold dots too."""
    name, _, stat = subject.rpartition(".")
    return (name, stat) if name and ANY_STAT.fullmatch(stat) else (subject, "")


def subject_of(rule: str) -> tuple[str, str]:
    """Return the metric and the statistic of a rule such as `pq_psnr.mean>=40`."""
    return split_stat(re.split("[<>]", rule)[0])
