"""Training a model of any kind on a table, and validating it on contents that it has not seen."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np

from hdrqc.color import pq, pu21, tpt
from hdrqc.color.arrays import Floats
from hdrqc.errors import UsageError
from hdrqc.metrics.registry import SETS, feature_named
from hdrqc.metrics.stats import split_stat
from hdrqc.metrics.trained import models
from hdrqc.phrases import counted
from hdrqc.study import agreement, fusion, transform, weights
from hdrqc.study.options import StudySettings
from hdrqc.study.stimuli import Stimuli, numbered
from hdrqc.study.training import Examples, RowMask, Trainer
from hdrqc.version import __version__

_TRAINERS: Mapping[str, Trainer] = {
    "fusion": fusion.train,
    "transform": transform.train,
    "channels": weights.train_channels,
    "vdp-colour": weights.train_vdp_colour,
}
_KNOWN_CURVES = {"psnr@tpt": tpt.encode, "psnr@pu21": pu21.encode, "psnr@pq_cl": pq.inverse_eotf}
_FEWEST_ROWS = 2 * agreement.FEWEST_ROWS


def _features(kind: str, stimuli: Stimuli) -> list[str]:
    """Return the columns to train on: those asked for, else the published set, else all scores."""
    sheet = stimuli.sheet
    names = sheet.matching(stimuli.settings.features)
    published = SETS["vdp_colour_features" if kind == "vdp-colour" else "fusion_features"]
    if not names and kind != "channels" and all(sheet.find(name, f"{name}.mean") for name in published):
        names = sheet.matching(published)
    if not names and kind == "vdp-colour":
        raise UsageError(f"{sheet.path}: it lacks the columns of `hdrqc batch -m vdp_colour_features`")

    def usual(name: str) -> str:
        """Return the one column that stands for this column's metric."""
        metric, stat = split_stat(name)
        return sheet.named(metric) if stat in ("mean", "overall") and sheet.find(f"{metric}.mean") else name

    if not names:
        names = list(dict.fromkeys(usual(name) for name in stimuli.score_columns()))
        if kind == "channels" and len(names) != 3:
            names = [name for name in names if split_stat(name)[0].count(".") == 2]
        stimuli.notes.append(f"The features are {', '.join(names)}; --features sets them.")
    if kind == "channels" and len(names) != 3:
        raise UsageError("fit channels takes three --features, such as 'vif@itp.pq.*.mean'")
    if not names:
        raise UsageError(f"{sheet.path}: it has no column of scores to train on")
    if leaked := {*names} & {stimuli.mos_column, *stimuli.opinions.viewers}:
        raise UsageError(f"{leaked.pop()} holds opinion scores, and so cannot be a feature")
    return names


def _figures(scores: Floats, examples: Examples, folds: list[RowMask]) -> dict[str, float]:
    """Return the agreement figures, averaged over the data sets. `scores` should rise with the MOS."""
    each = []
    for rows in examples.by_dataset(agreement.FEWEST_ROWS):
        x, mos = scores[rows], examples.mos[rows]
        predicted = agreement.fit_logistic(x, mos)(x) if np.ptp(x) else np.full_like(mos, mos.mean())
        each.append(agreement.indexes(x, predicted, mos, None))
    names = "srocc", "krcc", "plcc", "rmse"
    means = {name: float(np.mean([one[name] or 0 for one in each])) for name in names}
    within = [held.srocc(scores[rows]) for rows in folds if (held := examples.only(rows)).by_dataset()]
    return means | ({"srocc_within_folds": float(np.median(within))} if within else {})


def _cross_validate(kind: str, examples: Examples, folds: list[RowMask], seed: int) -> Floats:
    """Return each row's score from the model trained without its fold.

    A model fitted to ranks has an arbitrary scale, so its scores are standardised, using no opinion score.
    """
    scores = np.empty(len(examples.mos))
    for held in folds:
        if not (rest := examples.only(~held)).by_dataset():
            raise UsageError("without one of the folds, too few rows are left to train on")
        trained = _TRAINERS[kind](rest, seed)
        values = trained.predict(examples.inputs) * (1 if trained.rises_with_mos else -1)
        scores[held] = (values if kind == "fusion" else (values - values.mean()) / (values.std() or 1))[held]
    return scores


