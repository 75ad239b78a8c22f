"""The Python API: compare two videos, follow their scores as they come, or score two pictures."""

from collections.abc import Mapping, Sequence
from dataclasses import fields
from fractions import Fraction
from typing import Any, TypedDict, Unpack

from hdrqc.engine.comparison import Comparison
from hdrqc.engine.result import Report
from hdrqc.engine.settings import Settings
from hdrqc.engine.still import score_still
from hdrqc.errors import unknown
from hdrqc.findings import Severity
from hdrqc.media.arrays import Image
from hdrqc.media.location import PathOrUrl
from hdrqc.media.options import InputOptions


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


class PictureOptions(_SignalOptions, total=False):
    metrics: str | Sequence[str]
    ref: OneInput
    dist: OneInput
    hlg_peak: float
    sdr_white: float
    linear_scale: float
    display_peak: float
    display_black: float
    chroma_filter: str


class VideoOptions(PictureOptions, OneInput, total=False):
    require: str | Sequence[str]
    sample: str
    seed: int
    frames: int
    duration: float | str
    align: str
    max_offset: float
    threads: int
    film_grain: bool
    severity: Mapping[str, Severity]


def _only(options: Mapping[str, Any], allowed: type) -> dict[str, Any]:
    for name in options:
        if name not in allowed.__annotations__:
            raise unknown("option", name, allowed.__annotations__)
    return {name: value for name, value in options.items() if value is not None}


def _sorted_out(options: Mapping[str, Any], allowed: type) -> tuple[Settings, InputOptions, InputOptions]:
    given = _only(options, allowed)
    both = {field.name: given.pop(field.name) for field in fields(InputOptions) if field.name in given}
    ref, dist = (InputOptions(**both | _only(given.pop(side, {}), OneInput)) for side in ("ref", "dist"))
    return Settings(**given), ref, dist


def iter_scores(reference: PathOrUrl, distorted: PathOrUrl, **options: Unpack[VideoOptions]) -> Comparison:
    """Open two videos. Iterate over the result for each frame's scores, then ask it for the `report()`.

    Options are named as the flags of `hdrqc compare` are. `ref={...}` and `dist={...}` apply to one input.
    """
    return Comparison(reference, distorted, *_sorted_out(options, VideoOptions))


def compare(reference: PathOrUrl, distorted: PathOrUrl, **options: Unpack[VideoOptions]) -> Report:
    """Score two videos to the end. The options are those of `iter_scores`."""
    with iter_scores(reference, distorted, **options) as comparison:
        for _ in comparison:
            pass
        return comparison.report()


def score(
    reference: Image, distorted: Image, *, bit_depth: int | None = None, **options: Unpack[PictureOptions]
) -> dict[str, float]:
    """Score two pictures with every metric asked for. A score that is undefined is left out.

    A picture is a PyAV frame, an RGB array of (height, width, 3), a grey array, or a tuple of Y', Cb and
    Cr planes. Integer arrays wider than 8 bits need `bit_depth`; floats without it are signal values.
    """
    settings, ref, dist = _sorted_out(options, PictureOptions)
    return score_still((reference, distorted), (ref, dist), bit_depth, settings)
