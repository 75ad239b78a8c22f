"""Score an encode against its reference."""

import argparse
from pathlib import Path
from typing import TYPE_CHECKING

from hdrqc import options
from hdrqc.cli import flags
from hdrqc.cli.progress import run_with_progress
from hdrqc.cli.results import save_and_show
from hdrqc.report.destination import check_destinations

if TYPE_CHECKING:
    from hdrqc.engine.comparison import Comparison

NAME = "compare"
_REPORTS = (*flags.OUTPUTS, flags.HTML)


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.usage = "hdrqc compare REFERENCE DISTORTED [options]"
    parser.add_argument(
        "reference", metavar="REFERENCE", help="a file, a URL, shot.%%04d.exr, or - for a pipe"
    )
    parser.add_argument("distorted", metavar="DISTORTED", help="the same, for the video to be judged")
    flags.add_comparing_flags(parser, (*_REPORTS, *flags.PICTURES))


def run(arguments: argparse.Namespace) -> int:
    from hdrqc.cli.pictures import Pictures
    from hdrqc.io.location import files_of

    config, given = flags.layers(arguments)
    settings, ref, dist = options.combine(config, given)
    outputs = flags.paths_of(config | given, _REPORTS)
    inputs = [*files_of(arguments.reference), *files_of(arguments.distorted), Path(arguments.config or "")]
    inputs += settings.files_read
    is_pictured = {"html", *(one.name for one in flags.PICTURES)} & {*config, *given}
    pictures = Pictures(config | given, settings, inputs) if is_pictured else None
    check_destinations(outputs.values(), inputs)

    def start() -> "Comparison":
        from hdrqc.engine.comparison import Comparison

        return Comparison(
            arguments.reference,
            arguments.distorted,
            settings,
            ref,
            dist,
            on_pair=pictures.offer if pictures else None,
        )

    report = run_with_progress(start)
    return save_and_show(report, outputs, save_more=lambda: pictures.save(report) if pictures else None)
