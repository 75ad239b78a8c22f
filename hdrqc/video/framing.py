"""Telling from the pictures which area of one video shows which area of the other.

Sizes alone cannot: 1920x1088 may be 1080 lines scaled, or padded. Each possible framing is tried on the
detail in the videos' line means, which survives coding, scaling and a change of transfer.
"""

from collections.abc import Iterator, Sequence
from typing import Literal, NamedTuple

import numpy as np

from hdrqc.color.arrays import Floats
from hdrqc.video.frame import Picture
from hdrqc.video.line_means import ACROSS, DOWN
from hdrqc.video.options import Crop

_LINES_A_SAMPLE = 2  # Finer detail than this is mostly the coder's and the scaler's.
_EDGE_SAMPLES = 2  # Left out at each end, where a bar or padding leaks in.
_SPIKE = 3.0  # Detail is limited to this many times its RMS, or the edges of a letterbox would be all.
_FLAT = 1e-4  # RMS detail in signal, a tenth of a 10-bit code, below which an axis has nothing to tell.
_MATCH = 0.4
"""Two frames show one picture if their misfit is under this. Unrelated detail gives about 1."""
_CLEAR_RATIO, _CLEAR_MARGIN = 1.2, 0.002
"""A framing fits clearly better if the other's misfit is this many times its own, and this much more."""
_SAME_LINES = 1.0  # Framings whose edges all lie this near are one for scoring's sake.
_LARGEST_BLOCK = 64  # Encoders pad to whole blocks, so by less than this.
_PADDING_DETAIL = 0.25  # Padding changes from line to line by less than this share of what the picture does.


class Area(NamedTuple):
    """Part of a picture, in samples. Its edges need not fall on whole ones."""

    x: float
    y: float
    width: float
    height: float

    @classmethod
    def of(cls, crop: Crop) -> "Area":
        return cls(crop.x, crop.y, crop.width, crop.height)

    @classmethod
    def whole(cls, picture: Picture) -> "Area":
        return cls(0, 0, *picture.size)

    @property
    def crop(self) -> Crop:
        x, y = round(self.x), round(self.y)
        return Crop(max(round(self.x + self.width) - x, 1), max(round(self.y + self.height) - y, 1), x, y)

    @property
    def is_exact(self) -> bool:
        return bool(np.allclose(self, np.round(self), rtol=0, atol=1e-6))


class Framing(NamedTuple):
    """An area of the reference, and one of the distorted picture that may show the same."""

    kind: Literal["scaled", "bars", "padded", "aperture", "cut"]
    areas: tuple[Area, Area]

    @property
    def is_unscaled(self) -> bool:
        return self.areas[0][2:] == self.areas[1][2:]

    def is_like(self, other: "Framing") -> bool:
        return bool(np.abs(np.subtract(self.areas, other.areas)).max() <= _SAME_LINES)


def _detail(means: Floats, start: float, length: float, samples: int) -> Floats:
    """Return each frame's changes along some lines, at this many samples, scaled to a length of up to 1."""
    sums = np.cumsum(np.pad(means, ((0, 0), (1, 0))), axis=1)
    edges = np.linspace(start, start + length, samples + 1)
    below = np.clip(edges.astype(int), 0, means.shape[1] - 1)
    detail = np.diff(sums[:, below] + (edges - below) * means[:, below], 2) * samples / length
    detail = detail[:, _EDGE_SAMPLES:-_EDGE_SAMPLES]
    if not detail.size:
        return np.zeros((len(means), 0))
    limit = _SPIKE * np.sqrt(np.mean(detail**2, axis=1, keepdims=True))
    detail = np.clip(detail, -limit, limit)
    scaled: Floats = detail / np.sqrt(np.sum(detail**2, axis=1, keepdims=True) + samples * _FLAT**2)
    return scaled


