"""A table of scores, by column."""

import math
import re
from collections.abc import Iterable
from fnmatch import fnmatchcase
from functools import cached_property
from pathlib import Path

import numpy as np

from hdrqc.color.arrays import Floats
from hdrqc.errors import UsageError, unknown
from hdrqc.metrics.stats import split_stat
from hdrqc.study.numbers import is_missing, proven_marks, readings
from hdrqc.tables import SEPARATORS, cells_of, key_of, read_csv

UNNAMED = "(first column)"
_NO_SCORE = re.compile(
    r"(\w*_)?(d?mos|ci(95)?|std_?(d?ev)?|sd)([\W_].*)?|confidence.*|standard_(dev|err).*|average|avg|mean|median|"
    r"n|id|index|row|line|\(first_column\)"
)
VIEWER = re.compile(
    r"(viewer|subject|subj|user|observer|participant|rater)s?[\W_]*(\d*|id|name)|[sp]_?\d+|\d+"
)
"""A column's key, if it holds one viewer's ratings or names the viewers."""
_SUMMARY_LABEL = re.compile(
    r"((grand )?totals?|sum(me)?|average|avg|mean|median|mittelwert|moyenne|m(in|ax)(imum)?|count|"
    r"sd|std?\.? ?(dev(iation)?)?|standard deviation|var(iance)?)[.:]?",
    re.I,
)
_WITH_UNIT = re.compile(r"[-+]?[\d.,]+ [^\W\d]\S*")


def _header(path: Path, wanted: str, lines: list[str]) -> tuple[int, str]:
    """The first line that is as wide as the table and has no score in it. A title is narrower."""
    candidates = []
    for separator in reversed(SEPARATORS):  # A comma may be a decimal one, so the others win a tie.
        rows = [cells_of(line, separator) for line in lines]
        widths = [sum(map(bool, cells)) for cells in rows]
        full = [k for k, width in enumerate(widths) if width >= max(2, 0.6 * max(widths))]
        named = [k for k in full if wanted in map(key_of, rows[k])]
        wordy = [k for k in full if not any(readings(cell) and not cell.isdecimal() for cell in rows[k])]
        if starts := named or wordy:
            scored = next((k for k in full if k > starts[0] and any(map(readings, rows[k]))), len(rows))
            start = max((k for k in starts if k < scored), key=widths.__getitem__)
            alike = sum(len(cells) == len(rows[start]) for cells in rows[start:])
            candidates.append(((bool(named), alike), (start, separator)))
    if not candidates:
        raise UsageError(f"{path}: no line names the columns")
    return max(candidates, key=lambda one: one[0])[1]


class Sheet:
    """Columns go by their names as typed, and are found in any case. `wanted` helps to find the header."""

    def __init__(self, path: Path, wanted: str = "mos") -> None:
        self.path, self.notes = path, list[str]()

        def find_header(lines: list[str]) -> tuple[int, str]:
            start, self._separator = _header(path, key_of(wanted), lines)
            return start, self._separator

        self.records = read_csv(path, find_header, UNNAMED)
        for record in self.records:
            if record.problem:
                raise UsageError(f"{path}, line {record.line}: {record.problem}")
        while self.records and self._ends_in_summary_row():
            line = self.records.pop().line
            self.notes.append(f"Line {line} of {path.name} sums up the others, and is left out.")
        if not self.records:
            raise UsageError(f"{path}: it has no row below its header")
        self.names = list(self.records[0].cells)

    def _ends_in_summary_row(self) -> bool:
        """It says so, or it has no name where all but the last few rows have one."""
        rows = [list(record.cells.values()) for record in self.records]
        has_names = len(rows) > 6 and all(cells[0] and not readings(cells[0]) for cells in rows[:-3])
        first_text = next(filter(None, rows[-1]), "")
        return bool(_SUMMARY_LABEL.fullmatch(first_text)) or (has_names and not rows[-1][0])

    def __len__(self) -> int:
        return len(self.records)

    def find(self, *names: str) -> str | None:
        """The first of these that it has."""
        keyed = {key_of(name): name for name in self.names}
        return next((keyed[key_of(name)] for name in names if key_of(name) in keyed), None)

    def named(self, name: str) -> str:
        """A metric's name stands for its mean in a batch's summary, and HDR-VQM's for its published score."""
        stats = ("overall", "mean") if key_of(name).startswith("hdr_vqm") else ("mean",)
        if found := self.find(name, *(f"{name}.{stat}" for stat in stats)):
            return found
        raise UsageError(f"{self.path}: {unknown('column', name, self.names)}")

    def matching(self, patterns: Iterable[str]) -> list[str]:
        """Each is a name, or a pattern such as `*.p5`, or several with commas between them."""
        found = []
        for text in patterns:
            for pattern in [text] if self.find(text) else filter(None, map(str.strip, text.split(","))):
                matches = [name for name in self.names if fnmatchcase(key_of(name), key_of(pattern))]
                found += matches or [self.named(pattern)]
        return list(dict.fromkeys(found))

    def texts(self, name: str) -> list[str]:
        return [record.cells[name] for record in self.records]

    def is_numeric(self, name: str) -> bool:
        """Mostly, so that one typing mistake is reported, and does not make the column vanish."""
        filled = [cell for cell in self.texts(name) if not is_missing(cell)]
        return 2 * sum(bool(readings(cell)) for cell in filled) > len(filled)

    def score_columns(self, *others: str | None) -> list[str]:
        """Those that look like metrics. Of a batch's summary, the means and the whole-clip scores."""
        names = [name for name in self.names if name not in others and not _NO_SCORE.fullmatch(key_of(name))]
        for name in names:
            if 2 * sum(bool(_WITH_UNIT.fullmatch(cell)) for cell in self.texts(name)) > len(self):
                self.notes.append(f"{name} is left out, since its numbers have words after them.")
        pooled = [name for name in names if split_stat(key_of(name))[1] in ("mean", "overall")]
        is_batch_summary = self.find("status") and pooled
        return list(filter(self.is_numeric, pooled if is_batch_summary else names))

    @cached_property
    def _marks(self) -> set[str]:
        return proven_marks(cell for name in filter(self.is_numeric, self.names) for cell in self.texts(name))

    def numbers(self, name: str) -> Floats:
        """NaN where a cell is empty, or says that it has no value."""
        cells, values = self.texts(name), []
        marks = proven_marks(cells) or self._marks or {"," if self._separator == ";" else "."}
        for record, cell in zip(self.records, cells, strict=True):
            possible = readings(cell)
            likely = {possible[mark] for mark in marks if mark in possible}
            if len(likely) != 1 and not is_missing(cell):
                why = "could have a decimal point or a decimal comma, since the table has both"
                where = f"{self.path}, line {record.line}"
                raise UsageError(f"{where}: {cell!r} under {name} {why if likely else 'is not a number'}")
            values.append(likely.pop() if likely else math.nan)
        return np.array(values)
