"""A pair of frames under examination, and the measurements of where its detail lies."""

import math
from collections.abc import Callable
from functools import cached_property
from typing import NamedTuple

import numpy as np

from hdrqc.color.arrays import Floats, Floats32
from hdrqc.diagnosis.cells import Cells, grid_for
from hdrqc.diagnosis.coding import WHITE, Coding
from hdrqc.diagnosis.fields import swapped_fields
from hdrqc.diagnosis.patches import Patches
from hdrqc.diagnosis.readings import Reading
from hdrqc.diagnosis.shifts import LEAST_PATCHES, Standard, correlation_peak, fit_shift, has_detail
from hdrqc.diagnosis.sighting import Shift
from hdrqc.metrics.display import Display
from hdrqc.video.frame import Axis, Frame, Picture

_LUMA_SIDE, _CHROMA_SIDE = 26, 18
_OF_LUMA = Standard(0.4, 0.75, ((math.inf, 1.5),), misfit=0.5, patches=LEAST_PATCHES, uncertainty=0.5)
"""A starved encoder lags behind slow motion by a pixel or two, but undoing that gains less than this."""
_OF_CHROMA = Standard(
    0.8, 0.65, ((1.3, 1.4), (3.0, 1.05), (math.inf, 2.2)), misfit=0.2, patches=20, uncertainty=0.1
)
"""Chroma is smooth and coarsely coded, so a shift of one sample gains little, and must be measured surely.
Coding can mimic a smaller shift or a far larger one. Scalers that ignore the siting move chroma by up to half
a pixel, in encodes that no one would reject."""
_CHROMA_BIAS = 0.5
"""Pixels. For the same reason, a shift of chroma is only known to within this."""


class MeasuredShift(NamedTuple):
    shift: Shift = Shift()
    strength: float = 0.0
    is_tested: bool = False


