"""The table of metrics, for the terminal and for the manual."""

from collections.abc import Iterable, Iterator, Mapping, Sequence
from typing import NamedTuple

from rich.console import Console
from rich.table import Table
from rich.text import Text

from hdrqc.metrics.metric import AnyKernel, ColourKernel, ColourSpace, Kernel, Metric, Plane, WeightedSpace
from hdrqc.metrics.registry import Entry

_HEADINGS = ("Name", "Frames", "Better", "Cost", "Measures", "Range", "Source", "Verified against")
_COLUMNS_ON_SCREEN = 5
_COST = "Cost is the time for a 1080p pair, planes included, as a multiple of the fast three's."


class Section(NamedTuple):
    title: str
    headings: Sequence[str]
    rows: list[list[str]]


def _row(entry: Metric | AnyKernel) -> list[str]:
    same_as, labels = (entry.same_as, entry.categories) if isinstance(entry, Metric) else (None, None)
    is_temporal = isinstance(entry, Metric) and entry.segments
    return [
        entry.name,
        "runs" if is_temporal else "sampled" if entry.heavy else "every",
        "" if labels else "higher" if entry.higher_is_better else "lower",
        f"{entry.cost:g}" if entry.cost else "",
        f"{entry.summary} ({same_as})" if same_as else entry.summary,
        entry.span(),
        entry.source,
        entry.verified,
    ]


def of_metrics(title: str, entries: Iterable[Metric | AnyKernel]) -> Section:
    return Section(title, _HEADINGS, [_row(entry) for entry in entries])


def sections(entries: Sequence[Entry], sets: Mapping[str, Iterable[str]]) -> Iterator[Section]:
    def of_planes(title: str, planes: Iterable[Plane]) -> Section:
        rows = [[one.name, f"{one.peak:.5g}", one.summary] for one in planes]
        return Section(title, ("Name", "Peak", "Holds"), rows)

    kernels = [one for one in entries if isinstance(one, AnyKernel)]
    of_colour = [one for one in kernels if isinstance(one, ColourKernel)]
    weighted = [one for one in kernels if not isinstance(one, Kernel | ColourKernel)]
    planes = [one for one in entries if isinstance(one, Plane)]
    named = [one for one in entries if isinstance(one, Metric)]
    yield of_metrics("Metrics with a plain name", (one for one in named if not one.is_feature))
    yield of_metrics("KERNEL@PLANE: kernels", (one for one in kernels if isinstance(one, Kernel)))
    yield of_metrics("Kernels for planes of three channels", of_colour)
    yield of_planes("Planes", (one for one in planes if not isinstance(one, ColourSpace | WeightedSpace)))
    yield of_planes("Planes of three channels", (one for one in planes if isinstance(one, ColourSpace)))
    yield of_metrics("KERNEL@SPACE.CURVE", weighted)
    names = [one.name.split(".") for one in planes if isinstance(one, WeightedSpace)]
    spaces, curves = (", ".join(dict.fromkeys(column)) for column in zip(*names, strict=True))
    yield Section("Their parts", ("Part", "One of"), [["SPACE", spaces], ["CURVE", curves]])
    yield of_metrics("Features for `hdrqc fit`", (one for one in named if one.is_feature))
    yield Section("Sets", ("Name", "Metrics"), [[name, ", ".join(members)] for name, members in sets.items()])


def print_sections(parts: Iterable[Section]) -> None:
    out = Console()
    for title, headings, rows in parts:
        grid = Table(*headings[:_COLUMNS_ON_SCREEN], box=None, pad_edge=False, header_style="bold")
        grid.columns[0].no_wrap = True
        for row in rows:
            cells = [Text(cell) for cell in row[:_COLUMNS_ON_SCREEN]]
            for heading, cell in zip(headings[_COLUMNS_ON_SCREEN:], row[_COLUMNS_ON_SCREEN:], strict=True):
                cells[-1].append(f"\n{heading}: {cell}" if cell else "", "dim")
            grid.add_row(*cells)
        out.print(Text(title, "bold underline"), grid, "", sep="\n")
    out.print(Text(_COST))


def markdown(parts: Iterable[Section]) -> str:
    lines = ["# List of metrics", "", "`hdrqc metrics --markdown` writes this page."]
    lines += ["[Metrics](metrics.md) says which to choose, and how each is defined.", _COST]
    for title, headings, rows in parts:
        lines += ["", f"## {title}", "", f"| {' | '.join(headings)} |", "|" + "---|" * len(headings)]
        lines += [f"| `{name}` | {' | '.join(cells)} |" for name, *cells in rows]
    return "\n".join(lines)