def _why_no_metric(model: Mapping[str, Any]) -> str | None:
    try:
        models.metric_of(model, feature_named)
    except UsageError as error:
        return str(error)
    return None


def fit(kind: str, path: Path, settings: StudySettings, reading: Mapping[str, Any]) -> dict[str, Any]:
    """Train and validate a model, and return it as JSON data. `reading` has a transform's input options."""
    stimuli = Stimuli(path, settings)
    sheet, contents = stimuli.sheet, stimuli.contents()
    datasets = stimuli.datasets()
    if kind == "transform":
        if settings.features:
            raise UsageError("fit transform reads pictures, and takes no --features")
        names, inputs = [], transform.read_forms(sheet, ~np.isnan(stimuli.mos), settings.root, reading)
        singles = {name: transform.psnrs(inputs, encode) for name, encode in _KNOWN_CURVES.items()}
    else:
        names = _features(kind, stimuli)
        singles = {name: sheet.numbers(name) for name in names}
        inputs = np.column_stack(list(singles.values()))
    others = sheet.matching(settings.baseline) or filter(None, [sheet.find("vmaf", "vmaf.mean")])
    baselines = {name: sheet.numbers(name) for name in others}

    usable = ~(np.isnan(inputs).any(axis=1) | np.isnan(stimuli.mos))
    if lacking := int((~usable & ~np.isnan(stimuli.mos)).sum()):
        stimuli.notes.append(f"Left out for want of a feature: {counted(lacking, 'row')}.")
    # A fusion predicts the scores as they are. The others are made to rise with quality.
    mos = -stimuli.mos if settings.dmos and kind != "fusion" else stimuli.mos
    examples = Examples(inputs, mos, numbered(contents), numbered(datasets)).only(usable)
    content_count, dataset_count = len(set(examples.contents)), len(set(examples.datasets))
    if usable.sum() < _FEWEST_ROWS or content_count < 2:
        needed = f"at least {_FEWEST_ROWS} whole rows, of two contents or more"
        raise UsageError(f"{path}: training needs {needed}")
    if len(examples.by_dataset(agreement.FEWEST_ROWS)) < dataset_count:
        needed = f"{agreement.FEWEST_ROWS} whole rows, not all rated alike"
        raise UsageError(f"{path}: each data set needs {needed}")

    folds = list(examples.folds(settings.folds))
    held_out = _figures(_cross_validate(kind, examples, folds, settings.seed), examples, folds)
    beside = {}
    for name, scores in (singles | baselines).items():
        if np.isnan(values := scores[usable]).any():
            stimuli.notes.append(f"{name} lacks some of the rows, and so is not reported beside the model.")
        else:
            beside[name] = _figures(-values if examples.srocc(values) < 0 else values, examples, folds)
    trained = _TRAINERS[kind](examples, settings.seed)
    if not trained.rises_with_mos:
        stimuli.notes.append("The model falls as quality rises. If its features rise, check --dmos.")
    labels = list(dict.fromkeys(datasets))
    lines = trained.parameters.pop("alignment", {})
    alignment = {labels[k]: {"gain": gain, "offset": offset} for k, (gain, offset) in lines.items()}
    model = {
        "format": models.FORMAT,
        "version": models.VERSION,
        "kind": kind,
        "features": names,
        "higher_is_better": trained.rises_with_mos and not (settings.dmos and kind == "fusion"),
        "parameters": trained.parameters,
    }
    training = {
        "version": __version__,
        **stimuli.describe(),
        "table": path.name,
        "used": int(usable.sum()),
        "contents": content_count,
        "datasets": dataset_count,
        **({"alignment": alignment} if len(alignment) > 1 else {}),
        "folds": len(folds),
        "held_out": held_out,
        "best_input": max(singles, key=lambda name: beside[name]["srocc"]),
        "baselines": [name for name in baselines if name in beside],
        "inputs": beside,
        "not_a_metric": _why_no_metric(model),
    }
    return model | {"training": training}
