"""Command-line flags made from the table of options."""

import argparse
import os
from collections.abc import Callable, Iterable
from typing import Any, NoReturn

from hdrqc import options
from hdrqc.config import load_config
from hdrqc.errors import UsageError, unknown
from hdrqc.options import Option
from hdrqc.tuning.options import PROBING, TUNING

OUTPUTS = (
    Option("json", "FILE", "write the whole report as JSON; - is standard output", str),
    Option("csv", "FILE", "write each frame's scores as CSV; - is standard output", str),
)
EVERY_OPTION = (*options.SCORING, *options.DISPLAY, *options.INPUT, *OUTPUTS)


class Parser(argparse.ArgumentParser):
    def __init__(self, **settings: Any) -> None:
        # An abbreviation that works today would break as soon as a similar flag is added.
        super().__init__(allow_abbrev=False, **settings)

    def error(self, message: str) -> NoReturn:
        if message.startswith("unrecognized arguments: --"):
            flag = message.split()[2].partition("=")[0]
            table = (*EVERY_OPTION, *options.GAUGES, *TUNING, *PROBING)
            raise unknown("flag", flag, (_flag(key) for key in options.by_key(table) if _flag(key) != flag))
        raise UsageError(f"{message} (see {self.prog} --help)")


def as_file_name(word: str) -> str:
    """Keep a file whose name starts with a dash from being taken for a flag."""
    is_file = word.startswith("-") and "." in word and "=" not in word and os.path.lexists(word)
    return f"./{word}" if is_file else word


def _flag(key: str) -> str:
    return f"--{key.replace('_', '-')}"


def reader(parse: Callable[[str], Any]) -> Callable[[str], Any]:
    """A parser whose own message argparse will show."""

    def read(text: str) -> Any:
        try:
            return parse(text)
        except UsageError as error:
            raise argparse.ArgumentTypeError(str(error)) from None

    return read


def add_flags(
    parser: argparse.ArgumentParser,
    title: str,
    table: Iterable[Option],
    about: str | None = None,
    sides: Iterable[str] = options.SIDES,
) -> None:
    group = parser.add_argument_group(title, about)
    for key, option in options.by_key(table, sides).items():
        flags = ["-m", _flag(key)] if key == "metrics" else [_flag(key)]
        how: dict[str, Any] = {"action": argparse.BooleanOptionalAction}
        if option.metavar:
            how = {
                "action": "append" if option.repeats else "store",
                "type": reader(option.parse),
                "metavar": option.metavar,
            }
        group.add_argument(
            *flags,
            default=argparse.SUPPRESS,
            help=option.help if key == option.name else argparse.SUPPRESS,
            **how,
        )


def add_config_flag(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--config", metavar="FILE", help="YAML with flags' names as keys; flags override it")


def add_comparing_flags(parser: argparse.ArgumentParser) -> None:
    add_config_flag(parser)
    add_flags(parser, "scoring", options.SCORING)
    add_flags(parser, "reports", OUTPUTS)
    about = "Each applies to both inputs, or to one with a prefix, as in --ref-transfer and --dist-start."
    add_flags(parser, "inputs", options.INPUT, about)
    add_flags(parser, "display", options.DISPLAY)


def layers(
    arguments: argparse.Namespace, table: Iterable[Option] = EVERY_OPTION
) -> tuple[dict[str, Any], dict[str, Any]]:
    """The options of the config file, and those of the flags."""
    items = load_config(arguments.config) if arguments.config else {}
    return options.read_options(items, table, ["severity"]), vars(arguments)