def _misfits(framing: Framing, means: Sequence[list[Floats]], samples: Sequence[int]) -> Floats:
    """Return, for each distorted frame, its misfit with the reference frame that is most like it."""
    ref, dist = (
        np.hstack(
            [_detail(lines[axis], area[axis], area[2 + axis], samples[axis]) for axis in (ACROSS, DOWN)]
        )
        for area, lines in zip(framing.areas, means, strict=True)
    )
    energy = np.sum(dist**2, axis=1)[:, None] + np.sum(ref**2, axis=1)
    misfits: Floats = (1 - 2 * (dist @ ref.T) / np.maximum(energy, 1e-9)).min(axis=1)
    return misfits


def best_fits(framings: Sequence[Framing], means: Sequence[list[Floats]]) -> list[Framing]:
    """Return the framings that no other clearly beats, the best first. None, if no frames match."""
    shortest = np.min([area[2:] for framing in framings for area in framing.areas], axis=0)
    samples = [max(int(length) // _LINES_A_SAMPLE, 1) for length in shortest]
    by_frame = np.array([_misfits(framing, means, samples) for framing in framings])
    least = by_frame.min(axis=0)
    if least.min() >= _MATCH:
        return []
    misfits = by_frame[:, least < _MATCH].mean(axis=1)
    limit = _CLEAR_RATIO * misfits.min() + _CLEAR_MARGIN
    return [framings[k] for k in np.argsort(misfits, kind="stable") if misfits[k] <= limit]


def _placed(
    pictures: Sequence[Picture], side: int, width: float, height: float
) -> Iterator[tuple[Area, Area]]:
    """Yield the pairs of areas with one of this size at the start, middle and end of one picture."""
    spare_x, spare_y = pictures[side].width - width, pictures[side].height - height
    for share in (0, 0.5, 1):
        areas = [Area.whole(picture) for picture in pictures]
        areas[side] = Area(round(share * spare_x), round(share * spare_y), round(width), round(height))
        yield areas[0], areas[1]


def checked_padding(framing: Framing, reference: list[Floats]) -> Framing:
    """Return the framing as a cut, if its padding is the reference's and yet holds picture.

    Cutting that off would hide a loss. Padding is flat, or repeats the picture's edge.
    """
    crop = framing.areas[0].crop
    for means, start, length in zip(reference, crop[2:], crop[:2], strict=True):
        changes = np.abs(np.diff(means, axis=1)).mean(axis=0)
        outside = np.r_[changes[: max(start - 1, 0)], changes[start + length - 1 :]]
        if outside.size and np.median(outside) > _PADDING_DETAIL * np.median(changes) + _FLAT:
            return framing._replace(kind="cut") if framing.kind == "padded" else framing
    return framing


def part_framings(pictures: Sequence[Picture]) -> list[Framing]:
    """Return the framings in which one picture shows all of the other, and more. A little more is padding."""
    framings: list[Framing] = []
    for side, (this, other) in enumerate((pictures, pictures[::-1])):
        ratio = other.aspect / this.aspect
        sizes = [(this.width * min(ratio, 1), this.height / max(ratio, 1))]
        if this.width >= other.width and this.height >= other.height:
            sizes.insert(0, other.size)
        for width, height in sizes:
            is_slight = max(this.width - width, this.height - height) < min(
                _LARGEST_BLOCK, min(this.size) / 4
            )
            for areas in _placed(pictures, side, max(width, 1), max(height, 1)):
                if areas[side] != Area.whole(this) and all(areas != one.areas for one in framings):
                    framings.append(Framing("padded" if is_slight else "cut", areas))
    return framings


def aperture_framing(apertures: Sequence[tuple[tuple[int, int], Crop]]) -> Framing | None:
    """Return what both videos show, if their stored pictures show one area.

    Each of `apertures` is a stored size, and the part of it that the container shows.
    """
    shown = np.array([Area.of(crop) for _, crop in apertures], float)
    stored = np.array([size for size, _ in apertures], float)
    start, end = (shown[:, :2] / stored).max(axis=0), ((shown[:, :2] + shown[:, 2:]) / stored).min(axis=0)
    ref, dist = np.hstack([start * stored - shown[:, :2], (end - start) * stored]).tolist()
    return Framing("aperture", (Area(*ref), Area(*dist))) if (end > start).all() else None
