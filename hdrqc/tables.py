"""Reading CSV as spreadsheets save it: any encoding and separator, with titles, blank rows and comments."""

import csv
import io
import re
from collections.abc import Callable
from pathlib import Path
from typing import NamedTuple

from hdrqc.config import decoded, read_bytes, unfenced
from hdrqc.errors import UsageError

SEPARATORS = ",;\t|"
MOST_BYTES = 256 << 20
_LINES_BEFORE_HEADER = 200  # Far more than any title has, and it bounds the search.


class Record(NamedTuple):
    line: int
    cells: dict[str, str]
    """By the column's name as it is typed. Empty cells are there too."""
    problem: str | None


def key_of(column: str) -> str:
    return re.sub(r"[\s\-]+", "_", column.strip().lower())


def _text(path: Path) -> str:
    data = read_bytes(path, MOST_BYTES, "a table")
    if data[:4] in (b"PK\x03\x04", b"\xd0\xcf\x11\xe0"):
        raise UsageError(f"{path}: it is a workbook; save the sheet as CSV")
    try:
        return decoded(str(path), data).rstrip("\x1a\0")
    except UsageError:  # Excel's plain CSV, in Western Europe and the Americas.
        return data.decode("cp1252", errors="replace").rstrip("\x1a\0")


def _tidy(cell: str) -> str:
    text = cell.strip().strip("\ufeff\u200b\0")
    return re.sub(r"^'(?=[=+\-@])", "", text)  # What keeps it from being a formula, as in our own summary.


def cells_of(line: str, separator: str) -> list[str]:
    try:
        cells = next(csv.reader([line], delimiter=separator, skipinitialspace=True), [])
    except csv.Error:
        return []
    return [_tidy(cell) for cell in cells]


def read_csv(
    path: Path, find_header: Callable[[list[str]], tuple[int, str]], unnamed: str = ""
) -> list[Record]:
    """Return a table's rows. `find_header` gives the header's index in the first lines, and the separator.

    Columns without a name are left out, but for a first one if `unnamed` gives it a name.
    """
    lines = unfenced(io.StringIO(_text(path), newline="").readlines())
    start, separator = find_header(lines[:_LINES_BEFORE_HEADER])
    reader = csv.reader(lines[start:], delimiter=separator, skipinitialspace=True, strict=True)
    records = []
    try:
        names = [_tidy(name) for name in next(reader)]
        keys = [key_of(name) for name in names]
        if twice := next((key for key in keys if key and keys.count(key) > 1), None):
            raise UsageError(f"{path}, line {start + 1}: there are two columns named {twice}")
        names[0] = names[0] or ("" if unnamed in keys else unnamed)
        for record in reader:
            cells = [_tidy(cell) for cell in record]
            is_comment = len(cells) == 1 and cells[0].startswith("#") and len(names) > 1
            if not any(cells) or is_comment or [key_of(cell) for cell in cells] == keys:
                continue
            padded = cells + [""] * (len(names) - len(cells))
            named = {name: cell for name, cell in zip(names, padded, strict=False) if name}
            problem = f"it has more cells than the header; quote a cell that holds a {separator!r}"
            has_more = any(cells[len(names) :])
            records.append(Record(start + reader.line_num, named, problem if has_more else None))
    except csv.Error as error:
        line = start + reader.line_num
        raise UsageError(f"{path}, line {line}: a quote is out of place ({error})") from None
    return records
