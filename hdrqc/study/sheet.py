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
_LEAST_FILL = 0.6  # A line with a smaller share of the widest line's cells is a title or a note.
_SUMMARY_ROWS = 3  # So many last rows may be unnamed totals, if more rows than that before them have names.


def _header(path: Path, wanted: str, lines: list[str]) -> tuple[int, str]:
    """Return the header's index in `lines`, and the separator. It is a full line with no score in it."""
    candidates = []
    for separator in reversed(SEPARATORS):  # A comma may be a decimal one, so the others win a tie.
        rows = [cells_of(line, separator) for line in lines]
        widths = [sum(map(bool, cells)) for cells in rows]
        full = [k for k, width in enumerate(widths) if width >= max(2, _LEAST_FILL * max(widths))]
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
    """A CSV table whose columns are found in any letter case. `wanted` is a column that marks the header."""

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
        """Return whether the last row is labelled as a total or the like, or is unnamed below named rows."""
        rows = [list(record.cells.values()) for record in self.records]
        body = rows[:-_SUMMARY_ROWS]
        has_names = len(body) > _SUMMARY_ROWS and all(cells[0] and not readings(cells[0]) for cells in body)
        first_text = next(filter(None, rows[-1]), "")
        return bool(_SUMMARY_LABEL.fullmatch(first_text)) or (has_names and not rows[-1][0])

    def __len__(self) -> int:
        return len(self.records)

    def find(self, *names: str) -> str | None:
        """Return the first of these columns that the table has, as the table spells it, or None."""
        keyed = {key_of(name): name for name in self.names}
        return next((keyed[key_of(name)] for name in names if key_of(name) in keyed), None)

    def named(self, name: str) -> str:
        """Return the column of this name, or else that metric's mean (HDR-VQM's overall score), or raise."""
        stats = ("overall", "mean") if key_of(name).startswith("hdr_vqm") else ("mean",)
        if found := self.find(name, *(f"{name}.{stat}" for stat in stats)):
            return found
        raise UsageError(f"{self.path}: {unknown('column', name, self.names)}")

    def matching(self, patterns: Iterable[str]) -> list[str]:
        """Return the columns that match names or patterns such as `*.p5`, which commas may separate."""
        found = []
        for text in patterns:
            for pattern in [text] if self.find(text) else filter(None, map(str.strip, text.split(","))):
                matches = [name for name in self.names if fnmatchcase(key_of(name), key_of(pattern))]
                found += matches or [self.named(pattern)]
        return list(dict.fromkeys(found))

    def texts(self, name: str) -> list[str]:
        return [record.cells[name] for record in self.records]

    def is_numeric(self, name: str) -> bool:
        """Return whether most filled cells are numbers, so that a typo is reported and hides no column."""
        filled = [cell for cell in self.texts(name) if not is_missing(cell)]
        return 2 * sum(bool(readings(cell)) for cell in filled) > len(filled)

    def score_columns(self, *others: str | None) -> list[str]:
        """Return the columns that look like metrics, except `others`. Of a batch, only means and overalls."""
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
        """Return the column's numbers, with NaN where a cell is empty or says that it has no value."""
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
