"""Making two videos comparable when their sizes or shapes differ. Nothing is ever stretched."""

from contextlib import closing
from itertools import islice
from typing import NamedTuple

import numpy as np

from hdrqc.color.arrays import Floats
from hdrqc.errors import InputError
from hdrqc.findings import Finding, counted, finding
from hdrqc.media.frame import Frame, Picture
from hdrqc.media.options import Crop
from hdrqc.media.video import Video

_BLACK = 0.012
"""A line whose mean signal stays below this is part of a bar."""
_LIT_FRAMES = 24
_MOST_FRAMES = 600
ACROSS, DOWN = 0, 1


class Extent(NamedTuple):
    start: int
    length: int


def _aspect(picture: Picture) -> float:
    return picture.width * (picture.sample_aspect or 1) / picture.height


def _same_shape(a: Picture, b: Picture) -> bool:
    """Within what rounding a scaled size to even numbers explains."""
    if a.size == b.size:
        return True
    is_scaled = (a.width != b.width and a.height != b.height) or (a.sample_aspect or 1) != (
        b.sample_aspect or 1
    )
    return is_scaled and abs(_aspect(a) / _aspect(b) - 1) <= 1.01 / min(*a.size, *b.size)


def can_resize(a: Picture, b: Picture) -> bool:
    """As `_same_shape`, or within the 1% that rounding to whole macroblocks explains."""
    is_scaled = a.width != b.width and a.height != b.height
    return _same_shape(a, b) or (is_scaled and abs(_aspect(a) / _aspect(b) - 1) <= 0.01)


def _line_means(frame: Frame) -> list[Floats]:
    levels, picture = frame.levels, frame.picture
    planes = picture.planes if picture.is_rgb else picture.planes[:1]
    means = [np.max([plane.mean(axis=axis, dtype=np.float64) for plane in planes], axis=0) for axis in (0, 1)]
    signals = [(mean - levels.luma_zero) / levels.luma_span for mean in means]
    return [np.maximum(mean, 0) ** 0.4 for mean in signals] if frame.signal.transfer == "linear" else signals


