"""List the metrics, kernels and planes."""

import argparse
import sys

from hdrqc.cli import flags

NAME = "metrics"


def add_arguments(parser: argparse.ArgumentParser) -> None:
    flags.add_config_flag(parser)


def run(arguments: argparse.Namespace) -> int:
    from rich.console import Console
    from rich.table import Table
    from rich.text import Text

    from hdrqc.metrics import table
    from hdrqc.metrics.metric import Kernel, Metric, Plane

    config, _ = flags.layers(arguments)
    console = Console()

    def section(headings: list[str], rows: list[list[str]]) -> None:
        grid = Table(*headings, box=None, pad_edge=False, header_style="bold")
        grid.columns[0].no_wrap = True
        for row in rows:
            grid.add_row(*map(Text, row))
        console.print(grid)
        console.print()

    def describe(entry: Metric | Kernel) -> list[str]:
        notes = ", ".join(filter(None, [entry.unit, getattr(entry, "same_as", None)]))
        runs, better = "sampled" if entry.heavy else "every", "higher" if entry.higher_is_better else "lower"
        return [entry.name, runs, better, f"{entry.summary} ({notes})" if notes else entry.summary]

    entries = table.entries()
    for title, kind in (("Metric", Metric), ("KERNEL@", Kernel)):
        rows = [
            describe(entry) for entry in entries if isinstance(entry, kind) and not isinstance(entry, Plane)
        ]
        section([title, "Frames", "Better", "Measures"], rows)
    planes = [[entry.name, f"{entry.peak:g}", entry.summary] for entry in entries if isinstance(entry, Plane)]
    section(["@PLANE", "Peak", "Holds"], planes)
    sets = {**table.SETS, **({"(config)": table.select(config["metrics"])} if "metrics" in config else {})}
    section(["Set", "Metrics"], [[name, ", ".join(members)] for name, members in sets.items()])
    console.print(Text("Any kernel works on any plane, as in: hdrqc compare REF DIST -m fast,ssim@pu21"))
    for problem in table.plugins()[1]:
        print(f"warning: {problem}", file=sys.stderr)
    return 0