class SampledPair:
    def __init__(self, reference: Frame, distorted: Frame, display: Display) -> None:
        self.reference, self.distorted, self.display = reference, distorted, display
        self.tagged = Reading(Coding.of(reference, display), Coding.of(distorted, display))
        ref, dist = reference.picture, distorted.picture
        self.grid = grid_for(ref, dist)
        self._size = min(ref.width, dist.width), min(ref.height, dist.height)
        self._scale = np.divide(ref.size, self._size)

    @cached_property
    def ref_cells(self) -> Cells:
        return Cells.of(self.reference.picture, self.tagged.ref, self.grid)

    @cached_property
    def dist_cells(self) -> Cells:
        return Cells.of(self.distorted.picture, self.tagged.dist, self.grid)

    @cached_property
    def _luma_patches(self) -> tuple[Patches, Floats32] | None:
        """The patches in which the distorted picture has detail, and its luma in them."""
        cells = self.ref_cells
        patches = Patches.on_detail(cells, cells.activity[0], self._size, _LUMA_SIDE, (Axis(), Axis()))
        if patches.corners.shape[1] < LEAST_PATCHES:
            return None
        luma = _luma(patches, self.distorted.picture, self.tagged.dist)
        if (kept := has_detail(luma)).sum() < LEAST_PATCHES:
            return None
        return patches._replace(corners=patches.corners[:, kept]), luma[kept]

    def _ref_luma(self, patches: Patches) -> Floats32:
        return _luma(patches, self.reference.picture, self.tagged.ref)

    def _rough_shift(self, planes: slice) -> Floats:
        """Return the shift of the cells, in pixels of the smaller picture."""
        peak = correlation_peak(self.ref_cells.values[planes], self.dist_cells.values[planes])
        return np.asarray(peak * self._size / self.grid[::-1])

    def _measured(
        self,
        cut: Callable[[Patches], Floats32],
        patches: Patches,
        dist: Floats32,
        standard: Standard,
        guess: Callable[[], Floats],
    ) -> MeasuredShift:
        steps = np.array(patches.steps)
        fit = fit_shift(
            lambda by: cut(patches.moved(-by * steps)), dist, steps, standard, lambda: guess() / steps
        )
        if fit.shift is None:
            return MeasuredShift(is_tested=fit.is_tested)
        pixels, doubt = fit.shift * steps * self._scale, fit.doubt * steps * self._scale
        doubt = np.maximum(doubt, _CHROMA_BIAS * self._scale) if standard is _OF_CHROMA else doubt
        # Nearly every shift is of whole pixels, in one picture or the other, and undoing one blurs nothing.
        for unit in (steps * self._scale, self._scale, np.ones(2)):
            whole = (pixels / unit).round() * unit
            is_whole = abs(pixels - whole) <= doubt
            pixels, doubt = np.where(is_whole, whole, pixels), np.where(is_whole, 0, doubt)
        return MeasuredShift(Shift(*(pixels.round(2) + 0.0).tolist()), fit.strength, True)

    def picture_shift(self) -> MeasuredShift:
        if not self._luma_patches:
            return MeasuredShift()
        patches, dist = self._luma_patches
        return self._measured(self._ref_luma, patches, dist, _OF_LUMA, lambda: self._rough_shift(slice(1)))

    def swapped_fields(self, shift: Shift) -> tuple[int, float] | None:
        if not self._luma_patches:
            return None
        patches, dist = self._luma_patches
        return swapped_fields(self._ref_luma(patches.moved(-np.divide(shift, self._scale))), dist)

    def chroma_shift(self, reading: Reading, luma_shift: Shift) -> MeasuredShift:
        """Measure how far the chroma lies from where the luma is, reading the signals in this way."""
        ref, dist, cells = self.reference.picture, self.distorted.picture, self.ref_cells
        smaller = min(dist, ref, key=lambda one: one.planes[1].size)
        axes, detail = (smaller.across, smaller.down), cells.activity[1] + cells.activity[2]
        patches = Patches.on_detail(cells, detail, self._size, _CHROMA_SIDE, axes)
        if patches.corners.shape[1] < LEAST_PATCHES:
            return MeasuredShift()
        seen = _chroma(patches, dist, self.tagged.dist)
        if (kept := has_detail(seen)).sum() < LEAST_PATCHES:
            return MeasuredShift()
        base = np.divide(luma_shift, self._scale)
        is_alike = reading.ref.differs_only_in_levels(reading.dist) and not reading.swaps_chroma

        def cut(places: Patches) -> Floats32:
            places = places.moved(-base)
            if is_alike:
                return _chroma(places, ref, reading.ref)[kept]
            values = self.tagged.dist.to_luma_and_chroma(reading.predicted(_all_codes(places, ref)))
            return values[1:].reshape(seen.shape)[kept].astype(np.float32)

        return self._measured(
            cut, patches, seen[kept], _OF_CHROMA, lambda: self._rough_shift(slice(1, 3)) - base
        )


def _all_codes(patches: Patches, picture: Picture) -> Floats:
    return np.array([patches.cut(picture, plane).ravel() for plane in range(3)], np.float64)


def _channels(patches: Patches, picture: Picture, coding: Coding, wanted: list[int]) -> Floats32:
    """Return these of luma, Cb and Cr in each patch, one after the other, in about 10-bit codes."""
    if picture.is_rgb:
        values = coding.to_luma_and_chroma(_all_codes(patches, picture))[wanted]
        return values.reshape(-1, patches.side, patches.side).astype(np.float32)
    gain = 2.0 ** (10 - picture.bit_depth) if picture.bit_depth else WHITE
    return np.concatenate([patches.cut(picture, plane) for plane in wanted]) * np.float32(gain)


def _luma(patches: Patches, picture: Picture, coding: Coding) -> Floats32:
    return _channels(patches, picture, coding, [0])


def _chroma(patches: Patches, picture: Picture, coding: Coding) -> Floats32:
    return _channels(patches, picture, coding, [1, 2])
