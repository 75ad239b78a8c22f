"""The options of tuning, for flags, configs, manifests and Python alike."""

import math
import os
import shlex
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

from hdrqc import options
from hdrqc.errors import UsageError, flag_of
from hdrqc.media.options import parse_time
from hdrqc.options import Option, parse_number, whole_number, yes_or_no


def split_words(text: str) -> list[str]:
    try:
        return shlex.split(text)
    except ValueError as error:
        raise UsageError(f"{text!r}: {str(error).lower()}") from None


PROBING = (
    Option("knob", "crf|qp|bitrate", "the setting to vary (default: the encoder's first, crf)"),
    Option("samples", "N", "how many pieces of a long source are probed (default: 5)", whole_number),
    Option("sample_length", "TIME", "the length of each (default: 2)", parse_time),
    Option("cache", "DIR", "where probes are kept, or none (default: ~/.cache/hdrqc/probes)", str),
)
TUNING = (
    Option("target", "RULE", "a rule to meet, such as 'delta_e_itp.mean<=4'", repeats=True),
    Option("encoder", "NAME|FILE", "libx265 (the default), libx264, libsvtav1, or a YAML description", str),
    Option("output", "FILE", "encode the whole source, and verify it", str),
    Option("step", "N", "between the knob's values (default: 1, or 5 percent for bitrate)", parse_number),
    Option("chroma_offsets", "", "search the chroma QP offset too", yes_or_no),
    Option("per_shot", "", "choose a value for each shot", yes_or_no),
    Option("max_step", "N", "the most steps from one shot's value to the next's (default: 4)", whole_number),
)
ARGUMENTS = Option("arguments", "WORDS", "for the encoder, as after --", str)
SCORING = (*options.named("metrics", "sample", "seed", "threads"), *options.VIEWING)
SOURCE = tuple(option for option in options.INPUT if option.name not in ("crop", "start"))
SHARED_BY_SWEEP = (*PROBING, ARGUMENTS, *SCORING, *SOURCE, *options.DISPLAY)
EVERY_OPTION = (*TUNING, *SHARED_BY_SWEEP)


@dataclass(frozen=True, kw_only=True)
class TuneSettings:
    """Each field takes what its command-line flag takes."""

    target: str | Sequence[str] = ()
    encoder: str = "libx265"
    knob: str | None = None
    step: float | None = None
    output: str | None = None
    chroma_offsets: bool = False
    per_shot: bool = False
    max_step: int = 4
    samples: int = 5
    sample_length: float = 2.0
    cache: str | None = None
    arguments: str | Sequence[str] = ()

    def __post_init__(self) -> None:
        for name in ("encoder", "output", "cache"):
            if isinstance(value := getattr(self, name), os.PathLike):
                object.__setattr__(self, name, os.fspath(value))
        words = split_words(self.arguments) if isinstance(self.arguments, str) else map(str, self.arguments)
        object.__setattr__(self, "arguments", tuple(words))
        object.__setattr__(self, "sample_length", parse_time(self.sample_length))
        for name in ("step", "samples", "sample_length"):
            if (value := getattr(self, name)) is not None and not 0 < value < math.inf:
                raise UsageError(f"{flag_of(name)} must be more than 0, not {value:g}")
        if self.max_step < 0:
            raise UsageError(f"--max-step must be 0 or more, not {self.max_step}")

    @property
    def cache_folder(self) -> Path | None:
        if self.cache:
            return None if self.cache.lower() == "none" else Path(self.cache)
        return Path(os.environ.get("XDG_CACHE_HOME") or os.path.expanduser("~/.cache"), "hdrqc", "probes")  # noqa: PTH111
