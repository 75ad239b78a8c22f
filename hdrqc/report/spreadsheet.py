"""CSV for spreadsheets, in which text stays text."""

import csv
import re
from collections.abc import Mapping, Sequence

from hdrqc.report.destination import writing

_NUMBER = re.compile(r"[-+]?(\d+\.?\d*|\.\d+)([eE][-+]?\d+)?")


def as_text(cell: object) -> object:
    """A spreadsheet would run what starts like a formula, unless an apostrophe comes first."""
    if isinstance(cell, str) and re.match(r"\s*[=+\-@]|[\t\r]", cell) and not _NUMBER.fullmatch(cell):
        return f"'{cell}"
    return cell


def pooled_columns(pooled: Mapping[str, Mapping[str, float]]) -> dict[str, float]:
    return {f"{metric}.{stat}": value for metric, stats in pooled.items() for stat, value in stats.items()}


def save_rows(rows: Sequence[Mapping[str, object]], name: str) -> None:
    """The columns are all that any row has, in the order in which they first appear."""
    columns = list(dict.fromkeys(key for row in rows for key in row))
    with writing(name) as file:
        writer = csv.writer(file)
        writer.writerow(map(as_text, columns))
        writer.writerows([as_text(row.get(key)) for key in columns] for row in rows)
