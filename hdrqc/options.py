"""Every option of a comparison, once: command-line flags and config keys are both made from this table."""

import re
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass, fields
from pathlib import Path
from typing import TYPE_CHECKING, Any, TypeVar

from hdrqc.checks.profile import BUILT_IN
from hdrqc.color import jnd
from hdrqc.config import Item
from hdrqc.engine.settings import ALIGN_MODES, SAMPLE_MODES, WITHOUT_A_REFERENCE, Settings
from hdrqc.errors import UsageError, unknown
from hdrqc.export.address import parse_listen
from hdrqc.findings import read_severities
from hdrqc.media.options import PARSERS, InputOptions, parse_time
from hdrqc.metrics.display import CHROMA_FILTERS
from hdrqc.metrics.names import is_model, words_of

if TYPE_CHECKING:
    from _typeshed import DataclassInstance

T = TypeVar("T", bound="DataclassInstance")
SIDES = ("ref", "dist")


def parse_number(text: str) -> float:
    try:
        return float(text)
    except ValueError:
        raise UsageError(f"{text!r} is not a number") from None


def whole_number(text: str) -> int:
    try:
        return int(text.removesuffix(".0"))  # As a table with empty cells is often saved.
    except ValueError:
        raise UsageError(f"{text!r} is not a whole number") from None


def yes_or_no(text: str) -> bool:
    words = dict.fromkeys(("true", "yes", "on", "1"), True) | dict.fromkeys(
        ("false", "no", "off", "0"), False
    )
    if text.lower() not in words:
        raise UsageError(f"{text!r} is not true or false")
    return words[text.lower()]


def frame_ranges(text: str) -> list[range]:
    ranges = []
    for part in re.sub(r"\s*-\s*", "-", text).replace(",", " ").split() or [text]:
        found = re.fullmatch(r"([0-9]{1,12})(?:-([0-9]{1,12}))?", part)
        if not found or int(found[2] or found[1]) < int(found[1]):
            raise UsageError(f"{part!r} is not a frame number, or a range such as 120-124")
        ranges.append(range(int(found[1]), int(found[2] or found[1]) + 1))
    return ranges


def _window(text: str) -> float:
    if not 0 < (seconds := parse_time(text)) <= 3600:
        raise UsageError(f"window must be a number of seconds up to 3600, not {text!r}")
    return seconds


@dataclass(frozen=True)
class Option:
    name: str
    metavar: str
    help: str
    parse: Callable[[str], Any] = str.lower
    repeats: bool = False


def _of_input(name: str, metavar: str, help: str) -> Option:
    return Option(name, metavar, help, PARSERS[name])


INTENT = (
    Option("jnd_model", "|".join(jnd.MODELS), "how the JND follows luminance (default: linear)"),
    Option("jnd_background", "", "raise the JND with the picture's mean luminance (default: on)", yes_or_no),
    Option("slight_jnd", "N", "a colour change is slight from this many JNDs (default: 1)", parse_number),
    Option("significant_jnd", "N", "and significant from this many (default: 2)", parse_number),
    Option("slight_codes", "N", "a luma shift is slight from this many codes (default: 2)", parse_number),
    Option("significant_codes", "N", "and significant from this many (default: 5)", parse_number),
    Option("intent_window", "PIXELS", "the square that shifts are averaged over (default: 16)", whole_number),
    Option("segment_share", "N", "of a ninth's pixels, to count it as changed (default: 0.05)", parse_number),
    Option("local_segments", "N", "the most ninths that are still a small part (default: 4)", whole_number),
)
VIEWING = (
    Option("downscale", "N", "shrink planes by N before scoring; 2 suits 2160p (default: 1)", whole_number),
    Option("ppd", "N", "pixels per degree, for hdr_vdp2, delta_e_s and cssim (default: 60)", parse_number),
    Option("display_size", "INCHES", "the diagonal; with the distance, in place of --ppd", parse_number),
    Option("viewing_distance", "METRES", "from the viewer to the display", parse_number),
    *INTENT,
)
SCORING = (
    Option(
        "metrics",
        "METRIC,...",
        "metrics, sets or MODEL.json; `hdrqc metrics` lists them (default: default)",
        str,
        repeats=True,
    ),
    Option("require", "RULE", "exit with 1 unless a rule such as 'delta_e_itp.p95<=8' is met", repeats=True),
    Option("sample", "|".join(SAMPLE_MODES), "the frames on which heavy metrics run (default: keyframes)"),
    *VIEWING,
    Option("seed", "N", "varies the frames that --sample interval takes (default: 0)", whole_number),
    Option("frames", "N", "stop after this many pairs", whole_number),
    Option("duration", "TIME", "stop after this long, as in 12.5 or 00:01:30", parse_time),
    Option("align", "|".join(ALIGN_MODES), "auto confirms timestamps by picture content (default: auto)"),
    Option("max_offset", "SECONDS", "how far apart the inputs may start (default: 30)", parse_time),
    Option("threads", "N", "scoring threads (default: all cores)", whole_number),
    Option("film_grain", "", "add synthetic film grain, as a player does (default: on)", yes_or_no),
    Option("checks", "", "check light, colour, metadata, black and freezes (default: on)", yes_or_no),
    Option("profile", "hdr10|hlg|FILE", "limits for the checks, and which of them are errors", str),
)
DISPLAY = (
    Option("hlg_peak", "NITS", "peak of the HLG display (default: 1000)", parse_number),
    Option("sdr_white", "NITS", "white of the SDR display (default: 100)", parse_number),
    Option("linear_scale", "NITS", "light of 1.0 in linear input (default: 100)", parse_number),
    Option("display_peak", "NITS", "clip light to this peak (default: off)", parse_number),
    Option("display_black", "NITS", "lift light to this black (default: off)", parse_number),
    Option("chroma_filter", "|".join(CHROMA_FILTERS), "how chroma is upsampled (default: bilinear)"),
)
INPUT = (
    _of_input("transfer", "NAME", "pq, hlg, sdr or linear"),
    _of_input("primaries", "NAME", "bt2020, bt709, p3, ..."),
    _of_input("matrix", "NAME", "bt2020nc, bt2020c, ictcp, bt709, bt601 or rgb"),
    _of_input("range", "NAME", "narrow or full"),
    _of_input("siting", "NAME", "left, topleft, center, ..."),
    _of_input("size", "WxH", "size of a headerless file"),
    _of_input("pix_fmt", "NAME", "pixel format of a headerless file, such as yuv420p10le"),
    _of_input("fps", "RATE", "frame rate of an input that has no timestamps"),
    _of_input("crop", "W:H:X:Y", "score only this part of the picture"),
    _of_input("stream", "INDEX", "the stream to score, as ffprobe numbers them, or v:N"),
    _of_input("start", "TIME", "skip this much at the start"),
)
GAUGES = (
    Option("listen", "[HOST:]PORT", "serve live gauges to Prometheus", parse_listen),
    Option("name", "TEXT", "the gauges' stream label", str),
    Option("window", "SECONDS", "what each gauge pools (default: 10)", _window),
)


