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


def _can_judge(scores: Floats, mos: Floats) -> bool:
    return len(scores) >= agreement.FEWEST_ROWS and bool(np.ptp(scores) and np.ptp(mos))


def _predict_mos(scores: Floats, mos: Floats, settings: StudySettings) -> Floats:
    logistic = agreement.fit_logistic(scores, mos) if settings.logistic else None
    return agreement.mapped(scores, mos, scores, logistic)


def _by_dataset(scores: Floats, subjects: Stimuli) -> dict[str, Any]:
    """Return the agreement figures within each data set, with the mapping to MOS fitted to it alone."""
    labels, ci, each = np.array(subjects.datasets()), subjects.opinions.ci, {}
    for label in dict.fromkeys(labels.tolist()):
        rows = (labels == label) & ~np.isnan(scores + subjects.mos)
        if label and _can_judge(x := scores[rows], mos := subjects.mos[rows]):
            rising = -x if agreement.spearman(x, mos) < 0 else x
            predicted = _predict_mos(x, mos, subjects.settings)
            figures = agreement.indexes(rising, predicted, mos, None if ci is None else ci[rows])
            each[label] = figures | {"count": len(x)}
    return each


def _judge(scores: Floats, subjects: Stimuli, groups: Labels) -> MetricAgreement | None:
    """Return how well one column agrees with the MOS, or None if it has too few rows or does not vary."""
    settings, rows = subjects.settings, ~(np.isnan(scores) | np.isnan(subjects.mos))
    x, mos = scores[rows], subjects.mos[rows]
    ci = None if subjects.opinions.ci is None else subjects.opinions.ci[rows]
    if not _can_judge(x, mos):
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
        "by_dataset": _by_dataset(scores, subjects),
    }
    along = np.unique([*np.linspace(x.min(), x.max(), 100), *np.quantile(x, np.linspace(0, 1, 50))])
    return MetricAgreement(figures, scores, predicted, (along, agreement.mapped(x, mos, along, logistic)))


@dataclass(frozen=True)
class Evaluation:
    subjects: Stimuli
    metrics: Mapping[str, MetricAgreement]

    def _residuals(self, name: str, rows: RowMask) -> Floats:
        """Return predicted less actual MOS, with the curve fitted to these rows alone for a fair test."""
        judged, mos = self.metrics[name], self.subjects.mos[rows]
        if rows.sum() == judged.figures["count"]:
            return judged.predicted[rows] - mos
        return _predict_mos(judged.scores[rows], mos, self.subjects.settings) - mos

    def f_tests(self) -> list[dict[str, Any]]:
        """Return an F-test for each pair of metrics, on the rows that both have."""
        tests = []
        for names in combinations(self.metrics, 2):
            rows = ~np.isnan(sum(self.metrics[name].predicted for name in names))
            if all(_can_judge(self.metrics[name].scores[rows], self.subjects.mos[rows]) for name in names):
                both = np.array([self._residuals(name, rows) for name in names])
                order = np.argsort(both.var(axis=1), kind="stable")
                ratio, chance = agreement.f_test(*both[order])
                better, worse = (names[k] for k in order)
                test = {"better": better, "worse": worse, "f": ratio, "p": chance, "count": both.shape[1]}
                tests.append(test | {"significant": chance < _SIGNIFICANCE})
        return tests

    def opinion_rows(self) -> list[dict[str, object]]:
        mos, ci = self.subjects.opinions[:2]
        columns = {"mos": mos, **({} if ci is None else {"ci": ci})}
        return [
            {"name": name}
            | {key: None if np.isnan(one[row]) else float(one[row]) for key, one in columns.items()}
            for row, name in enumerate(self.subjects.names())
        ]

    def to_dict(self) -> dict[str, Any]:
        """Return what `hdrqc evaluate --json` writes."""
        settings = self.subjects.settings
        return {
            "schema": SCHEMA,
            "version": __version__,
            **self.subjects.describe(),
            "ci": self.subjects.ci_column,
            "mapping": "logistic" if settings.logistic else "linear",
            "bootstrap": {"resamples": settings.bootstrap, "by": settings.content, "seed": settings.seed},
            "metrics": {name: judged.figures for name, judged in self.metrics.items()},
            "f_tests": self.f_tests(),
            **({"opinions": self.opinion_rows()} if self.subjects.opinions.viewers else {}),
        }


def evaluate(path: Path, settings: StudySettings) -> Evaluation:
    subjects = Stimuli(path, settings)
    sheet, contents, metrics = subjects.sheet, subjects.stated_contents(), {}
    groups = numbered(contents) if contents else np.arange(len(sheet))
    if contents and len(set(contents)) < agreement.FEWEST_ROWS and settings.bootstrap:
        subjects.notes.append("There are so few contents that the intervals are too narrow.")
    for name in sheet.matching(settings.metrics) or subjects.score_columns():
        if judged := _judge(sheet.numbers(name), subjects, groups):
            metrics[name] = judged
            continue
        problem = f"{name} has to vary, over at least {agreement.FEWEST_ROWS} rows with an opinion score"
        if settings.metrics:
            raise UsageError(f"{path}: {problem}")
        subjects.notes.append(f"{problem}, and is left out.")
    if len({judged.figures["count"] for judged in metrics.values()}) > 1:
        subjects.notes.append("The metrics cover different rows, so only the F-test compares them fairly.")
    if len(set(filter(None, subjects.datasets()))) > 1:
        advice = "If their scales differ, go by each one's own."
        subjects.notes.append(f"The rows are of several data sets. {advice}")
    columns = (name for name in sheet.names if name != "problems")
    if empty := [name for name in columns if all(map(is_missing, sheet.texts(name)))]:
        subjects.notes.append(f"These columns are empty: {', '.join(empty)}.")
    if not (metrics or subjects.opinions.viewers):
        advice = "For a list of videos, run `hdrqc batch` on it first, and evaluate the summary."
        raise UsageError(" ".join([f"{path}: it has no column of scores to judge.", *subjects.notes, advice]))
    return Evaluation(subjects, dict(sorted(metrics.items(), key=lambda item: -item[1].figures["srocc"])))
