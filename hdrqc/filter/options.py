"""The options of hdrqc as a filter, in any host."""

import re
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from typing import Any

from hdrqc import options
from hdrqc.config import load_config
from hdrqc.engine.plan import Plan
from hdrqc.engine.settings import Settings
from hdrqc.errors import PlacedError, UsageError, unknown
from hdrqc.filter.graph import Token, split_options
from hdrqc.media.options import InputOptions
from hdrqc.options import Option
from hdrqc.report.destination import check_destinations
from hdrqc.report.formats import WRITERS


def _log_format(text: str) -> str:
    if text.lower() not in WRITERS:
        raise unknown("log_fmt", text, WRITERS)
    return text.lower()


def _input_count(text: str) -> int:
    if text not in ("1", "2"):
        raise UsageError(f"inputs must be 1 or 2, not {text!r}")
    return int(text)


_LOG = (
    Option("log_path", "FILE", "write the report there", str),
    Option("log_fmt", "|".join(WRITERS), "its format (default: json)", _log_format),
)
SIGNAL = options.named("transfer", "primaries", "matrix", "range", "siting", "crop")
OF_ANY_HOST = (
    *(one for one in options.SCORING if one.name != "film_grain"),
    *_LOG,
    Option("inputs", "1|2", "2 to score, 1 to check (default: as the graph is wired)", _input_count),
    *SIGNAL,
    *options.DISPLAY,
)
OF_FFMPEG = (
    *OF_ANY_HOST,
    *options.GAUGES,
    Option("config", "FILE", "YAML with these options as keys; those given here override it", str),
)
_ALIASES = {"n_threads": "threads"}
"""libvmaf's names."""


@dataclass(frozen=True)
class FilterOptions:
    settings: Settings
    ref: InputOptions
    dist: InputOptions
    logs: Mapping[str, str]
    """Paths, by format."""
    listen: tuple[str, int] | None
    name: str
    window: float

    @classmethod
    def of(cls, *layers: Mapping[str, Any], name: str = "hdrqc") -> "FilterOptions":
        """Later layers win."""
        values = {key: value for layer in layers for key, value in layer.items()}
        logs = {form: values[form] for form in WRITERS if form in values}
        if "log_path" in values:
            logs[values.get("log_fmt", "json")] = values["log_path"]
        made = options.combine(*layers)
        Plan.of(made[0])
        return cls(*made, logs, values.get("listen"), values.get("name", name), values.get("window", 10.0))


def check_one_input(values: Mapping[str, Any]) -> None:
    """A rule that is never judged would pass."""
    for key in ("require", "metrics"):
        if key in values:
            raise UsageError(
                f"{key} needs a reference as second input; with one input, hdrqc runs the checks"
            )
    if values.get("log_fmt", "json") != "json":
        raise UsageError(
            f"log_fmt={values['log_fmt']} needs a reference as second input; the checks' report is JSON"
        )


def _own_key(key: str) -> str:
    return _ALIASES.get(key, key).replace("-", "_")


def parse_option(key: str, text: str, table: Iterable[Option], *, models: bool = False) -> tuple[str, Any]:
    """The option's own key, and its value. With `models`, a rule may name a metric that is not known yet."""
    known, key = options.by_key(table), _own_key(key)
    if key in ("shortest", "repeatlast", "eof_action"):
        raise UsageError(f"hdrqc needs no {key}: it never repeats a frame, and reports those left over")
    if key not in known:
        raise unknown("option", key, known)
    if not text:
        raise UsageError(f"{key} needs a value, as in {key}={known[key].metavar or 'true'}")
    option = known[key]
    value = [option.parse(part) for part in text.split("|")] if option.repeats else option.parse(text)
    if option in options.SCORING + options.DISPLAY:
        alone = options.combine({key: value})[0]
        if option not in options.VIEWING and not (key == "require" and models):  # Those depend on others.
            Plan.of(alone)
    return key, value


def _with_bare_colons(pairs: Iterable[tuple[Token, Token | None]]) -> list[tuple[Token, Token | None]]:
    """`listen=0.0.0.0:9847` and `crop=1920:800:0:140` can mean only one thing, so they need no escapes."""
    joined: list[tuple[Token, Token | None]] = []
    for word, text in pairs:
        key, value = joined[-1] if joined else (word, None)
        if value and text is None and word.text.isdecimal() and key.text.endswith(("listen", "crop")):
            joined[-1] = key, value._replace(text=f"{value.text}:{word.text}")
        else:
            joined.append((word, text))
    return joined


def read_arguments(whole: str, arguments: Token, table: Iterable[Option]) -> dict[str, Any]:
    """From `key=value:key=value`, a part of the text `whole`."""
    values: dict[str, Any] = {}
    previous, models = "", bool(re.search(r"metrics=[^=]*\.json|config=", arguments.text, re.I))
    for word, text in _with_bare_colons(split_options(whole, arguments)):
        is_known = _own_key(word.text) in options.by_key(table)
        try:
            if text is None and not is_known:
                hint = (
                    f"; a colon within {previous} needs an escape, as in {previous}='a\\:b'"
                    if previous
                    else ""
                )
                raise UsageError(f"{word.text!r} is not an option as KEY=VALUE{hint}")
            previous, value = parse_option(word.text, text.text if text else "", table, models=models)
        except UsageError as error:
            raise PlacedError(str(error), whole, text.at if text and is_known else word.at) from None
        values[previous] = values.get(previous, []) + value if isinstance(value, list) else value
    return values


def of_properties(given: Mapping[str, str | None]) -> tuple[FilterOptions, int]:
    """And the count of inputs. The host has a property for each common option, and `options` for all."""
    rest = given.get("options") or ""
    values = read_arguments(rest, Token(rest, range(len(rest) + 1)), OF_ANY_HOST)
    values |= dict(
        parse_option(key, text, OF_ANY_HOST, models=True)
        for key, text in given.items()
        if text and key != "options"
    )
    if (count := values.get("inputs", 2)) == 1:
        check_one_input(values)
    made = FilterOptions.of(values)
    check_destinations(made.logs.values(), made.settings.files_read)
    return made, count


def read_config(path: str | None) -> dict[str, Any]:
    table = [one for one in OF_FFMPEG if one.name != "config"]
    return options.read_options(load_config(path), table, ["severity"]) if path else {}