def _extent(means: Floats) -> Extent:
    lit = np.flatnonzero(means > _BLACK)
    if not lit.size:
        return Extent(len(means) // 2, 0)
    start, last = int(lit[0]), int(lit[-1])
    # Coding and scaling leak a little light into the bar's first lines.
    start += int(np.argmax(means[start : start + 4] > means[start : start + 4].max() / 3))
    tail = means[max(last - 3, 0) : last + 1][::-1]
    return Extent(start, last - int(np.argmax(tail > tail.max() / 3)) + 1 - start)


def _active_picture(video: Video) -> list[Extent]:
    """The columns and rows that are ever lit in the first frames that are not black."""
    first = video.first
    brightest = _line_means(first)
    with closing(video.preview(first.mark, after=first.index)) as following:
        frames = (
            frame for frame in islice(following, _MOST_FRAMES) if frame.picture.size == first.picture.size
        )
        lit = (means for means in map(_line_means, frames) if means[DOWN].max() > 8 * _BLACK)
        for means in islice(lit, _LIT_FRAMES):
            brightest = [np.maximum(old, new) for old, new in zip(brightest, means, strict=True)]
    return [_extent(means) for means in brightest]


def _cut_one(picture: Picture, other: Picture, axis: int, lit: Extent, other_lit: Extent) -> Crop | None:
    """The crop along one axis that gives `picture` the other's shape, if it takes off only black."""
    full = picture.size[axis]
    length = round(full * min(_aspect(picture) / _aspect(other), _aspect(other) / _aspect(picture)))
    scale = length / other.size[axis]
    slack = 0 if scale == 1 else max(scale, 1) + 1
    centred = (full - length) // 4 * 2
    if abs(lit.length - length) <= slack:
        start, length = lit
    elif lit.length and lit.length < length and abs(lit.length - other_lit.length * scale) <= slack:
        start = round(lit.start - other_lit.start * scale)
    elif centred - 1 <= lit.start and lit.start + lit.length <= centred + length + 1:
        start = centred
    else:
        return None
    if not 0 <= start <= full - length:
        return None
    return Crop(length, picture.height, start, 0) if axis == ACROSS else Crop(picture.width, length, 0, start)


def _cut_bars(reference: Video, distorted: Video) -> list[tuple[Video, Crop]]:
    taller, wider = sorted((reference, distorted), key=lambda video: _aspect(video.first.picture))
    lit = {video: _active_picture(video) for video in (taller, wider)}
    for video, other, axis in ((taller, wider, DOWN), (wider, taller, ACROSS)):
        if crop := _cut_one(
            video.first.picture, other.first.picture, axis, lit[video][axis], lit[other][axis]
        ):
            return [(video, crop)]
    crops = [(video, Crop(x.length, y.length, x.start, y.start)) for video, (x, y) in lit.items()]
    if all(min(crop[:2]) > 0 for _, crop in crops):
        shapes = [
            crop.width * (video.first.picture.sample_aspect or 1) / crop.height for video, crop in crops
        ]
        if abs(shapes[0] / shapes[1] - 1) <= 0.01:
            return [(video, crop) for video, crop in crops if crop[:2] != video.first.picture.size]
    return []


def _size(picture: Picture) -> str:
    return f"{picture.width}x{picture.height}"


class Fit:
    """Crops black bars off two videos where that makes their shapes agree, and notes what it did."""

    def __init__(self, reference: Video, distorted: Video) -> None:
        self._findings: list[Finding] = []
        self._resized: Finding | None = None
        self._misshapen = 0
        ref, dist = reference.first.picture, distorted.first.picture
        if not _same_shape(ref, dist):
            self._crop(reference, distorted)
        elif ref.sample_aspect and dist.sample_aspect and ref.size == dist.size:  # noqa: SIM102
            if abs(_aspect(ref) / _aspect(dist) - 1) > 0.01:
                message = (
                    f"The inputs are both {_size(ref)} and were compared pixel for pixel, but are tagged "
                    f"to be shown at {_aspect(ref):.2f}:1 and {_aspect(dist):.2f}:1."
                )
                self._findings.append(finding("aspect_differs", message))
        self._sizes = reference.first.picture.size, distorted.first.picture.size

    def _crop(self, reference: Video, distorted: Video) -> None:
        ref, dist = reference.first.picture, distorted.first.picture
        crops = _cut_bars(reference, distorted)
        if not (crops or can_resize(ref, dist)):
            raise InputError(
                distorted.source.name,
                f"its {_size(dist)} picture ({_aspect(dist):.2f}:1) has another shape than the reference's "
                f"{_size(ref)} ({_aspect(ref):.2f}:1), and not through black bars; give --ref-crop W:H:X:Y",
            )
        for video, crop in crops:
            video.crop(crop)
            message = f"Black bars were cut off the {video.role} input, leaving {crop} (W:H:X:Y)."
            self._findings.append(finding("cropped", message, input=video.role, crop=crop._asdict()))

    def admits(self, reference: Frame, distorted: Frame) -> bool:
        """Whether a pair can be scored, which it cannot if one picture has changed its shape since."""
        ref, dist = reference.picture, distorted.picture
        if (ref.size, dist.size) != self._sizes and not can_resize(ref, dist):
            self._misshapen += 1
            return False
        if ref.size != dist.size and not self._resized:
            message = f"The distorted picture was resized (bicubic) from {_size(dist)} to {_size(ref)}."
            self._resized = finding(
                "resized", message, input="distorted", size=[*dist.size], resized_to=[*ref.size]
            )
        return True

    def findings(self) -> list[Finding]:
        findings = [*self._findings, *filter(None, [self._resized])]
        if self._misshapen:
            message = (
                f"{counted(self._misshapen)} went unscored, as the two pictures no longer had one shape."
            )
            findings.append(finding("frames_unmatched", message, input="distorted", count=self._misshapen))
        return findings
