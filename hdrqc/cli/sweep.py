"""Measure the rate-distortion curves of encoder settings, and the BD-rate between them."""

import argparse
import re
import sys
from contextlib import closing
from typing import TYPE_CHECKING

from hdrqc import options
from hdrqc.cli import flags
from hdrqc.cli.tune import add_source_arguments, checked_layers, kilobits, save_json
from hdrqc.options import Option, parse_number
from hdrqc.report.destination import writing
from hdrqc.report.spreadsheet import write_rows
from hdrqc.tuning import options as tuning

if TYPE_CHECKING:
    from hdrqc.tuning.sweep import Sweep

NAME = "sweep"


def _numbers(text: str) -> list[float]:
    """With FFmpeg's k and M."""
    return [parse_number(re.sub("[kK]$", "e3", re.sub("M$", "e6", part.strip()))) for part in text.split(",")]


_SWEEPING = (
    Option(
        "encoder",
        "'NAME ARGUMENTS'",
        "a curve, as in 'libx265 -preset slow'; the first is the anchor",
        str,
        repeats=True,
    ),
    Option(
        "values",
        "N,...",
        "of the knob (default: five around each encoder's usual one)",
        _numbers,
        repeats=True,
    ),
)
_REPORTS = (flags.OUTPUTS[0], Option("csv", "FILE", "write each point as CSV; - is standard output", str))


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.usage = "hdrqc sweep SOURCE --encoder 'NAME ARGUMENTS'... [options] [-- ARGUMENTS-FOR-ALL...]"
    add_source_arguments(parser, "curves", _SWEEPING, _REPORTS)


def _show(result: "Sweep", *, to_stderr: bool) -> None:
    from rich.console import Console
    from rich.table import Table
    from rich.text import Text

    table = Table("Setting", box=None, pad_edge=False, header_style="bold")
    for heading in ("Value", "Bitrate", *result.metrics):
        table.add_column(heading, justify="right", no_wrap=True)
    for setting, points in result.curves.items():
        for k, point in enumerate(points):
            means = [f"{stats['mean']:.5g}" if stats["count"] else "-" for stats in point.pooled.values()]
            table.add_row(
                Text("" if k else setting), f"{point.knob} {point.value}", kilobits(point.bitrate), *means
            )
        if rates := result.bd_rates.get(setting):
            cells = ["-" if rate is None else f"{rate:+.1f}%" for rate in rates.values()]
            table.add_row("", "BD-rate", "", *cells, style="bold")
    console = Console(stderr=to_stderr)
    console.width = max(
        console.width, console.measure(table, options=console.options.update_width(9999)).maximum
    )
    console.print(table, crop=False)
    if result.bd_rates:
        console.print(
            "BD-rate is against the first setting; below zero saves bits. "
            "A dash: the curves do not overlap, or do not rise with the bitrate.",
            highlight=False,
            soft_wrap=True,
        )


def run(arguments: argparse.Namespace) -> int:
    from hdrqc.tuning.sweep import Point, Sweep, sweep

    table = (
        *_SWEEPING,
        *tuning.PROBING,
        tuning.ARGUMENTS,
        *tuning.SCORING,
        *tuning.SOURCE,
        *options.DISPLAY,
        *_REPORTS,
    )
    config, given = checked_layers(arguments, table, ("json", "csv"))
    settings, source, _ = options.combine(config, given)
    values = config | given
    labels, points = (
        values.pop("encoder", ["libx265"]),
        sorted({one for part in values.get("values", []) for one in part}),
    )
    with closing(
        sweep(arguments.source, labels, points, tuning.TuneSettings.of(values), settings, source)
    ) as events:
        for event in events:
            if isinstance(event, Point):
                print(
                    f"{event.setting}, {event.knob} {event.value}: {kilobits(event.bitrate)}", file=sys.stderr
                )
    assert isinstance(event, Sweep)
    _show(event, to_stderr=bool({values.get("json"), values.get("csv")} & {"-", "/dev/stdout"}))
    save_json(event.to_dict(), values.get("json"))
    if "csv" in values:
        with writing(values["csv"]) as file:
            write_rows(event.rows(), file)
    return 0
