"""Judging the columns of a table against its opinion scores."""

from collections.abc import Mapping
from dataclasses import dataclass
from itertools import combinations
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from hdrqc.color.arrays import Floats
from hdrqc.errors import UsageError
from hdrqc.study import agreement
from hdrqc.study.numbers import is_missing
from hdrqc.study.options import StudySettings
from hdrqc.study.stimuli import Labels, Stimuli, numbered
from hdrqc.study.training import RowMask
from hdrqc.version import __version__

SCHEMA = 1
_SIGNIFICANCE = 0.05


class MetricAgreement(NamedTuple):
    figures: dict[str, Any]
    scores: Floats
    predicted: Floats
    """The predicted MOS of every row of the table, with NaN where the row was left out."""
    curve: tuple[Floats, Floats]


def _can_correlate(scores: Floats, mos: Floats) -> bool:
    return len(scores) >= agreement.FEWEST_ROWS and bool(np.ptp(scores) and np.ptp(mos))


def _predict_mos(scores: Floats, mos: Floats, settings: StudySettings) -> Floats:
    logistic = agreement.fit_logistic(scores, mos) if settings.logistic else None
    return agreement.mapped(scores, mos, scores, logistic)


def _by_dataset(scores: Floats, stimuli: Stimuli) -> dict[str, Any]:
    """Return the agreement figures within each data set, with the mapping to MOS fitted to it alone."""
    labels, ci, each = np.array(stimuli.datasets()), stimuli.opinions.ci, {}
    for label in dict.fromkeys(labels.tolist()):
        rows = (labels == label) & ~np.isnan(scores + stimuli.mos)
        if label and _can_correlate(x := scores[rows], mos := stimuli.mos[rows]):
            rising = -x if agreement.spearman(x, mos) < 0 else x
            predicted = _predict_mos(x, mos, stimuli.settings)
            figures = agreement.indexes(rising, predicted, mos, None if ci is None else ci[rows])
            each[label] = figures | {"count": len(x)}
    return each


def _agreement_of(scores: Floats, stimuli: Stimuli, groups: Labels) -> MetricAgreement | None:
    """Return how well one column agrees with the MOS, or None if it has too few rows or does not vary."""
    settings, rows = stimuli.settings, ~(np.isnan(scores) | np.isnan(stimuli.mos))
    x, mos = scores[rows], stimuli.mos[rows]
    ci = None if stimuli.opinions.ci is None else stimuli.opinions.ci[rows]
    if not _can_correlate(x, mos):
        return None
    logistic = agreement.fit_logistic(x, mos) if settings.logistic else None
    predicted = agreement.mapped(x, mos, np.where(rows, scores, np.nan), logistic)
    direction = -1 if agreement.spearman(x, mos) < 0 else 1
    rising, fitted = direction * x, predicted[rows]
    figures: dict[str, Any] = agreement.indexes(rising, fitted, mos, ci)
    samples = [
        agreement.indexes(rising[drawn], fitted[drawn], mos[drawn], None if ci is None else ci[drawn])
        for drawn in agreement.resamples(groups[rows], settings.bootstrap, settings.seed)
    ]
    intervals = {
        name: np.percentile(values, (2.5, 97.5)).tolist()
        for name in figures
        if (values := [value for sample in samples if (value := sample[name]) is not None])
    }
    figures |= {
        "intervals": intervals,
        "pearson": agreement.pearson(x, mos),
        "direction": direction,
        "count": len(x),
        "left_out": len(scores) - len(x),
        "logistic": logistic and logistic._asdict(),
        "by_dataset": _by_dataset(scores, stimuli),
    }
    along = np.unique([*np.linspace(x.min(), x.max(), 100), *np.quantile(x, np.linspace(0, 1, 50))])
    return MetricAgreement(figures, scores, predicted, (along, agreement.mapped(x, mos, along, logistic)))


