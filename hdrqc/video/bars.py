"""Finding the crop of black bars that gives two videos one shape."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from hdrqc.color.arrays import Floats
from hdrqc.video.line_means import ACROSS, DOWN
from hdrqc.video.options import Crop
from hdrqc.video.video import Video

_BLACK = 0.012
"""A line whose mean signal stays below this is part of a bar."""
_LEAK_LINES, _LEAK_RATIO = 4, 3  # Among this many lines at an edge, one this many times dimmer is still bar.
_MOVE_RATIO = 2  # A crop moves only for a fit this many times better, so that noise does not move it.
_EXCESS_SHARE, _EXCESS_LINES = 0.02, 2  # Lit lines that a crop may cut. More would hide a real loss.
_ASPECT_SLACK = 0.01  # Cropped shapes this close are the same: sizes are rounded to whole blocks.
_SHARE_SLACK = 0.005  # Lit shares of a side that differ by more than this are not just rounded differently.
_NEARBY = 8
"""How many lines a crop may move. Crops are rounded to chroma samples or blocks, and so miss an edge."""


class LineProfile(NamedTuple):
    """A video's columns or rows: their mean signal in some frames, and the run of them that is ever lit."""

    means: Floats
    start: int
    length: int


def _leaked(edge: list[float]) -> int:
    """Return how many of these first lit lines are still bar: coding and scaling leak light into one."""
    count, dimmest = 0, max(edge) / _LEAK_RATIO
    while edge[count] <= dimmest:
        count += 1
    return count


def lit_run(means: NDArray[Any]) -> tuple[int, int]:
    """Return the start and length of the run of lines that are not bars, given their mean signals."""
    first, stop = 0, len(means)
    if not (means[0] > _BLACK and means[-1] > _BLACK):
        if not (lit := np.flatnonzero(means > _BLACK)).size:
            return len(means) // 2, 0
        first, stop = int(lit[0]), int(lit[-1]) + 1
    before = _leaked(means[first : first + _LEAK_LINES].tolist())
    after = _leaked(means[max(stop - _LEAK_LINES, 0) : stop].tolist()[::-1])
    return first + before, stop - first - before - after


def _best_start(start: int, length: int, this: LineProfile, other: LineProfile) -> int:
    """Return a crop's start, moved by a few lines if the two videos then agree much better."""
    size = other.means.shape[1]
    positions = (np.arange(length) + 0.5) * size / length - 0.5
    resampled = np.array([np.interp(positions, np.arange(size), means) for means in other.means])

    def error(at: int) -> float:
        return float(np.var(this.means[:, None, at : at + length] - resampled, axis=2).min())

    last = min(start + _NEARBY, this.means.shape[1] - length)
    best = min(range(max(start - _NEARBY, 0), last + 1), key=error)
    return best if _MOVE_RATIO * error(best) < error(start) else start


def _crop_span(this: LineProfile, other: LineProfile, length: int) -> tuple[int, int] | None:
    """Return the start and length, near `length`, of the lines that show the other's picture, or None."""
    full, scale = this.means.shape[1], length / other.means.shape[1]
    slack = 0 if scale == 1 else max(scale, 1) + 1
    if abs(this.length - length) <= slack:
        start, length = this.start, this.length
    elif this.length > length:
        most_cut = min(2 * _NEARBY, _EXCESS_SHARE * full + _EXCESS_LINES)
        if this.length == full or this.length - length > most_cut:
            return None
        start = this.start + (this.length - length) // 2
    elif this.length and abs(this.length - other.length * scale) <= slack + 1:
        start = round(this.start - other.start * scale)
    else:  # The picture is too dark to show its edges.
        start = (full - length) // 4 * 2
        if this.start < start - 1 or this.start + this.length > start + length + 1:
            return None
    return (_best_start(start, length, this, other), length) if 0 <= start <= full - length else None


def _crops_to_active_area(lines: dict[Video, list[LineProfile]]) -> list[tuple[Video, Crop]]:
    """Return crops that remove the bars on all four sides, or none if the shapes would still differ."""
    crops = [(video, Crop(x.length, y.length, x.start, y.start)) for video, (x, y) in lines.items()]
    if any(min(crop[:2]) == 0 for _, crop in crops):
        return []
    aspects = [crop.width * (video.first.picture.sample_aspect or 1) / crop.height for video, crop in crops]
    if abs(aspects[0] / aspects[1] - 1) > _ASPECT_SLACK:
        return []
    return [(video, crop) for video, crop in crops if crop[:2] != video.first.picture.size]


def crops_that_fit(videos: Sequence[Video], line_means: Sequence[list[Floats]]) -> list[tuple[Video, Crop]]:
    """Return the crops that give both videos one shape, or none if black bars do not explain the shapes."""
    taller, wider = sorted(videos, key=lambda video: video.first.picture.aspect)
    lines = {
        video: [LineProfile(means, *lit_run(means.max(axis=0))) for means in by_axis]
        for video, by_axis in zip(videos, line_means, strict=True)
    }
    active_crops = _crops_to_active_area(lines)
    for video, other, axis in ((taller, wider, DOWN), (wider, taller, ACROSS)):
        shares = [lines[one][1 - axis].length / one.first.picture.size[1 - axis] for one in (video, other)]
        if active_crops and abs(shares[0] - shares[1]) > _SHARE_SLACK:
            break  # There are bars along the other axis too.
        width, height = size = video.first.picture.size
        length = round(size[axis] * taller.first.picture.aspect / wider.first.picture.aspect)
        if span := _crop_span(lines[video][axis], lines[other][axis], length):
            start, length = span
            crop = Crop(length, height, start, 0) if axis == ACROSS else Crop(width, length, 0, start)
            return [(video, crop)]
    return active_crops
