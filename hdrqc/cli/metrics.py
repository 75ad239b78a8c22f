"""List the metrics, kernels and planes."""

import argparse
import sys

from hdrqc.cli import flags

NAME = "metrics"


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("names", nargs="*", metavar="METRIC", help="describe only these metrics or sets")
    parser.add_argument("--markdown", action="store_true", help="write a page, with a table for each part")
    flags.add_config_flag(parser)


def run(arguments: argparse.Namespace) -> int:
    from rich.console import Console

    from hdrqc.metrics import table
    from hdrqc.report import catalogue

    config, _ = flags.layers(arguments)
    sets = {**table.SETS, **({"(config)": table.select(config["metrics"])} if "metrics" in config else {})}
    if arguments.names:
        parts = [catalogue.of_metrics("Metrics", table.select(arguments.names).values())]
    else:
        parts = list(catalogue.sections(table.entries(), sets))
    if arguments.markdown:
        print(catalogue.markdown(parts))
    else:
        catalogue.print_sections(parts, Console())
    for problem in table.plugins()[1]:
        print(f"warning: {problem}", file=sys.stderr)
    return 0
