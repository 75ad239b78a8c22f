"""Putting a distorted picture's samples back where they belong."""

import math
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from hdrqc.diagnosis.sighting import Shift
from hdrqc.kernels.resample import resize, resize_taps
from hdrqc.video.frame import Axis, Frame, Picture, PlaneArray
from hdrqc.video.geometry import cropped
from hdrqc.video.options import Crop

_FILTER_REACH = 2
"""Samples on each side that bicubic resampling reads."""


class Registration(NamedTuple):
    """The shifts to undo. That of the chroma is against the luma."""

    picture: Shift = Shift()
    chroma: Shift = Shift()

    def __bool__(self) -> bool:
        return bool(self.picture or self.chroma)

    def is_near(self, other: "Registration") -> bool:
        return self.picture.is_near(other.picture) and self.chroma.is_near(other.chroma, of_chroma=True)

    def of_plane(self, plane: int) -> Shift:
        return Shift(*np.add(self.picture, self.chroma).tolist()) if plane else self.picture

    def common_area(self, ref: Picture, dist: Picture) -> Crop:
        """Return the part of the reference that the distorted picture shows, in whole chroma samples."""
        spans = []
        for k, axes in enumerate(((ref.across, dist.across), (ref.down, dist.down))):
            step, scale = max(axis.step for axis in axes), ref.size[k] / dist.size[k]
            shifts = self.of_plane(0)[k], self.of_plane(1)[k]
            is_exact = scale == 1 and not (shifts[0] % 1 or shifts[1] % step)
            reach = 0 if is_exact else _FILTER_REACH * max(scale, 1)
            lost = max(-min(shifts), 0), max(*shifts, 0)
            before, after = (math.ceil((one + reach) / step) * step if one else 0 for one in lost)
            before = min(before, ref.size[k] - 1)
            spans.append((before, max(ref.size[k] - before - after, 1)))
        (x, width), (y, height) = spans
        return Crop(width, height, x, y)

    def applied(self, reference: Frame, distorted: Frame) -> tuple[Frame, Frame]:
        """Return both frames cut to their common area, with the distorted one on the reference's grid."""
        if not self:
            return reference, distorted
        ref, dist = reference.picture, distorted.picture
        area = self.common_area(ref, dist)
        inside = cropped(ref, area)
        across, down = (
            own._replace(skipped=other.skipped if own.step == other.step else 0)
            for own, other in ((dist.across, inside.across), (dist.down, inside.down))
        )
        planes = [
            _moved_back(dist, plane, ref.size, area, self.of_plane(plane), (across, down))
            for plane in range(3)
        ]
        if len({plane.dtype for plane in planes}) > 1:
            planes = [plane.astype(np.float32, copy=False) for plane in planes]
        moved = replace(dist, planes=(planes[0], planes[1], planes[2]), across=across, down=down)
        return replace(reference, picture=inside), replace(distorted, picture=moved)


def _moved_back(
    picture: Picture, plane: int, size: tuple[int, int], area: Crop, shift: Shift, axes: tuple[Axis, Axis]
) -> PlaneArray:
    """Return the plane as it lies over `area` of a picture of `size`, with its chroma on `axes`."""
    source, runs = picture.planes[plane], []
    for k, (start, length) in enumerate(((area.x, area.width), (area.y, area.height))):
        old, new = ((picture.across, picture.down)[k], axes[k]) if plane else (Axis(), Axis())
        pitch = picture.size[k] / size[k]
        place = (start + shift[k] + new.offset - new.skipped + 0.5) * pitch - 0.5
        count = -(-(length + new.skipped) // new.step)
        runs.append((count, source.shape[1 - k], (place + old.skipped - old.offset) / old.step, pitch))
    if all(pitch == 1 and not first % 1 and 0 <= first <= size - count for count, size, first, pitch in runs):
        columns, rows = (slice(int(first), int(first) + count) for count, _, first, _ in runs)
        return source[rows, columns]
    return resize(source, resize_taps(*runs[1]), resize_taps(*runs[0]))


def with_chroma_swapped(frame: Frame) -> Frame:
    luma, cb, cr = frame.picture.planes
    return replace(frame, picture=replace(frame.picture, planes=(luma, cr, cb)))


def with_fields_swapped(frame: Frame, first_row: int) -> Frame:
    def swapped(plane: PlaneArray) -> PlaneArray:
        rows = ((np.arange(len(plane)) - first_row) ^ 1) + first_row
        return plane.take(rows, axis=0, mode="clip")

    first, second, third = map(swapped, frame.picture.planes)
    return replace(frame, picture=replace(frame.picture, planes=(first, second, third)))
