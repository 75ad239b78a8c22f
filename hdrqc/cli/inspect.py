"""Check one video's light, colours and metadata, with no reference."""

import argparse
from pathlib import Path
from typing import TYPE_CHECKING

from hdrqc import options
from hdrqc.checks.profile import BUILT_IN
from hdrqc.cli import flags
from hdrqc.cli.progress import run_with_progress
from hdrqc.cli.results import save_and_show
from hdrqc.report.destination import check_destinations, save_text

if TYPE_CHECKING:
    from hdrqc.engine.inspector import Inspector

NAME = "inspect"
_REPORTS = (flags.JSON, flags.HTML)


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.usage = "hdrqc inspect INPUT [options]"
    what = parser.add_mutually_exclusive_group(required=True)
    what.add_argument(
        "input", metavar="INPUT", nargs="?", help="a file, a URL, shot.%%04d.exr, or - for a pipe"
    )
    what.add_argument(
        "--show-profile", choices=BUILT_IN, help="print a built-in profile, to start your own from"
    )
    flags.add_config_flag(parser)
    flags.add_flags(parser, "checking", options.CHECKING)
    flags.add_flags(parser, "reports", _REPORTS)
    flags.add_flags(parser, "input", options.INPUT, sides=())
    flags.add_flags(parser, "display", options.DISPLAY)


def run(arguments: argparse.Namespace) -> int:
    if arguments.show_profile:
        print(BUILT_IN[arguments.show_profile].read_text(), end="")
        return 0
    from hdrqc.io.location import files_of

    config, given = flags.layers(arguments, (*options.CHECKING, *_REPORTS, *options.INPUT, *options.DISPLAY))
    settings, _, own = options.combine(config, given)
    outputs = flags.paths_of(config | given, _REPORTS)
    inputs = [*files_of(arguments.input), Path(arguments.config or ""), *settings.files_read]
    check_destinations(outputs.values(), inputs)

    def start() -> "Inspector":
        from hdrqc.engine.inspector import Inspector

        return Inspector(arguments.input, settings, own, for_page="html" in outputs)

    def save_page() -> None:
        if "html" in outputs:
            from hdrqc.report.html.inspection import inspection_page

            save_text(inspection_page(inspection), outputs["html"])

    inspection = run_with_progress(start)
    return save_and_show(inspection, outputs, save_more=save_page)
