"""Reading a manifest's rows, from YAML or from CSV as spreadsheets save it."""

from functools import partial
from pathlib import Path
from typing import NamedTuple

from hdrqc.config import Item, load_config
from hdrqc.errors import UsageError
from hdrqc.schema import check_keys
from hdrqc.tables import SEPARATORS, cells_of, key_of, read_csv

INPUTS = ("reference", "distorted", "input", "source")
_TITLE_LINES = 12
"""A title may be a lone word, or `Source,Studio A`, so a header within this many lines of it wins."""


class Row(NamedTuple):
    line: int
    cells: dict[str, Item]
    """By the column's name as it is typed. Empty cells are there too."""
    problem: str | None = None


def _inputs_named(line: str) -> tuple[int, int, str]:
    """Return how many input columns a line names, how many cells it has, and its likeliest separator."""
    splits = {one: [key_of(cell) for cell in cells_of(line, one)] for one in SEPARATORS}
    counts = ((len({*cells} & {*INPUTS}), len(cells), one) for one, cells in splits.items())
    return max(counts, key=lambda count: count[:2])


def _header(path: Path, lines: list[str]) -> tuple[int, str]:
    """Return the index of the first line that names an input's column, and its separator."""
    found = [_inputs_named(line) for line in lines]
    for number, (named, _, separator) in enumerate(found):
        if named > 1 or (named and not any(later for later, *_ in found[number + 1 : number + _TITLE_LINES])):
            return number, separator
    raise UsageError(f"{path}: no line names the columns; it needs at least reference and distorted")


def _csv_rows(path: Path) -> list[Row]:
    return [
        Row(line, {name: Item(cell or None, str(path), line) for name, cell in cells.items()}, problem)
        for line, cells, problem in read_csv(path, partial(_header, path))
    ]


def _yaml_rows(path: Path) -> list[Row]:
    keys = load_config(str(path), "jobs")
    check_keys(keys, ("defaults", "jobs"))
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
