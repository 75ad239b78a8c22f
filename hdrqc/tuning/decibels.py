"""Converting scores to decibels, on which they fall about linearly as an encode gets coarser."""

import math

from hdrqc.metrics.metric import SHARE, Metric

_TINY = 1e-9  # Keeps the logarithm of a perfect score finite.
_LEAST_SHARE = 1e-4  # Keeps the odds of a share of 0 or 1 finite.
_ABOVE_ONE = 1 + 1e-6  # A score above this is no similarity from 0 to 1, even with rounding.


def share_decibels(share: float) -> float:
    """Return a share of 0 to 1 as scaled log odds, which keep moving near its ends. Less gives more."""
    share = min(max(share, 0), 1)
    return -2.5 * math.log10((share + _LEAST_SHARE) / (1 - share + _LEAST_SHARE))


def decibels(metric: Metric, score: float) -> float:
    """Return the score on a scale like PSNR's, 10 log10 of 1 over a squared error. Higher is better."""
    if metric.unit == "dB":
        return score
    if metric.pooling:
        return -10 * math.log10(max(metric.pooling.to_error(score), _TINY))
    if metric.is_linear:
        return score if metric.higher_is_better else -score
    if metric.unit == SHARE:
        return share_decibels(score)
    if not metric.higher_is_better:
        return -20 * math.log10(max(score, _TINY))
    if metric.rewards_damage_to:  # It can exceed its top, so there is no error to take the log of.
        return 40 * score / (metric.top or 1)
    if metric.top is None and score > _ABOVE_ONE:
        return score
    return -10 * math.log10(max(1 - score / (metric.top or 1), _TINY))
