"""What a user can say about one input, and the readers of those values."""

import math
import re
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from fractions import Fraction
from functools import partial
from typing import Any, NamedTuple

from hdrqc.errors import UsageError
from hdrqc.media.signal import SPELLINGS, Stated, spelled


class Crop(NamedTuple):
    width: int
    height: int
    x: int
    y: int

    def __str__(self) -> str:
        return ":".join(map(str, self))


def _whole_numbers(value: object, separator: str, count: int, form: str) -> list[int]:
    parts = value if isinstance(value, tuple | list) else str(value).lower().split(separator)
    numbers = [int(part) for part in parts if re.fullmatch(r"\s*\d{1,9}\s*", str(part))]
    if len(parts) != count or len(numbers) != count or not all(numbers[:2]):
        raise UsageError(f"{value!r} is not {form}")
    return numbers


def parse_size(value: object) -> tuple[int, int]:
    width, height = _whole_numbers(value, "x", 2, "a size such as 1920x1080")
    return width, height


def parse_crop(value: object) -> Crop:
    return Crop(*_whole_numbers(value, ":", 4, "a crop W:H:X:Y such as 1920:800:0:140"))


def parse_rate(value: object) -> Fraction:
    try:
        is_vast = re.search(r"[eE][-+]?[\d_]{4}", str(value))  # Fraction would work it out in full.
        rate = Fraction(0 if is_vast else str(value)).limit_denominator(100_000)
    except (ValueError, ZeroDivisionError):
        rate = Fraction(0)
    if not 0 < rate <= 10_000:
        raise UsageError(f"{value!r} is not a frame rate such as 25 or 60000/1001")
    # People write 23.976 and 59.94 for the NTSC rates.
    ntsc = Fraction(round(rate * Fraction(1001, 1000)) * 1000, 1001)
    return ntsc if rate.denominator > 1 and abs(rate - ntsc) < 0.005 else rate


def parse_time(value: object) -> float:
    """Seconds, from 90, 1.5s, 200ms, 01:30 or 00:01:30.5."""
    if isinstance(value, int | float) and math.isfinite(value) and value >= 0:
        return float(value)
    found = re.fullmatch(
        r"(?:(?:(\d{1,9}):)?(\d{1,9}):)?(\d{1,12}(?:\.\d*)?|\.\d+)(s|ms)?", str(value).strip()
    )
    if not found:
        raise UsageError(f"{value!r} is not a time such as 12.5 or 00:01:30")
    hours, minutes, seconds, unit = found.groups()
    return 3600 * int(hours or 0) + 60 * int(minutes or 0) + float(seconds) / (1000 if unit == "ms" else 1)


def parse_stream(value: object) -> str:
    if not re.fullmatch(r"(v:)?\d{1,9}", str(value)):
        raise UsageError(f"{value!r} is not a stream: give its index, or v:N for video stream N")
    return str(value)


PARSERS: Mapping[str, Callable[[Any], Any]] = {
    **{prop: partial(spelled, prop) for prop in SPELLINGS},
    "size": parse_size,
    "pix_fmt": lambda name: str(name).lower(),
    "fps": parse_rate,
    "crop": parse_crop,
    "stream": parse_stream,
    "start": parse_time,
}


@dataclass(frozen=True, kw_only=True)
class InputOptions:
    """Overrides for one input. Each takes what its command-line flag takes."""

    transfer: str | None = None
    primaries: str | None = None
    matrix: str | None = None
    range: str | None = None
    siting: str | None = None
    size: tuple[int, int] | str | None = None
    pix_fmt: str | None = None
    fps: Fraction | float | str | None = None
    crop: tuple[int, int, int, int] | str | None = None
    stream: int | str | None = None
    start: float | str | None = None

    def __post_init__(self) -> None:
        for name, parse in PARSERS.items():
            if (value := getattr(self, name)) is not None:
                object.__setattr__(self, name, parse(value))

    @property
    def stated(self) -> Stated:
        return Stated(self.transfer, self.primaries, self.matrix, self.range, self.siting)
