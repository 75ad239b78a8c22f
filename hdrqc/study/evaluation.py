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
from hdrqc.study.subjects import Labels, Subjects, numbered
from hdrqc.version import __version__

SCHEMA = 1
_SIGNIFICANCE = 0.05


class Judged(NamedTuple):
    figures: dict[str, Any]
    scores: Floats
    foretold: Floats
    """For every row of the table, and NaN where it was left out."""
    curve: tuple[Floats, Floats]


def _judge(scores: Floats, subjects: Subjects, groups: Labels) -> Judged | None:
    settings, rows = subjects.settings, ~(np.isnan(scores) | np.isnan(subjects.mos))
    x, mos, ci = (
        scores[rows],
        subjects.mos[rows],
        None if subjects.opinions.ci is None else subjects.opinions.ci[rows],
    )
    if len(x) < agreement.FEWEST_ROWS or not (np.ptp(x) and np.ptp(mos)):
        return None
    logistic = agreement.fit_logistic(x, mos) if settings.logistic else None
    foretold = agreement.mapped(x, mos, np.where(rows, scores, np.nan), logistic)
    direction = -1 if agreement.spearman(x, mos) < 0 else 1
    rising, fitted = direction * x, foretold[rows]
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
    }
    along = np.unique([*np.linspace(x.min(), x.max(), 100), *np.quantile(x, np.linspace(0, 1, 50))])
    return Judged(figures, scores, foretold, (along, agreement.mapped(x, mos, along, logistic)))


@dataclass(frozen=True)
class Evaluation:
    subjects: Subjects
    metrics: Mapping[str, Judged]

    def f_tests(self) -> list[dict[str, Any]]:
        """Each two metrics, on the rows that both have. The one with the smaller residuals comes first."""
        tests = []
        for names in combinations(self.metrics, 2):
            both = np.array([self.metrics[name].foretold - self.subjects.mos for name in names])
            both = both[:, ~np.isnan(both).any(axis=0)]
            if both.shape[1] >= agreement.FEWEST_ROWS:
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
        """What `hdrqc evaluate --json` writes."""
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
    subjects = Subjects(path, settings)
    sheet, contents, metrics = subjects.sheet, subjects.stated_contents(), {}
    groups = numbered(contents) if contents else np.arange(len(sheet))
    if contents and len(set(contents)) < agreement.FEWEST_ROWS and settings.bootstrap:
        subjects.notes.append("There are so few contents that the intervals are too narrow.")
    for name in sheet.matching(settings.metrics) or subjects.score_columns():
        if judged := _judge(sheet.numbers(name), subjects, groups):
            metrics[name] = judged
            continue
        problem = f"{name} needs at least {agreement.FEWEST_ROWS} rows with an opinion score, not all alike"
        if settings.metrics:
            raise UsageError(f"{path}: {problem}")
        subjects.notes.append(f"{problem}, and is left out.")
    if empty := [
        name for name in sheet.names if name != "problems" and all(map(is_missing, sheet.texts(name)))
    ]:
        subjects.notes.append(f"These columns are empty: {', '.join(empty)}.")
    if not (metrics or subjects.opinions.viewers):
        raise UsageError(f"{path}: it has no column of scores to judge. {' '.join(subjects.notes)}".strip())
    return Evaluation(subjects, dict(sorted(metrics.items(), key=lambda item: -item[1].figures["srocc"])))
