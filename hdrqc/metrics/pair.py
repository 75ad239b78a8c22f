"""Two frames to be scored, and everything made from them, each made once."""

from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import cached_property, partial
from itertools import takewhile
from typing import Any, ClassVar, NamedTuple, Protocol

import numpy as np

from hdrqc.color import pq
from hdrqc.color.arrays import Floats32
from hdrqc.kernels import fused
from hdrqc.kernels.conversion import NON_CONSTANT
from hdrqc.kernels.precise import rounding_correction
from hdrqc.kernels.scales import Scales, mean_terms, new_scales, scales_fitting
from hdrqc.kernels.scratch import borrowed
from hdrqc.kernels.shared_reference import compare_with_reference, convert_reference
from hdrqc.kernels.transform import Curve, apply_curve
from hdrqc.metrics.conversion import light_of, side_of
from hdrqc.metrics.display import Display
from hdrqc.metrics.filters import downscaled
from hdrqc.video.frame import Frame, Memo
from hdrqc.video.geometry import resized

History = tuple[tuple[Frame, Frame], ...]
"""The reference and distorted frames of the pairs before this one, oldest first."""

_FUSED = {
    "pq_ncl": fused.LUMA,
    "pq_cl": fused.CONSTANT_LUMA,
    "i": fused.ITP,
    "details": fused.DETAILS,
    "scales": fused.SCALES,
}
_NO_DETAILS = np.empty((3, 0, 0), np.float32)
_WITHIN_REACH_OF_ROUNDING = 2e-6
"""A mean squared error, about 58 dB, below which float32 can be 0.005 dB out on a flat picture."""


class Means(NamedTuple):
    """Means over pixels from the fused pass. The errors are squared, in PQ signal."""

    luma_error: float
    constant_luma_error: float
    itp_distance: float


class Converted(NamedTuple):
    """One picture as the fused pass saw it."""

    side: fused.Side
    row_stats: fused.RowStats


class PlaneMaker(Protocol):
    """What a pair needs of a `Plane`."""

    @property
    def name(self) -> str: ...
    @property
    def make(self) -> Callable[["Pair", int], Floats32]: ...


def _sized_as(reference: Frame, distorted: Frame) -> Frame:
    if distorted.picture.size == reference.picture.size:
        return distorted
    return replace(distorted, picture=resized(distorted.picture, *reference.picture.size))


