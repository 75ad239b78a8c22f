"""Encoders and their knobs, as YAML describes them."""

import math
import shlex
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path

from hdrqc.config import Item, load_config
from hdrqc.errors import UsageError, unknown
from hdrqc.media.metadata import Metadata

BUILT_IN = {path.stem: path for path in sorted(Path(__file__).with_name("encoders").glob("*.yaml"))}
_POINTS = [f"{point}{axis}" for point in "rgbw" for axis in "xy"]
_FIELDS = {
    "arguments": [],
    "mastering_display": [*_POINTS, "peak", "black", *(name.upper() for name in (*_POINTS, "peak", "black"))],
    "content_light": ["max_cll", "max_fall"],
    "chroma_offset": ["value"],
    "per_shot": [],
}
"""Each key that holds arguments, and what they may name in braces."""
_BITRATE = {"finest": 500e6, "coarsest": 5e3, "step": 5.0}
_BITS_PER_PIXEL = 0.05
_MOST_VALUES = 2000


def number_text(value: float) -> str:
    return f"{value:.10g}"


def tidy(value: float) -> float:
    """A whole number as an int, so that it is written without a point."""
    return int(value) if float(value).is_integer() else round(value, 6)


@dataclass(frozen=True)
class Knob:
    name: str
    arguments: Sequence[str]
    finest: float
    coarsest: float
    step: float = 1.0
    """For a bitrate, in percent."""
    start: float | None = None
    halving: float | None = None

    def values(self, step: float | None = None) -> list[float]:
        """From the finest to the coarsest."""
        step, is_bitrate = step or self.step, self.name == "bitrate"
        span = (
            math.log(self.finest / self.coarsest, 1 + step / 100)
            if is_bitrate
            else abs(self.coarsest - self.finest) / step
        )
        if not 1 <= span <= _MOST_VALUES:
            raise UsageError(f"a step of {step:g} must give {self.name} from 2 to {_MOST_VALUES} values")
        steps = range(int(span + 1e-9) + 1)
        if is_bitrate:
            return list(
                dict.fromkeys(int(float(f"{self.finest / (1 + step / 100) ** k:.3g}")) for k in steps)
            )
        return [tidy(self.finest + math.copysign(k * step, self.coarsest - self.finest)) for k in steps]

    def first_value(self, pixels_per_second: float) -> float:
        usual = (
            _BITS_PER_PIXEL * pixels_per_second
            if self.name == "bitrate"
            else (self.finest + self.coarsest) / 2
        )
        return usual if self.start is None else self.start

    def steps_per_halving(self, step: float | None = None) -> float:
        step = step or self.step
        if self.name == "bitrate":
            return math.log(2, 1 + step / 100)
        return (self.halving or abs(self.coarsest - self.finest) / 8) / step

    def set_to(self, value: float) -> list[str]:
        return [word.format(value=number_text(value)) for word in self.arguments]


@dataclass(frozen=True)
class Encoder:
    codec: str
    pix_fmts: Sequence[str]
    knobs: Mapping[str, Knob]
    templates: Mapping[str, Sequence[str]]

    def knob(self, name: str | None) -> Knob:
        if name is not None and name not in self.knobs:
            raise unknown(f"knob of {self.codec}", name, self.knobs)
        return self.knobs[name or next(iter(self.knobs))]

    def arguments(self, key: str, **fields: float) -> list[str]:
        texts = {name: number_text(value) for name, value in fields.items()}
        return [word.format(**texts) for word in self.templates.get(key, ())]

    def for_metadata(self, metadata: Metadata) -> list[str]:
        found = (
            self.arguments("content_light", **metadata.content_light._asdict())
            if metadata.content_light
            else []
        )
        if display := metadata.mastering_display:
            xy = [number for point in display.primaries or [(0.0, 0.0)] * 4 for number in point]
            plain = dict(zip(_POINTS, xy, strict=True)) | {"peak": display.peak, "black": display.black}
            whole = {
                name.upper(): round(value * (50_000 if name in _POINTS else 10_000))
                for name, value in plain.items()
            }
            found += self.arguments(
                "mastering_display", **{name: round(value, 5) for name, value in plain.items()}, **whole
            )
        return found


def _words(key: str, item: Item, fields: Sequence[str]) -> list[str]:
    try:
        words = (
            [part.text(key) for part in item.value]
            if isinstance(item.value, list)
            else shlex.split(item.text(key))
        )
        for word in words:
            word.format(**dict.fromkeys(fields, ""))
    except KeyError as error:
        raise item.error(
            f"{key} has no field {{{error.args[0]}}}; it has: {', '.join(fields) or 'none'}"
        ) from None
    except UsageError:
        raise
    except (ValueError, IndexError, AttributeError) as error:
        raise item.error(f"{key}: {str(error).lower()}") from None
    if "value" in fields and "{value}" not in "".join(words):
        raise item.error(f"{key} must have {{value}} in it")
    return words


def _knob(name: str, item: Item) -> Knob:
    keys, numbers = item.mapping(name), dict(_BITRATE if name == "bitrate" else {})
    valid = "arguments", "finest", "coarsest", "step", "start", "halving"
    for key, entry in keys.items():
        if key not in valid:
            raise entry.error(unknown("key", key, valid))
        if key != "arguments":
            try:
                numbers[key] = float(entry.text(key))
            except ValueError:
                numbers[key] = math.nan
            must_be_positive = key in ("step", "halving") or name == "bitrate"
            if not math.isfinite(numbers[key]) or (must_be_positive and numbers[key] <= 0):
                raise entry.error(f"{key} must be a number{' above 0' if must_be_positive else ''}")
    if missing := [key for key in valid[:3] if key not in keys | numbers]:
        raise item.error(f"the knob {name} needs {missing[0]}")
    return Knob(name, _words("arguments", keys["arguments"], ["value"]), **numbers)


def load_encoder(name: str) -> Encoder:
    """A built-in encoder by its name, or any by the path of its description."""
    path = BUILT_IN.get(name.lower()) or BUILT_IN.get(f"lib{name.lower().replace('-', '')}") or Path(name)
    if not path.suffix and not path.exists():
        raise unknown("encoder", name, [*BUILT_IN, "a YAML file"])
    keys, valid = load_config(str(path)), ("codec", "knobs", "pix_fmts", *_FIELDS)
    for key, item in keys.items():
        if key not in valid:
            raise item.error(unknown("key", key, valid))
    given = {key: item for key, item in keys.items() if item.value}
    if missing := [key for key in valid[:2] if key not in given]:
        raise UsageError(f"{path}: it needs the key {missing[0]}")
    return Encoder(
        given["codec"].text("codec"),
        [part.text("pix_fmts") for part in given["pix_fmts"].parts()]
        if "pix_fmts" in given
        else ["yuv420p10le"],
        {knob: _knob(knob, item) for knob, item in given["knobs"].mapping("knobs").items()},
        {key: _words(key, given[key], fields) for key, fields in _FIELDS.items() if key in given},
    )
