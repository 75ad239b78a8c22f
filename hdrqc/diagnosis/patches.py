"""Small squares cut from the same places of two pictures, at the resolution of the smaller picture."""

import math
from typing import NamedTuple

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from hdrqc.color.arrays import Floats, Floats32
from hdrqc.diagnosis.cells import Cells
from hdrqc.kernels.resample import cubic
from hdrqc.video.frame import Axis, Picture, PlaneArray

_COUNT = 32


class Patches(NamedTuple):
    """Where the squares lie, in pixels of a picture of `size`. Each pair of numbers is x and y."""

    corners: Floats
    """The place of each square's first sample, as 2 x squares."""
    side: int
    steps: tuple[int, int]
    """The pixels from one sample to the next."""
    size: tuple[int, int]

    @classmethod
    def on_detail(
        cls, cells: Cells, detail: Floats, size: tuple[int, int], side: int, axes: tuple[Axis, Axis]
    ) -> "Patches":
        """Place squares on the samples of these axes, all over the picture, where `detail` is highest."""
        steps = np.array([[axis.step] for axis in axes])
        cell = np.array([[size[0] / detail.shape[1]], [size[1] / detail.shape[0]]])
        across, down = np.ceil(side * steps / 2 / cell).astype(int).ravel().tolist()
        centres = (np.array(cells.highest(detail, _COUNT, (down, across))[::-1]) + 0.5) * cell
        # Even corners keep the two fields apart.
        corners = (centres - side * steps / 2) // 2 * 2 + [[axis.offset - axis.skipped] for axis in axes]
        return cls(corners, side, (axes[0].step, axes[1].step), size)

    def moved(self, by: Floats) -> "Patches":
        return self._replace(corners=self.corners + by[:, None])

    def cut(self, picture: Picture, plane: int) -> Floats32:
        """Return one plane's codes in each square, as squares x rows x columns."""
        axes = (picture.across, picture.down) if plane else (Axis(), Axis())
        firsts, pitches = [], []
        for k, axis in enumerate(axes):
            scale = picture.size[k] / self.size[k]
            firsts.append(((self.corners[k] + 0.5) * scale - 0.5 + axis.skipped - axis.offset) / axis.step)
            pitches.append(self.steps[k] * scale / axis.step)
        return _resampled(picture.planes[plane], firsts, pitches, self.side)


def _filter(firsts: Floats, pitch: float, side: int, size: int) -> tuple[PlaneArray, int, Floats32 | None]:
    """Return along one axis each square's first source sample, how many it reads, and their weights."""
    if pitch == 1 and not (firsts % 1).any() and firsts.min() >= 0 and firsts.max() + side <= size:
        return firsts.astype(np.intp), side, None
    widen = max(pitch, 1.0)
    length = min(math.ceil((side - 1) * pitch + 4 * widen), size)
    starts = np.floor(firsts - 2 * widen + 1).clip(0, size - length).astype(np.intp)
    # Squares mostly lie alike on the source's samples, and then share their weights.
    phases, which = np.unique((firsts - starts).round(3), return_inverse=True)
    places = (phases[:, None] + pitch * np.arange(side)).clip(0, length - 1).astype(np.float32)
    weights = cubic((places[:, :, None] - np.arange(length, dtype=np.float32)) / np.float32(widen))
    return starts, length, (weights / weights.sum(axis=2, keepdims=True)).astype(np.float32)[which]


def _resampled(plane: PlaneArray, firsts: list[Floats], pitches: list[float], side: int) -> Floats32:
    left, width, across = _filter(firsts[0], pitches[0], side, plane.shape[1])
    top, height, down = _filter(firsts[1], pitches[1], side, plane.shape[0])
    squares: Floats32 = sliding_window_view(plane, (height, width))[top, left].astype(np.float32)
    if plane.dtype.kind == "f":
        squares = np.nan_to_num(squares, posinf=0, neginf=0)
    if down is not None:
        squares = down @ squares
    return squares if across is None else squares @ across.swapaxes(1, 2)
