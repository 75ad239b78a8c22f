"""Rousselot's fusion (2019, chapter 7): support vector regression, on opinion scores brought to one scale."""

from itertools import product
from typing import Any

import numpy as np

from hdrqc.color.arrays import Floats
from hdrqc.errors import UsageError
from hdrqc.metrics.trained.models import PREDICTORS
from hdrqc.study.training import Examples, TrainedModel

_COSTS, _WIDTHS = (0.1, 0.3, 1, 3, 10, 30, 100), (0.001, 0.003, 0.01, 0.03, 0.1, 0.3, 1)
_DEFAULT_SETTING = 3, 0.1  # The cost and width when there is only one content, and so no validation.
_EPSILON = 0.1  # The error that the SVR ignores, in standard deviations of the MOS: scikit-learn's default.
_INNER_FOLDS = 4  # More would choose the setting more steadily, and take longer.


def _mean_std(values: Floats) -> tuple[Floats, Floats]:
    return values.mean(axis=0), np.where(np.ptp(values, axis=0) > 0, values.std(axis=0), 1)


def align(examples: Examples) -> dict[int, tuple[float, float]]:
    """Return each data set's gain and offset onto the first one's MOS scale, by INLSA."""
    centre, spread = _mean_std(examples.inputs)
    basis = np.column_stack([(examples.inputs - centre) / spread, np.ones(len(examples.mos))])
    solve, mos, each = np.linalg.pinv(basis), examples.mos, examples.by_dataset()
    gains = mos[each[0]].std() / np.array([mos[rows].std() for rows in each])
    means = np.array([mos[rows].mean() for rows in each])
    lines = np.column_stack([gains, means[0] - gains * means])
    for _ in range(10_000 if each[1:] else 0):
        aligned = mos.copy()
        for rows, (gain, offset) in zip(each, lines, strict=True):
            aligned[rows] = gain * mos[rows] + offset
        common = basis @ (solve @ aligned)
        # The noise is in the opinions, so they are regressed on the model. The reverse shrinks the gains.
        slopes, intercepts = np.transpose([np.polyfit(common[rows], mos[rows], 1) for rows in each])
        gains = slopes[0] / slopes
        before, lines = lines, np.column_stack([gains, intercepts[0] - gains * intercepts])
        if np.allclose(lines, before, rtol=1e-9):
            break
    numbers = (int(examples.datasets[rows][0]) for rows in each)
    return {number: (gain, offset) for number, (gain, offset) in zip(numbers, lines.tolist(), strict=True)}


def _regress(inputs: Floats, mos: Floats, cost: float, width: float) -> dict[str, Any]:
    try:
        from sklearn.svm import SVR
    except ImportError:
        raise UsageError("fit fusion needs scikit-learn: pip install 'hdrqc[study]'") from None
    (centre, spread), (middle, scale), gamma = _mean_std(inputs), _mean_std(mos), width / inputs.shape[1]
    machine = SVR(C=cost, gamma=gamma, epsilon=_EPSILON)
    machine.fit((inputs - centre) / spread, (mos - middle) / scale)
    has_vectors = len(machine.support_) > 0
    return {
        "low": inputs.min(axis=0).tolist(),
        "high": inputs.max(axis=0).tolist(),
        "centre": centre.tolist(),
        "spread": spread.tolist(),
        "cost": cost,
        "gamma": gamma,
        "intercept": float(middle + scale * machine.intercept_[0]),
        "weights": (scale * machine.dual_coef_[0]).tolist() if has_vectors else [0.0],
        "vectors": machine.support_vectors_.round(8).tolist() if has_vectors else [[0.0] * inputs.shape[1]],
    }


def train(examples: Examples, seed: int) -> TrainedModel:
    """Train the SVR, choosing its cost and kernel width by cross-validation within these examples."""
    lines, count = align(examples), examples.inputs.shape[1]
    gains, offsets = np.transpose([lines.get(int(number), (np.nan, np.nan)) for number in examples.datasets])
    examples = examples._replace(mos=gains * examples.mos + offsets).only(~np.isnan(gains))
    inputs, mos = examples.inputs, examples.mos
    folds = list(examples.folds(_INNER_FOLDS))

    def error(setting: tuple[float, float]) -> float:
        errors = []
        for held in folds:
            predict = PREDICTORS["fusion"](_regress(inputs[~held], mos[~held], *setting), count)
            errors.append(float(np.square(predict(inputs[held]) - mos[held]).sum()))
        return sum(errors)

    setting = min(product(_COSTS, _WIDTHS), key=error) if folds[1:] else _DEFAULT_SETTING
    parameters = _regress(inputs, mos, *setting)
    return TrainedModel(parameters | {"alignment": lines}, PREDICTORS["fusion"](parameters, count))