class Pair:
    """What a metric measures. Its arrays are shared by its metrics, which must not change them."""

    plane_named: ClassVar[Callable[[str], PlaneMaker]]
    """The registry sets this, since it imports every metric, and those import this file."""

    def __init__(
        self,
        reference: Frame,
        distorted: Frame,
        display: Display,
        needs: frozenset[str],
        neighbours: tuple[Frame | None, Frame | None] = (None, None),
        history: History = (),
        rate: float | None = None,
        stated_rate: float | None = None,
    ) -> None:
        self.as_coded = distorted
        """The distorted frame before it was brought to the reference's size."""
        self.reference, self.distorted, self.display = reference, _sized_as(reference, distorted), display
        self._history = history
        self.rate = rate
        """The pairs a second, or None for a still."""
        self.stated_rate = stated_rate
        """The rate that the distorted input declares, by which FFmpeg's filters go."""
        self.neighbours = neighbours
        """The reference frames of the pairs before and after, where there are such pairs."""
        self.shape = (reference.picture.height, reference.picture.width)
        needs = needs if display.downscale == 1 else needs - {"scales"}  # The pass is at full size.
        self._expected = sum(bit for name, bit in _FUSED.items() if name in needs)
        self._means: dict[int, Means] = {}
        self.once = Memo()
        self._details, self._terms = _NO_DETAILS, list[float]()
        self._row_stats = fused.new_row_stats(self.shape[0]), fused.new_row_stats(self.shape[0])

    def earlier(self, count: int) -> Iterator[tuple[Frame, Frame]]:
        """Yield the frames of up to `count` pairs before this one, newest first, each pair at one size."""
        for reference, distorted in self._history[::-1][:count]:
            if (size := reference.picture.size) == distorted.picture.size:
                yield reference, distorted
            else:
                yield reference, distorted.once(("resized", size), partial(_sized_as, reference, distorted))

    def earlier_references(self, count: int) -> list[Frame]:
        """Return up to `count` reference frames before this one, newest first, as far as they are like it."""
        frames, own = (frame for frame, _ in self._history[::-1][:count]), self.reference
        return list(
            takewhile(lambda one: (one.signal, one.picture.size) == (own.signal, own.picture.size), frames)
        )

    @cached_property
    def _sides(self) -> tuple[fused.Side, fused.Side]:
        return side_of(self.reference, self.display), side_of(self.distorted, self.display)

    @property
    def has_coded_luma(self) -> bool:
        """Whether `pq_ncl` is both pictures' own luma, and so exact."""
        return all(side.coded_luma_span for side in self._sides)

    def means(self, plane: str) -> Means:
        """Run the fused pass, unless one has covered `plane` already."""
        bit = _FUSED[plane]
        if bit not in self._means:
            wanted = (self._expected | bit) & ~sum(self._means)
            wanted |= fused.LUMA | fused.ITP if wanted & fused.DETAILS else 0
            wanted |= fused.ITP if wanted & fused.SCALES else 0
            height, width = self.shape
            count = scales_fitting(width, height) if wanted & fused.SCALES else 0
            scales = new_scales(width, height, count, 255)
            sums = self._sums(wanted & ~fused.SCALES, scales)
            means = Means(*(total / (height * width) for total in sums))
            self._means.update({done: means for done in _FUSED.values() if done & wanted})
            self._terms += mean_terms(scales)
        return self._means[bit]

    def _sums(self, wanted: int, scales: Scales) -> tuple[float, float, float]:
        height, width = self.shape
        rows = fused.scratch_rows(width, 0), fused.scratch_rows(width, 1)
        if self.reference.is_shared and wanted & ~fused.LUMA == fused.ITP:
            make = partial(convert_reference, self._sides[0], wanted)
            made = self.reference.once(("converted", self.display, wanted), make)
            self._row_stats = made.stats, self._row_stats[1]
            return compare_with_reference(*self._sides, made.rows, wanted, *rows, scales, self._row_stats[1])
        if wanted & fused.DETAILS:
            self._details = borrowed("details", (3, height, width))
        return fused.compare_rows(*self._sides, wanted, *rows, scales, self._details, *self._row_stats)

    def converted(self, side: int) -> Converted | None:
        """Return one picture's conversion for the checks to reuse, if every pixel has been converted."""
        is_whole = fused.ITP in self._means and (side == 0 or self.distorted is self.as_coded)
        return Converted(self._sides[side], self._row_stats[side]) if is_whole else None

    def luma_error(self, plane: str) -> float:
        """Return the mean squared error of `pq_ncl` or `pq_cl`, in PQ signal."""
        means = self.means(plane)
        error = means.luma_error if plane == "pq_ncl" else means.constant_luma_error
        if not error or (plane == "pq_ncl" and self.has_coded_luma):
            return error
        # Unmixing magnifies the rounding in a weak channel, and luma shows that at any size of error.
        is_unmixed = plane == "pq_ncl" and any(side.conversion.model > NON_CONSTANT for side in self._sides)
        if error >= _WITHIN_REACH_OF_ROUNDING and not is_unmixed:
            return error
        rows = fused.scratch_rows(self.shape[1], 0), fused.scratch_rows(self.shape[1], 1)
        return error * rounding_correction(*self._sides, _FUSED[plane], *rows)

    def intensity_terms(self) -> list[float]:
        """Return MS-SSIM's term of 255 x I at each scale that fits. With `downscale` there are none."""
        if self.display.downscale == 1:
            self.means("scales")
        return self._terms

    def details(self) -> Floats32:
        """Return by pixel the ITP distance, the reference's luminance / 1e4 and the rise in luma codes."""
        self.means("details")
        return self._details

    def _render(self, side: int, what: int, scale: float, offset: float) -> Floats32:
        out = np.empty(self.shape, np.float32)
        fused.render_rows(self._sides[side], what, scale, offset, fused.scratch_rows(self.shape[1]), out)
        return out

    def luma(self, side: int, *, constant: bool, scale: float = 1.0, offset: float = 0.0) -> Floats32:
        """Return offset + scale x PQ luma, of constant or non-constant luminance."""
        return self._render(side, fused.CONSTANT_LUMA if constant else fused.LUMA, scale, offset)

    def intensity(self, side: int) -> Floats32:
        """Return 255 x the I of ICtCp."""
        return self._render(side, fused.ITP, 255.0, 0.0)

    def score(self, metric: Any) -> float | None:
        """Return the score of a `Metric`, which is computed once even if a model reads it too."""
        score: float | None = self.once(("score", metric.name, metric.digest), lambda: metric.measure(self))
        return score

    def luminance(self, side: int) -> Floats32:
        """Return the luminance in cd/m2."""
        frame = (self.reference, self.distorted)[side]
        render = partial(self._render, side, fused.LUMINANCE, pq.PEAK, 0.0)
        return frame.once(("luminance", self.display), render)

    def encoded_luminance(self, side: int, curve: Curve, gain: float = 1.0) -> Floats32:
        """Return the curve of gain x luminance. Not keeping the luminance halves what a sample holds."""
        return apply_curve(self._render(side, fused.LUMINANCE, pq.PEAK, 0.0), curve, gain, in_place=True)

    def light(self, side: int) -> Floats32:
        """Return BT.2020 R, G and B, channels first, as fractions of 10,000 cd/m2."""
        frame = (self.reference, self.distorted)[side]
        return frame.once(("light", self.display), lambda: light_of(frame, self.display))

    def plane(self, plane: PlaneMaker | str) -> tuple[Floats32, Floats32]:
        """Return the reference's and the distorted plane, such as "i" or "pu21", after `downscale`."""
        known = Pair.plane_named(plane) if isinstance(plane, str) else plane

        def made(side: int) -> Floats32:
            whole = np.ascontiguousarray(known.make(self, side), np.float32)
            return downscaled(whole, self.display.downscale)

        return self.once(("plane", known.name), lambda: (made(0), made(1)))

    def release(self, plane: str) -> None:
        """Free a plane that no metric will ask for again."""
        self.once.pop(("plane", plane), None)
