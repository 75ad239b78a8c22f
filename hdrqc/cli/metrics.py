"""List the metrics, kernels and planes."""

import argparse
import sys

from hdrqc.cli import flags


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("names", nargs="*", metavar="METRIC", help="describe only these metrics or sets")
    parser.add_argument("--markdown", action="store_true", help="write a page, with a table for each part")
    flags.add_config_flag(parser)


def run(arguments: argparse.Namespace) -> int:
    from hdrqc.metrics import registry
    from hdrqc.report import catalogue

    config, _ = flags.layers(arguments)
    chosen = {"(config)": registry.select(config["metrics"])} if "metrics" in config else {}
    sets = {**registry.SETS, **chosen}
    if arguments.names:
        parts = [catalogue.of_metrics("Metrics", registry.select(arguments.names).values())]
    else:
        parts = list(catalogue.sections(registry.entries(), sets))
    if arguments.markdown:
        print(catalogue.markdown(parts))
    else:
        catalogue.print_sections(parts)
    for problem in registry.plugins()[1]:
        print(f"warning: {problem}", file=sys.stderr)
    return 0
