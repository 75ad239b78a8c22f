"""Y'CbCr matrices and code ranges, after H.273."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from hdrqc.color.arrays import Floats

BT2020 = (0.2627, 0.6780, 0.0593)
BT709 = (0.2126, 0.7152, 0.0722)
BT601 = (0.299, 0.587, 0.114)
SMPTE240M = (0.212, 0.701, 0.087)


def to_rgb(weights: tuple[float, float, float]) -> Floats:
    """The matrix from non-constant luminance Y'CbCr to R'G'B'."""
    red, green, blue = weights
    cr, cb = 2 * (1 - red), 2 * (1 - blue)
    return np.array([[1, 0, cr], [1, -cb * blue / green, -cr * red / green], [1, cb, 0]])


def constant_luminance_gains(encode: Callable[[ArrayLike], Floats]) -> Floats:
    """From chroma to B' - Y'c and R' - Y'c, for negative and for positive chroma: 2 (NB, PB, NR, PR).

    The figures printed in BT.2020 hold for its own curve alone, so they are derived from `encode`.
    """
    red, _, blue = BT2020
    return 2 * np.array([encode(1 - blue), 1 - encode(blue), encode(1 - red), 1 - encode(red)])


class Levels(NamedTuple):
    """Signal = (code - zero) / span. R', G' and B' use the luma figures."""

    luma_zero: float
    luma_span: float
    chroma_zero: float
    chroma_span: float


def levels(bit_depth: int | None, full_range: bool) -> Levels:
    """The levels of integer codes, or of floating-point samples if `bit_depth` is None."""
    if bit_depth is None:
        return Levels(0, 1, 0, 1)
    step = 2 ** (bit_depth - 8)
    if full_range:
        return Levels(0, 256 * step - 1, 128 * step, 256 * step - 1)
    return Levels(16 * step, 219 * step, 128 * step, 224 * step)
