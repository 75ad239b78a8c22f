"""Reading a manifest's rows, from YAML or from CSV as spreadsheets save it."""

from pathlib import Path
from typing import NamedTuple

from hdrqc.config import Item, load_config
from hdrqc.errors import UsageError, unknown
from hdrqc.tables import SEPARATORS, cells_of, key_of, read_csv

INPUTS = ("reference", "distorted", "input", "source")


class Row(NamedTuple):
    line: int
    cells: dict[str, Item]
    """By the column's name as it is typed. Empty cells are there too."""
    problem: str | None = None


def _inputs_named(line: str) -> tuple[int, int, str]:
    """The counts of inputs' columns and of all, by the separator that gives most, and that separator."""
    splits = {one: [key_of(cell) for cell in cells_of(line, one)] for one in SEPARATORS}
    counts = ((len({*cells} & {*INPUTS}), len(cells), one) for one, cells in splits.items())
    return max(counts, key=lambda count: count[:2])


def _header(lines: list[str]) -> tuple[int, str] | None:
    """The first line that names an input's column, and the separator by which it does."""
    found = [_inputs_named(line) for line in lines]
    for number, (named, _, separator) in enumerate(found):
        # A title may be a lone word, or be `Source,Studio A`, so a header further down wins.
        if named > 1 or (named and not any(later for later, *_ in found[number + 1 : number + 12])):
            return number, separator
    return None


def _csv_rows(path: Path) -> list[Row]:
    def find_header(lines: list[str]) -> tuple[int, str]:
        if not (found := _header(lines)):
            raise UsageError(f"{path}: no line names the columns; it needs at least reference and distorted")
        return found

    return [
        Row(line, {name: Item(cell or None, str(path), line) for name, cell in cells.items()}, problem)
        for line, cells, problem in read_csv(path, find_header)
    ]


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
