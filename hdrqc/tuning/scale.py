"""Scores on a scale on which they fall about evenly as an encode gets coarser."""

import math

from hdrqc.metrics.metric import SHARE, Metric

_TINY = 1e-9
_LEAST_SHARE = 1e-4


def share_decibels(share: float) -> float:
    """A share sticks at 0 and at 1, and its odds move evenly between."""
    share = min(max(share, 0), 1)
    return -2.5 * math.log10((share + _LEAST_SHARE) / (1 - share + _LEAST_SHARE))


def decibels(metric: Metric, score: float) -> float:
    """Higher is better. Each is 10 log10 of the inverse of some squared error."""
    if metric.unit == "dB":
        return score
    if metric.is_linear:
        return score if metric.higher_is_better else -score
    if metric.unit == SHARE:
        return share_decibels(score)
    if not metric.higher_is_better:
        return -20 * math.log10(max(score, _TINY))
    if metric.rewards_damage_to:  # It passes its top with ease, so there is no error to take the log of.
        return 40 * score / (metric.top or 1)
    if metric.top is None and score > 1 + 1e-6:
        return score
    return -10 * math.log10(max(1 - score / (metric.top or 1), _TINY))
