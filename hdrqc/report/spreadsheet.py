"""CSV for spreadsheets, in which text stays text."""

import csv
import re
from collections.abc import Mapping, Sequence

from hdrqc.report.destination import writing

_NUMBER = re.compile(r"[-+]?(\d+\.?\d*|\.\d+)([eE][-+]?\d+)?")


def as_text(cell: object) -> object:
    """Return the cell, with an apostrophe before it if a spreadsheet would run it as a formula."""
    if isinstance(cell, str) and re.match(r"\s*[=+\-@]|[\t\r]", cell) and not _NUMBER.fullmatch(cell):
        return f"'{cell}"
    return cell


def pooled_columns(pooled: Mapping[str, Mapping[str, float]]) -> dict[str, float]:
    return {f"{metric}.{stat}": value for metric, stats in pooled.items() for stat, value in stats.items()}


def save_rows(rows: Sequence[Mapping[str, object]], name: str) -> None:
    """Write the rows as CSV, with a column for every key of any row, in the order of first appearance."""
    columns = list(dict.fromkeys(key for row in rows for key in row))
    with writing(name) as file:
        writer = csv.writer(file)
        writer.writerow(map(as_text, columns))
        writer.writerows([as_text(row.get(key)) for key in columns] for row in rows)
