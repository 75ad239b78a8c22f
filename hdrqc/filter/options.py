"""The options of hdrqc as a filter, in any host."""

import re
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from functools import partial
from typing import Any

from hdrqc import options
from hdrqc.config import load_config
from hdrqc.engine.plan import Plan
from hdrqc.engine.settings import Settings
from hdrqc.errors import PlacedError, UsageError
from hdrqc.ffmpeg.graph import Token, split_options
from hdrqc.metrics.registry import select
from hdrqc.report.destination import check_destinations
from hdrqc.report.formats import WRITERS
from hdrqc.schema import Choices, Option, between, check_keys
from hdrqc.video.options import InputOptions

_LOG_FORMAT = Option("log_fmt", "", "its format", Choices("log_fmt", WRITERS), "json")
OF_ANY_HOST = (
    *(one for one in options.SCORING if one.name != "film_grain"),
    Option("log_path", "FILE", "write the report there"),
    _LOG_FORMAT,
    Option("inputs", "1|2", "2 to score, 1 to check (default: as it is wired)", between(1, 2), kind=int),
    *options.SIGNAL,
    *options.DISPLAY,
)
_IN_A_CONFIG = (*OF_ANY_HOST, *options.GAUGES)
OF_FFMPEG = (
    *_IN_A_CONFIG,
    Option("config", "FILE", "YAML with these options as keys; those given here override it"),
)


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
        """Make the options from layers of values, of which the later win."""
        values = {key: value for layer in layers for key, value in layer.items()}
        logs = {form: values[form] for form in WRITERS if form in values}
        if "log_path" in values:
            logs[values.get("log_fmt", _LOG_FORMAT.default)] = values["log_path"]
        made = options.combine(*layers)
        Plan.of(made[0])
        window = values.get("window", options.WINDOW.default)
        return cls(*made, logs, values.get("listen"), values.get("name", name), window)


def _needs_reference(key: str, values: Mapping[str, Any]) -> bool:
    plan = Plan.of(options.combine(values)[0])
    metrics = select(values[key]).values() if key == "metrics" else [rule.of for rule in plan.requirements]
    return any(metric.needs_reference for metric in metrics)


def check_one_input(values: Mapping[str, Any]) -> None:
    """Refuse the options that need a reference, since a rule that is never judged would pass."""
    refused = [
        key for key in ("quality", "require", "metrics") if key in values and _needs_reference(key, values)
    ]
    refused += [f"log_fmt={values['log_fmt']}"] if values.get("log_fmt", "json") != "json" else []
    if refused:
        alone = "with one input, hdrqc runs the checks, and reports them as JSON"
        raise UsageError(f"{refused[0]} needs a reference as second input; {alone}")


def _own_key(key: str) -> str:
    return "threads" if key == "n_threads" else key.replace("-", "_")  # The former is libvmaf's name.


def parse_option(key: str, text: str, table: Iterable[Option], *, models: bool = False) -> tuple[str, Any]:
    """Return an option's own key and its value. With `models`, a rule may name a metric not yet known."""
    known, key = options.by_key(table), _own_key(key)
    if key in ("shortest", "repeatlast", "eof_action"):
        raise UsageError(f"hdrqc needs no {key}: it never repeats a frame, and reports those left over")
    check_keys({key: text}, known, "option")
    if not text:
        raise UsageError(f"{key} needs a value, as in {key}={known[key].metavar or 'true'}")
    read = partial(known[key].from_text, name=key)
    value = list(map(read, text.split("|"))) if known[key].repeats else read(text)
    if key in ("metrics", "profile") or (key == "require" and not models):
        Plan.of(options.combine({key: value})[0])
    return key, value


def _with_bare_colons(pairs: Iterable[tuple[Token, Token | None]]) -> list[tuple[Token, Token | None]]:
    """Rejoin values such as `listen=0.0.0.0:9847` and `crop=1920:800:0:140`, which need no escapes."""
    joined: list[tuple[Token, Token | None]] = []
    for word, text in pairs:
        key, value = joined[-1] if joined else (word, None)
        if value and text is None and word.text.isdecimal() and key.text.endswith(("listen", "crop")):
            joined[-1] = key, value._replace(text=f"{value.text}:{word.text}")
        else:
            joined.append((word, text))
    return joined


def read_arguments(whole: str, arguments: Token, table: Iterable[Option]) -> dict[str, Any]:
    """Return the values of `key=value:key=value`, a part of the text `whole`, into which errors point."""
    values: dict[str, Any] = {}
    previous, models = "", bool(re.search(r"metrics=[^=]*\.json|config=", arguments.text, re.I))
    for word, text in _with_bare_colons(split_options(whole, arguments)):
        is_known = _own_key(word.text) in options.by_key(table)
        try:
            if text is None and not is_known:
                hint = previous and f"; a colon within {previous} needs an escape, as in {previous}='a\\:b'"
                raise UsageError(f"{word.text!r} is not an option as KEY=VALUE{hint}")
            previous, value = parse_option(word.text, text.text if text else "", table, models=models)
        except UsageError as error:
            raise PlacedError(str(error), whole, text.at if text and is_known else word.at) from None
        values[previous] = values.get(previous, []) + value if isinstance(value, list) else value
    return values


def of_properties(given: Mapping[str, str | None]) -> tuple[FilterOptions, int]:
    """Return the options and the count of inputs from a host's properties, where `options` may hold any."""
    rest = given.get("options") or ""
    values = read_arguments(rest, Token(rest, range(len(rest) + 1)), OF_ANY_HOST)
    own = {key: text for key, text in given.items() if text and key != "options"}
    values |= dict(parse_option(key, text, OF_ANY_HOST, models=True) for key, text in own.items())
    if (count := values.get("inputs", 2)) == 1:
        check_one_input(values)
    made = FilterOptions.of(values)
    check_destinations(made.logs.values(), made.settings.files_read)
    return made, count


def read_config(path: str | None) -> dict[str, Any]:
    return options.read_options(load_config(path), _IN_A_CONFIG) if path else {}
