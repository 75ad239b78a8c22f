"""Weights for a sum, fitted to each data set's SROCC: Sugito's channels, and Rousselot's 27 bands."""

import numpy as np
from scipy import optimize, special

from hdrqc.color.arrays import Floats
from hdrqc.errors import UsageError
from hdrqc.metrics.trained.models import PREDICTORS
from hdrqc.metrics.vision.vdp import WEIGHTS
from hdrqc.study.training import Examples, TrainedModel

_MOST_PAIRS, _RANDOM_STEPS = 60_000, 400  # More of either fits more closely, and takes longer.
_LEAST_GAIN = 1e-4  # A step that adds less to the SROCC would be fitting noise.
_RIDGE_PENALTY = 1e-7
"""Keeps the weights finite where they can order every pair rightly."""


def _fit_rank_weights(examples: Examples, seed: int, *, is_signed: bool) -> Floats:
    """Return the weights of the inputs whose sum has the highest SROCC.

    SROCC has no gradient, so a smooth count of misordered pairs is minimised first. Random steps refine that.
    """
    random, mos, each = np.random.default_rng(seed), examples.mos, examples.by_dataset()
    spread = np.where(np.ptp(examples.inputs, axis=0) > 0, examples.inputs.std(axis=0), np.inf)
    inputs = (examples.inputs - examples.inputs.mean(axis=0)) / spread
    pairs = [random.choice(np.flatnonzero(rows), (2, _MOST_PAIRS // len(each))) for rows in each]
    first, second = np.hstack(pairs)
    signs = np.sign(mos[first] - mos[second])

    def rank_loss(weights: Floats) -> tuple[float, Floats]:
        scores = inputs @ weights
        margins = signs * (scores[first] - scores[second])
        gradients = -signs * special.expit(-margins) / len(signs)
        by_row = np.bincount(first, gradients, len(mos)) - np.bincount(second, gradients, len(mos))
        loss = np.logaddexp(0, -margins).mean() + _RIDGE_PENALTY * weights @ weights
        return float(loss), by_row @ inputs + 2 * _RIDGE_PENALTY * weights

    least, count = -np.inf if is_signed else 0, inputs.shape[1]
    limits = {"maxiter": 500, "ftol": 1e-12, "gtol": 1e-8}
    zero, bounds = np.zeros(count), [(least, None)] * count
    weights = optimize.minimize(rank_loss, zero, jac=True, method="L-BFGS-B", bounds=bounds, options=limits).x
    best = examples.srocc(inputs @ weights)
    for _ in range(_RANDOM_STEPS):
        candidate = weights * (1 + random.normal(0, 10 ** random.uniform(-2.5, -1), count))
        if (srocc := examples.srocc(inputs @ candidate)) > best + _LEAST_GAIN:
            weights, best = candidate, srocc
    if not weights.any():
        raise UsageError("no input agrees with the opinion scores; if lower scores are better, give --dmos")
    return np.asarray(weights / spread)


def train_channels(examples: Examples, seed: int) -> TrainedModel:
    """Fit the channels' weights, scaled as in the paper: the largest is 1 in size, and the sum positive."""
    weights = _fit_rank_weights(examples, seed, is_signed=True)
    rises = bool(weights.sum() > 0)
    parameters = {"weights": (weights / abs(weights).max() * (1 if rises else -1)).tolist()}
    return TrainedModel(parameters, PREDICTORS["channels"](parameters, len(weights)), rises)


def train_vdp_colour(examples: Examples, seed: int) -> TrainedModel:
    """Fit the bands' weights. Ranks leave the scale open, so they get the sum of HDR-VDP-2's weights."""
    weights = _fit_rank_weights(examples._replace(inputs=-examples.inputs), seed, is_signed=False)
    parameters = {"weights": (weights * sum(WEIGHTS) / weights.sum()).tolist()}
    return TrainedModel(parameters, PREDICTORS["vdp-colour"](parameters, len(weights)))
