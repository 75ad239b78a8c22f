"""The Python API: compare two videos, score two pictures, inspect a video, or tune an encoder."""

from collections.abc import Callable, Generator, Iterable, Mapping, Sequence
from dataclasses import fields
from fractions import Fraction
from typing import Any, TypedDict, Unpack

from hdrqc.engine.comparison import Comparison
from hdrqc.engine.inspector import Inspector
from hdrqc.engine.result import Inspection, Report
from hdrqc.engine.settings import Settings
from hdrqc.engine.still import score_still
from hdrqc.errors import UsageError, unknown
from hdrqc.findings import Severity
from hdrqc.media.arrays import Image
from hdrqc.media.location import PathOrUrl
from hdrqc.media.options import InputOptions
from hdrqc.tuning.options import TuneSettings
from hdrqc.tuning.own_loop import search_with
from hdrqc.tuning.result import Tuning
from hdrqc.tuning.search import Chosen, Probe
from hdrqc.tuning.tuner import Tuner


class _SignalOptions(TypedDict, total=False):
    transfer: str
    primaries: str
    matrix: str
    range: str
    siting: str
    crop: tuple[int, int, int, int] | str


class OneInput(_SignalOptions, total=False):
    """What can be said of an input: of both as keywords, or of one in `ref` or `dist`."""

    size: tuple[int, int] | str
    pix_fmt: str
    fps: Fraction | float | str
    stream: int | str
    start: float | str


class _DisplayOptions(TypedDict, total=False):
    hlg_peak: float
    sdr_white: float
    linear_scale: float
    display_peak: float
    display_black: float
    chroma_filter: str


class _MetricOptions(TypedDict, total=False):
    metrics: str | Sequence[str]
    downscale: int
    ppd: float
    display_size: float
    viewing_distance: float
    jnd_model: str
    jnd_background: bool
    slight_jnd: float
    significant_jnd: float
    slight_codes: float
    significant_codes: float
    intent_window: int
    segment_share: float
    local_segments: int


class PictureOptions(_SignalOptions, _DisplayOptions, _MetricOptions, total=False):
    ref: OneInput
    dist: OneInput


class InspectOptions(OneInput, _DisplayOptions, total=False):
    profile: PathOrUrl
    frames: int
    duration: float | str
    threads: int
    film_grain: bool
    severity: Mapping[str, Severity]


class VideoOptions(PictureOptions, InspectOptions, total=False):
    require: str | Sequence[str]
    sample: str
    seed: int
    align: str
    max_offset: float
    checks: bool


class TuneOptions(_DisplayOptions, _MetricOptions, total=False):
    encoder: PathOrUrl
    knob: str
    step: float
    output: PathOrUrl
    arguments: str | Sequence[str]
    chroma_offsets: bool
    per_shot: bool
    max_step: int
    samples: int
    sample_length: float
    cache: PathOrUrl
    sample: str
    seed: int
    threads: int
    transfer: str
    primaries: str
    matrix: str
    range: str
    siting: str
    size: tuple[int, int] | str
    pix_fmt: str
    fps: Fraction | float | str
    stream: int | str


def _only(options: Mapping[str, Any], allowed: type) -> dict[str, Any]:
    for name in options:
        if name not in allowed.__annotations__:
            side, _, own = name.partition("_")
            if side in allowed.__annotations__ and own in OneInput.__annotations__:
                raise UsageError(f"unknown option {name!r}; write {side}={{{own!r}: ...}}")
            raise unknown("option", name, allowed.__annotations__)
    return {name: value for name, value in options.items() if value is not None}


def sorted_out(options: Mapping[str, Any], allowed: type) -> tuple[Settings, InputOptions, InputOptions]:
    given = _only(options, allowed)
    both = {field.name: given.pop(field.name) for field in fields(InputOptions) if field.name in given}
    ref, dist = (InputOptions(**both | _only(given.pop(side, {}), OneInput)) for side in ("ref", "dist"))
    return Settings(**given), ref, dist


def iter_scores(reference: PathOrUrl, distorted: PathOrUrl, **options: Unpack[VideoOptions]) -> Comparison:
    """Open two videos. Iterate over the result for each frame's scores, then ask it for the `report()`.

    Options are named as the flags of `hdrqc compare` are. `ref={...}` and `dist={...}` apply to one input.
    """
    return Comparison(reference, distorted, *sorted_out(options, VideoOptions))


def compare(reference: PathOrUrl, distorted: PathOrUrl, **options: Unpack[VideoOptions]) -> Report:
    """Score two videos to the end. The options are those of `iter_scores`."""
    return iter_scores(reference, distorted, **options).finish()


def inspect(input: PathOrUrl, **options: Unpack[InspectOptions]) -> Inspection:
    """Check one video, and measure its light. Options are named as the flags of `hdrqc inspect` are."""
    settings, _, own = sorted_out(options, InspectOptions)
    return Inspector(input, settings, own).finish()


def score(
    reference: Image, distorted: Image, *, bit_depth: int | None = None, **options: Unpack[PictureOptions]
) -> dict[str, float]:
    """Score two pictures with every metric asked for. A score that is undefined is left out.

    A picture is a PyAV frame, an RGB array of (height, width, 3), a grey array, or a tuple of Y', Cb and
    Cr planes. Integer arrays wider than 8 bits need `bit_depth`; floats without it are signal values.
    """
    settings, ref, dist = sorted_out(options, PictureOptions)
    return score_still((reference, distorted), (ref, dist), bit_depth, settings)


def iter_tune(
    source: PathOrUrl, target: str | Sequence[str], **options: Unpack[TuneOptions]
) -> Generator[Probe | Tuning]:
    """Each probe as it ends, and last the result. Options are named as `hdrqc tune`'s flags."""
    given = _only(options, TuneOptions)
    own = {field.name: given.pop(field.name) for field in fields(TuneSettings) if field.name in given}
    settings, of_source, _ = sorted_out(given, TuneOptions)
    return Tuner(source, TuneSettings(target=target, **own), settings, of_source).run()


def tune(source: PathOrUrl, target: str | Sequence[str], **options: Unpack[TuneOptions]) -> Tuning:
    """Find the cheapest setting that meets the target. The options are those of `iter_tune`."""
    *_, result = iter_tune(source, target, **options)
    assert isinstance(result, Tuning)
    return result


def search(
    reference: PathOrUrl,
    encode: Callable[[Any], PathOrUrl],
    target: str | Sequence[str],
    values: Iterable[float],
    *,
    first: float | None = None,
    **options: Any,
) -> Generator[Probe | Chosen]:
    """The search of `tune`, over any function that encodes at a value and returns the file's path.

    `values` run from the finest to the coarsest, and `first` is tried first. Other options are `compare`'s.
    """
    return search_with(reference, encode, target, list(values), first, *sorted_out(options, VideoOptions))
