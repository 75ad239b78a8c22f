"""Reading a manifest's rows, from YAML or from CSV as spreadsheets save it."""

import csv
import io
import re
from pathlib import Path
from typing import NamedTuple

from hdrqc.config import Item, decoded, load_config
from hdrqc.errors import UsageError, unknown

INPUTS = ("reference", "distorted", "input", "source")
_SEPARATORS = ",;\t|"


class Row(NamedTuple):
    line: int
    cells: dict[str, Item]
    """By the column's name as it is typed. Empty cells are there too."""
    problem: str | None = None


def key_of(column: str) -> str:
    return re.sub(r"[\s\-]+", "_", column.strip().lower())


def _text(path: Path) -> str:
    try:
        data = path.read_bytes()
    except OSError as error:
        raise UsageError(f"{path}: {str(error.strerror).lower()}") from None
    if data[:4] in (b"PK\x03\x04", b"\xd0\xcf\x11\xe0"):
        raise UsageError(f"{path}: it is a workbook; save the sheet as CSV")
    try:
        return decoded(str(path), data).rstrip("\x1a\0")
    except UsageError:  # Excel's plain CSV, in Western Europe and the Americas. A wrong guess finds no file.
        return data.decode("cp1252", errors="replace").rstrip("\x1a\0")


def _tidy(cell: str) -> str:
    text = cell.strip().strip("\ufeff\u200b")
    return re.sub(r"^'(?=[=+\-@])", "", text)  # What keeps it from being a formula, as in our own summary.


def _header(lines: list[str]) -> tuple[int, str] | None:
    """The first line that names an input's column, and the separator by which it does."""
    for number, line in enumerate(lines):
        splits = {
            one: [
                key_of(_tidy(cell))
                for cell in next(csv.reader([line], delimiter=one, skipinitialspace=True), [])
            ]
            for one in _SEPARATORS
        }
        best = max(splits, key=lambda one: (len({*splits[one]} & {*INPUTS}), len(splits[one])))
        named = {*splits[best]} & {*INPUTS}
        # A title may be a lone word, or be `Source,Studio A`, so a fuller header further down wins.
        if named and (len(named) > 1 or not _header(lines[number + 1 : number + 12])):
            return number, best
    return None


def _csv_rows(path: Path) -> list[Row]:
    lines = io.StringIO(_text(path), newline="").readlines()
    if not (found := _header(lines[:200])):
        raise UsageError(f"{path}: no line names the columns; it needs at least reference and distorted")
    start, separator = found
    reader = csv.reader(lines[start:], delimiter=separator, skipinitialspace=True, strict=True)
    rows = []
    try:
        names = [_tidy(name) for name in next(reader)]
        keys = [key_of(name) for name in names]
        if twice := next((key for key in keys if key and keys.count(key) > 1), None):
            raise UsageError(f"{path}, line {start + 1}: there are two columns named {twice}")
        for record in reader:
            cells, line = [_tidy(cell) for cell in record], start + reader.line_num
            is_comment = len(cells) == 1 and cells[0].startswith("#") and len(names) > 1
            if not any(cells) or is_comment or [key_of(cell) for cell in cells] == keys:
                continue
            padded = cells + [""] * (len(names) - len(cells))
            items = {
                name: Item(cell or None, str(path), line)
                for name, cell in zip(names, padded, strict=False)
                if name
            }
            problem = f"it has more cells than the header; quote a cell that holds a {separator!r}"
            rows.append(Row(line, items, problem if any(cells[len(names) :]) else None))
    except csv.Error as error:
        raise UsageError(
            f"{path}, line {start + reader.line_num}: a quote is out of place ({error})"
        ) from None
    return rows


def _yaml_rows(path: Path) -> list[Row]:
    keys = load_config(str(path), "jobs")
    for key, item in keys.items():
        if key not in ("defaults", "jobs"):
            raise item.error(unknown("key", key, ("defaults", "jobs")))
    defaults = keys["defaults"].mapping("defaults") if "defaults" in keys else {}
    jobs = keys["jobs"].parts() if "jobs" in keys and keys["jobs"].value else []
    return [
        Row(job.line, job.value | {key: item for key, item in defaults.items() if key not in job.value})
        if isinstance(job.value, dict)
        else Row(job.line, {}, "a job must be lines of the form key: value")
        for job in jobs
    ]


def read_rows(path: Path) -> list[Row]:
    rows = (_yaml_rows if path.suffix.lower() in (".yaml", ".yml") else _csv_rows)(path)
    if not rows:
        raise UsageError(f"{path}: it lists no job")
    return rows
