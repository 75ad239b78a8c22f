"""Both pictures as block means on one grid, which hides their sizes and most of the coding noise."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from hdrqc.color.arrays import Floats
from hdrqc.diagnosis.coding import Coding
from hdrqc.kernels.thumbnail import block_means
from hdrqc.video.frame import Picture

_MOST_CELLS = 128 * 72
_LEAST_CELL_SIDE = 4
"""Pixels of the smaller picture. In less, coding noise is not averaged away."""
_BAR_LEVEL = 8.0
"""A row or column at the edge whose cells all stay under this many codes is a black bar."""
_BLANK_RANGE = 8.0
"""Codes. A picture with a smaller range shows nothing."""
_FLAT_SAMPLES = 1000

Indices = NDArray[np.intp]


def grid_for(reference: Picture, distorted: Picture) -> tuple[int, int]:
    """Return the rows and columns of cells that are about square."""
    width, height = map(min, reference.size, distorted.size)
    side = max(np.sqrt(width * height / _MOST_CELLS), _LEAST_CELL_SIDE)
    return max(round(height / side), 1), max(round(width / side), 1)


def neighbourhood_range(planes: Floats) -> tuple[Floats, Floats]:
    """Return the least and the most of the 3x3 cells around each cell of the last two axes."""
    bounds = []
    for pick in (np.minimum, np.maximum):
        across = planes.copy()
        pick(across[..., 1:], planes[..., :-1], out=across[..., 1:])
        pick(across[..., :-1], planes[..., 1:], out=across[..., :-1])
        both = across.copy()
        pick(both[..., 1:, :], across[..., :-1, :], out=both[..., 1:, :])
        pick(both[..., :-1, :], across[..., 1:, :], out=both[..., :-1, :])
        bounds.append(both)
    return bounds[0], bounds[1]


@dataclass(frozen=True)
class Cells:
    codes: Floats
    """The mean codes of each plane, as 3 x cells."""
    values: Floats
    """Luma and chroma as the picture is tagged, in 10-bit codes, as 3 x rows x columns."""

    @classmethod
    def of(cls, picture: Picture, coding: Coding, grid: tuple[int, int]) -> "Cells":
        codes = np.array([block_means(plane, 0, grid).ravel() for plane in picture.planes], np.float64)
        codes = np.nan_to_num(codes, posinf=0, neginf=0) if picture.bit_depth is None else codes
        return cls(codes, coding.to_luma_and_chroma(codes).reshape(3, *grid))

    @cached_property
    def active(self) -> tuple[slice, slice]:
        """The rows and columns within any black bars, less those that the bars' edges run through."""
        spans = []
        for axis in (1, 0):
            brightest = self.values[0].max(axis=axis)
            lit = np.flatnonzero(brightest > _BAR_LEVEL)
            first, last = (int(lit[0]), int(lit[-1]) + 1) if lit.size else (0, 0)
            spans.append(slice(first + (first > 0), max(last - (last < brightest.size), 0)))
        return spans[0], spans[1]

    @property
    def is_blank(self) -> bool:
        inside = self.values[0][self.active]
        return not inside.size or bool(np.ptp(inside) < _BLANK_RANGE)

    @cached_property
    def activity(self) -> Floats:
        """The range of luma, Cb and Cr around each cell."""
        least, most = neighbourhood_range(self.values)
        return most - least

    def highest(self, score: Floats, count: int, margin: tuple[int, int] = (0, 0)) -> tuple[Indices, Indices]:
        """Cut the active picture into about `count` blocks, and return the best cell's place in each."""
        top, left = (span.start + cells for span, cells in zip(self.active, margin, strict=True))
        bottom, right = (span.stop - cells for span, cells in zip(self.active, margin, strict=True))
        if bottom <= top or right <= left:
            return np.empty(0, np.intp), np.empty(0, np.intp)
        side = max(np.sqrt((bottom - top) * (right - left) / count), 1)
        rows, columns = (max(round(length / side), 1) for length in (bottom - top, right - left))
        tall, wide = (bottom - top) // rows, (right - left) // columns
        rows, columns = (bottom - top) // tall, (right - left) // wide
        blocks = score[top : top + rows * tall, left : left + columns * wide].reshape(
            rows, tall, columns, wide
        )
        down, across = np.divmod(blocks.swapaxes(1, 2).reshape(rows, columns, -1).argmax(axis=2), wide)
        down += top + tall * np.arange(rows)[:, None]
        across += left + wide * np.arange(columns)
        return down.ravel(), across.ravel()

    def flattest(self) -> Indices:
        """Return cells from all over the picture that blur, ringing and small shifts change least."""
        rows, columns = self.highest(-self.activity.sum(axis=0), _FLAT_SAMPLES)
        return np.asarray(rows * self.values.shape[2] + columns)