@dataclass(frozen=True)
class Evaluation:
    stimuli: Stimuli
    metrics: Mapping[str, MetricAgreement]

    def _residuals(self, name: str, rows: RowMask) -> Floats:
        """Return predicted less actual MOS, with the curve fitted to these rows alone for a fair test."""
        result, mos = self.metrics[name], self.stimuli.mos[rows]
        if rows.sum() == result.figures["count"]:
            return result.predicted[rows] - mos
        return _predict_mos(result.scores[rows], mos, self.stimuli.settings) - mos

    def f_tests(self) -> list[dict[str, Any]]:
        """Return an F-test for each pair of metrics, on the rows that both have."""
        tests = []
        for names in combinations(self.metrics, 2):
            rows = ~np.isnan(sum(self.metrics[name].predicted for name in names))
            if all(_can_correlate(self.metrics[name].scores[rows], self.stimuli.mos[rows]) for name in names):
                both = np.array([self._residuals(name, rows) for name in names])
                order = np.argsort(both.var(axis=1), kind="stable")
                ratio, chance = agreement.f_test(*both[order])
                better, worse = (names[k] for k in order)
                test = {"better": better, "worse": worse, "f": ratio, "p": chance, "count": both.shape[1]}
                tests.append(test | {"significant": chance < _SIGNIFICANCE})
        return tests

    def opinion_rows(self) -> list[dict[str, object]]:
        mos, ci = self.stimuli.opinions[:2]
        columns = {"mos": mos, **({} if ci is None else {"ci": ci})}
        return [
            {"name": name}
            | {key: None if np.isnan(one[row]) else float(one[row]) for key, one in columns.items()}
            for row, name in enumerate(self.stimuli.names())
        ]

    def to_dict(self) -> dict[str, Any]:
        """Return what `hdrqc evaluate --json` writes."""
        settings = self.stimuli.settings
        return {
            "schema": SCHEMA,
            "version": __version__,
            **self.stimuli.describe(),
            "ci": self.stimuli.ci_column,
            "mapping": "logistic" if settings.logistic else "linear",
            "bootstrap": {"resamples": settings.bootstrap, "by": settings.content, "seed": settings.seed},
            "metrics": {name: result.figures for name, result in self.metrics.items()},
            "f_tests": self.f_tests(),
            **({"opinions": self.opinion_rows()} if self.stimuli.opinions.viewers else {}),
        }


def evaluate(path: Path, settings: StudySettings) -> Evaluation:
    stimuli = Stimuli(path, settings)
    sheet, contents, metrics = stimuli.sheet, stimuli.stated_contents(), {}
    groups = numbered(contents) if contents else np.arange(len(sheet))
    if contents and len(set(contents)) < agreement.FEWEST_ROWS and settings.bootstrap:
        stimuli.notes.append("There are so few contents that the intervals are too narrow.")
    for name in sheet.matching(settings.metrics) or stimuli.score_columns():
        if result := _agreement_of(sheet.numbers(name), stimuli, groups):
            metrics[name] = result
            continue
        problem = f"{name} has to vary, over at least {agreement.FEWEST_ROWS} rows with an opinion score"
        if settings.metrics:
            raise UsageError(f"{path}: {problem}")
        stimuli.notes.append(f"{problem}, and is left out.")
    if len({result.figures["count"] for result in metrics.values()}) > 1:
        stimuli.notes.append("The metrics cover different rows, so only the F-test compares them fairly.")
    if len(set(filter(None, stimuli.datasets()))) > 1:
        advice = "If their scales differ, go by each one's own."
        stimuli.notes.append(f"The rows are of several data sets. {advice}")
    columns = (name for name in sheet.names if name != "problems")
    if empty := [name for name in columns if all(map(is_missing, sheet.texts(name)))]:
        stimuli.notes.append(f"These columns are empty: {', '.join(empty)}.")
    if not (metrics or stimuli.opinions.viewers):
        advice = "For a list of videos, run `hdrqc batch` on it first, and evaluate the summary."
        raise UsageError(" ".join([f"{path}: it has no column of scores to judge.", *stimuli.notes, advice]))
    return Evaluation(stimuli, dict(sorted(metrics.items(), key=lambda item: -item[1].figures["srocc"])))
