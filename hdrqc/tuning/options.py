"""The options of tuning, for flags, configs, manifests and Python alike."""

import os
import shlex
from collections.abc import Sequence
from pathlib import Path

from hdrqc import options
from hdrqc.errors import UsageError
from hdrqc.schema import POSITIVE, Schema, at_least, option, options_of
from hdrqc.video.options import LENGTH, parse_time


def split_words(words: str | Sequence[object]) -> tuple[str, ...]:
    """Return arguments as a tuple of texts. A single text is split as a shell would split it."""
    try:
        return tuple(shlex.split(words) if isinstance(words, str) else map(str, words))
    except ValueError as error:
        raise UsageError(f"{words!r}: {str(error).lower()}") from None


class ProbeSettings(Schema):
    """The options that `sweep` shares with `tune`."""

    knob: str | None = option(
        None, "crf|qp|bitrate", "the setting to vary (default: the encoder's first, crf)", read=str.lower
    )
    samples: int = option(5, "N", "how many pieces of a long source are probed", at_least(1))
    sample_length: float = option(2.0, "TIME", "the length of each", LENGTH, parse=parse_time)
    cache: str | os.PathLike[str] | None = option(
        None, "DIR", "where probes are kept, or none (default: ~/.cache/hdrqc/probes)"
    )
    arguments: str | Sequence[str] = option(
        (), "WORDS", "for the encoder, as after --", parse=split_words, read=str
    )

    @property
    def cache_folder(self) -> Path | None:
        if self.cache:
            return None if str(self.cache).lower() == "none" else Path(self.cache)
        return Path(os.environ.get("XDG_CACHE_HOME") or os.path.expanduser("~/.cache"), "hdrqc", "probes")  # noqa: PTH111


class TuneSettings(ProbeSettings):
    target: str | Sequence[str] = option(
        (), "RULE", "a rule to meet, such as 'delta_e_itp.mean<=4'", read=str.lower, repeats=True
    )
    encoder: str | os.PathLike[str] = option(
        "libx265", "NAME|FILE", "libx265, libx264, libsvtav1, or a YAML description"
    )
    output: str | os.PathLike[str] | None = option(None, "FILE", "encode the whole source, and verify it")
    step: float | None = option(
        None, "N", "between the knob's values (default: 1; for bitrate, 5 percent)", POSITIVE
    )
    chroma_offsets: bool = option(False, "", "search the chroma QP offset too")
    per_shot: bool = option(False, "", "choose a value for each shot")
    max_step: int = option(4, "N", "the most steps from one shot's value to the next's", at_least(0))


TUNING = (*options.named("quality"), *options_of(TuneSettings))
*PROBING, ARGUMENTS = options_of(ProbeSettings)  # The arguments have no flag: they follow --.
SCORING = (*options.named("metrics", "vmaf_model", "sample", "seed", "threads"), *options.VIEWING)
SOURCE = tuple(one for one in options.INPUT if one.name not in ("crop", "start"))
SHARED_BY_SWEEP = (*PROBING, ARGUMENTS, *SCORING, *SOURCE, *options.DISPLAY)
EVERY_OPTION = (*TUNING, *SHARED_BY_SWEEP)