def named(*names: str) -> tuple[Option, ...]:
    return tuple(option for option in (*SCORING, *DISPLAY, *INPUT) if option.name in names)


CHECKING = named(*WITHOUT_A_REFERENCE)


def by_key(options: Iterable[Option], sides: Iterable[str] = SIDES) -> dict[str, Option]:
    """Options by config key. Those of an input also answer to `ref_` and `dist_` keys."""
    keys: dict[str, Option] = {}
    for option in options:
        prefixes = ("", *(f"{side}_" for side in sides)) if option in INPUT else ("",)
        keys |= {prefix + option.name: option for prefix in prefixes}
    return keys


def _read(key: str, item: Item, option: Option) -> Any:
    parts = item.parts() if option.repeats else [item]
    texts = [part.text(key) for part in parts]
    try:
        values = [option.parse(text) for text in texts]
        value: Any = values if option.repeats else values[0]
        if key == "profile" and value.lower() not in BUILT_IN:
            value = str(Path(item.file).parent / value) if Path(value).suffix else value
        if key == "metrics" and option in SCORING:
            from hdrqc.metrics.table import select  # Slow to load, and --help needs none of it.

            folder = Path(item.file).parent
            value = [str(folder / word) if is_model(word) else word for word in words_of(value)]
            select(value)
        if option in SCORING + DISPLAY:
            Settings(**{key: value})
    except UsageError as error:
        raise item.error(f"{key}: {error}") from None
    return value


def read_options(
    items: Mapping[str, Item], options: Iterable[Option], others: Iterable[str] = ()
) -> dict[str, Any]:
    """The values of a config's options. Keys in `others` are the caller's, and any further one is refused."""
    known, others = by_key(options), list(others)
    values = {}
    for key, item in items.items():
        if key not in known and key not in others:
            raise item.error(unknown("key", key, [*others, *known]))
        if key in known and item.value is not None:
            values[key] = _read(key, item, known[key])
        elif key == "severity":
            values[key] = read_severities(item)
    return values


def made_from(kind: type[T], values: Mapping[str, Any]) -> T:
    """A dataclass of settings, from those of the values that are its fields."""
    return kind(**{field.name: values[field.name] for field in fields(kind) if field.name in values})


def combine(*layers: Mapping[str, Any]) -> tuple[Settings, InputOptions, InputOptions]:
    """Settings and both inputs' options. Later layers win, and within one, `ref_x` wins over `x`."""
    ref, dist = (
        {
            option.name: layer[key]
            for layer in layers
            for option in INPUT
            for key in (option.name, f"{side}_{option.name}")
            if key in layer
        }
        for side in SIDES
    )
    values = {key: value for layer in layers for key, value in layer.items()}
    values["severity"] = {key: value for layer in layers for key, value in layer.get("severity", {}).items()}
    return made_from(Settings, values), InputOptions(**ref), InputOptions(**dist)
