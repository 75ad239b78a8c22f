"""The stimuli of a study: each row's opinion score, source content and data set."""

import re
from pathlib import Path, PureWindowsPath
from typing import Any

import numpy as np
from numpy.typing import NDArray

from hdrqc.errors import UsageError
from hdrqc.phrases import counted
from hdrqc.study.options import StudySettings
from hdrqc.study.ratings import Opinions, read_ratings
from hdrqc.study.sheet import VIEWER, Sheet
from hdrqc.tables import key_of

Labels = NDArray[np.int64]
_ENCODING_WORD = re.compile(
    r"\d.*|(crf|qp|q|br|hrc|height|width|res|level|preset|kbps|mbps|fps)\d*|[xh]26\d|av1|avc|hevc|vvc|vp\d|"
    r"(lib)?(aom|vpx|svt(av1)?|vvenc|x26\d)|jpe?g\w*|ref|orig(inal)?|dist|mp4|mkv|mov|webm|y4m|yuv|ts|png|exr",
    re.I,
)
_CI_COLUMNS = "ci", "ci95", "ci_95", "mos_ci"
_LEAST_ROWS_PER_CONTENT = 3  # With fewer on average, the guess has probably failed to group the rows.


class Stimuli:
    def __init__(self, path: Path, settings: StudySettings) -> None:
        self.sheet = sheet = Sheet(path, settings.mos or "mos")
        self.settings, self.notes = settings, sheet.notes
        self.ci_column = sheet.named(settings.ci) if settings.ci else sheet.find(*_CI_COLUMNS)
        self.mos_column = None
        if settings.ratings or settings.viewers:
            ratings = Sheet(Path(settings.ratings)) if settings.ratings else sheet
            self.opinions = read_ratings(sheet, ratings, settings.viewers)
            self.notes += [] if ratings is sheet else ratings.notes
            self.ci_column = self.ci_column if settings.ci else None
        else:
            self.mos_column = sheet.named(settings.mos) if settings.mos else sheet.find("mos")
            if not self.mos_column:
                raise UsageError(f"{path}: it has no column named mos; give --mos, --viewers or --ratings")
            self.opinions = Opinions(sheet.numbers(self.mos_column), None)
        if self.ci_column:
            self.opinions = self.opinions._replace(ci=sheet.numbers(self.ci_column))
        self.mos = self.opinions.mos
        if len(set(self.mos[~np.isnan(self.mos)])) < 2:
            raise UsageError(f"{path}: its opinion scores are missing, or all the same")
        if lacking := int(np.isnan(self.mos).sum()):
            self.notes.append(f"Left out for want of an opinion score: {counted(lacking, 'row')}.")

    def score_columns(self) -> list[str]:
        labels = (self.sheet.find(name) for name in (self.settings.content, self.settings.dataset) if name)
        usual = (self.sheet.find(name) for name in ("content", "dataset", "source"))
        rated = [name for name in self.sheet.names if VIEWER.fullmatch(key_of(name))]
        if rated[1:] and not self.opinions.viewers:
            columns = f"{rated[0]} and {len(rated) - 1} like it"
            self.notes.append(f"{columns} are taken for viewers, and not metrics.")
        opinions = *(rated if rated[1:] else ()), self.mos_column, self.ci_column, *self.opinions.viewers
        return self.sheet.score_columns(*opinions, *labels, *usual)

    def names(self) -> list[str]:
        """Return a name for each row, from the text column with the most distinct values, else its line."""
        wordy = (name for name in self.sheet.names if not self.sheet.is_numeric(name))
        columns = [self.sheet.texts(name) for name in (*filter(None, [self.sheet.find("distorted")]), *wordy)]
        lines = [f"line {record.line}" for record in self.sheet.records]
        return max(columns, key=lambda texts: len(set(texts)), default=lines)

    def labels(self, column: str, pattern: str | None = None) -> list[str]:
        texts = self.sheet.texts(column)
        try:
            found = [re.search(pattern or ".+", text, re.S) for text in texts]
        except re.error as error:
            raise UsageError(f"--content-pattern {pattern!r}: {error}") from None
        for record, text, match, mos in zip(self.sheet.records, texts, found, self.mos, strict=True):
            if not match and not np.isnan(mos):
                why = f"{text!r} does not fit --content-pattern" if text else f"{column} is empty"
                raise UsageError(f"{self.sheet.path}, line {record.line}: {why}")
        return [(match[min(match.re.groups, 1)] or "").casefold() if match else "" for match in found]

    def datasets(self) -> list[str]:
        asked = self.settings.dataset
        column = self.sheet.named(asked) if asked else self.sheet.find("dataset", "data_set", "database")
        return self.labels(column) if column else [""] * len(self.sheet)

    def stated_contents(self) -> list[str] | None:
        asked = self.settings.content
        return self.labels(self.sheet.named(asked), self.settings.content_pattern) if asked else None

    def contents(self) -> list[str]:
        """Return each row's source content: from a column, or else its name without the encoding's words."""
        if stated := self.stated_contents():
            return stated
        if column := self.sheet.find("content", "source", "src", "reference"):
            return self.labels(column)
        words = (re.split(r"[\W_]+", PureWindowsPath(name).name) for name in self.names())
        guessed = ["_".join(one for one in row if one and not _ENCODING_WORD.fullmatch(one)) for row in words]
        found = list(dict.fromkeys(guessed))
        if not 2 <= len(found) <= len(guessed) / _LEAST_ROWS_PER_CONTENT:
            raise UsageError(
                f"{self.sheet.path}: validation splits by source content; name its column with --content, "
                "and if it is only part of a cell, add --content-pattern"
            )
        listed = ", ".join(found[:8]) + (", ..." if found[8:] else "")
        note = f"{len(found)} contents were guessed from the rows' names ({listed}); --content sets them."
        self.notes.append(note)
        return guessed

    def describe(self) -> dict[str, Any]:
        viewers, rejected = self.opinions.viewers, self.opinions.rejected
        return {
            "table": str(self.sheet.path),
            "rows": len(self.sheet),
            "mos": self.mos_column,
            **({"ratings": {"viewers": list(viewers), "rejected": list(rejected)}} if viewers else {}),
            "notes": self.notes,
        }


def numbered(labels: list[str]) -> Labels:
    """Return a number for each label, counting from 0 in the order of first appearance."""
    numbers = {label: number for number, label in enumerate(dict.fromkeys(labels))}
    return np.array([numbers[label] for label in labels])
