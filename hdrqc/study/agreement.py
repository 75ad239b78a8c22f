"""How well one set of scores agrees with opinion scores: Rousselot (2019), section 2.5."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy import optimize, special, stats

from hdrqc.color.arrays import Floats

FEWEST_ROWS = 5
"""One more than the logistic has parameters."""
_NO_VARIANCE = 1e-24  # Anything less is rounding error, and is not divided by.


class Logistic(NamedTuple):
    """a + b / (1 + exp(-(x - c) / d))"""

    a: float
    b: float
    c: float
    d: float

    def __call__(self, scores: Floats) -> Floats:
        return np.asarray(self.a + self.b * special.expit((scores - self.c) / self.d))


def _fit_line(x: Floats, y: Floats) -> tuple[float, float]:
    """Return the intercept and slope of the least-squares line. The slope is 0 if `x` does not vary."""
    offsets = x - x.mean()
    slope = float(offsets @ (y - y.mean()) / spread) if (spread := offsets @ offsets) > _NO_VARIANCE else 0.0
    return float(y.mean() - slope * x.mean()), slope


def fit_logistic(scores: Floats, mos: Floats) -> Logistic:
    """Fit the logistic by least squares. Only c and d are searched, since a line fit then gives a and b."""
    middle, spread = float(scores.mean()), float(scores.std())
    x = (scores - middle) / spread

    def curve(place: Floats) -> Logistic:
        centre, width = float(place[0]), float(np.exp(place[1]))
        return Logistic(*_fit_line(special.expit((x - centre) / width), mos), centre, width)

    def errors(place: Floats) -> Floats:
        return np.asarray((curve(place)(x) - mos) / mos.std())

    # A place is (c, log d) for the standardised scores. Local minima are common, so there are several starts.
    bounds = [x.min() - 20, -9], [x.max() + 20, 7]
    centres = [x.min() - 1, *np.quantile(x, np.linspace(0, 1, 9)), x.max() + 1]
    starts = [np.array([centre, width]) for centre in centres for width in (-5, -3.5, -2, -1, 0, 1, 6)]
    starts.sort(key=lambda place: float(np.square(errors(place)).sum()))
    fits = [optimize.least_squares(errors, start, bounds=bounds) for start in starts[:3]]
    a, b, c, d = curve(min(fits, key=lambda fit: fit.cost).x)
    return Logistic(a, b, middle + spread * c, spread * d)


def mapped(scores: Floats, mos: Floats, at: Floats, logistic: Logistic | None) -> Floats:
    """Return the MOS predicted for the scores `at`: by the logistic, or else by a line fitted to `mos`."""
    if logistic:
        return logistic(at)
    intercept, slope = _fit_line((scores - scores.mean()) / scores.std(), mos)
    return np.asarray(intercept + slope * (at - scores.mean()) / scores.std())


def pearson(a: Floats, b: Floats) -> float:
    """Return Pearson's correlation, or 0 if either input does not vary."""
    return float(np.corrcoef(a, b)[0, 1]) if np.ptp(a) and np.ptp(b) else 0.0


def spearman(a: Floats, b: Floats) -> float:
    return pearson(stats.rankdata(a), stats.rankdata(b))


def indexes(scores: Floats, predicted: Floats, mos: Floats, ci: Floats | None) -> dict[str, float | None]:
    """Return PLCC, RMSE and outlier ratio of `predicted`, and SROCC and KRCC of `scores`, with their sign."""
    errors = abs(predicted - mos)
    outliers = np.zeros(0, bool) if ci is None else (errors > ci)[~np.isnan(ci)]
    return {
        "plcc": pearson(predicted, mos),
        "srocc": spearman(scores, mos),
        "krcc": float(stats.kendalltau(scores, mos).statistic) if np.ptp(scores) and np.ptp(mos) else 0.0,
        "rmse": float(np.sqrt(np.mean(errors**2))),
        "outlier_ratio": float(np.mean(outliers)) if len(outliers) else None,
    }


def resamples(groups: NDArray[np.int64], count: int, seed: int) -> list[NDArray[np.int64]]:
    """Return each bootstrap sample's rows. Whole groups are drawn, since their rows are not independent."""
    numbers = np.unique(groups, return_inverse=True)[1]
    total = numbers.max() + 1
    draws = np.random.default_rng(seed).multinomial(total, np.full(total, 1 / total), count)
    return [np.repeat(np.arange(len(groups)), times[numbers]) for times in draws]


def f_test(first: Floats, second: Floats) -> tuple[float, float]:
    """Return the variance of the second residuals over that of the first, and its one-sided p-value."""
    ratio = (second.var() + _NO_VARIANCE) / (first.var() + _NO_VARIANCE)
    return float(ratio), float(stats.f.sf(ratio, len(second) - 1, len(first) - 1))
