"""Gradients with and without bands, whose steps are known."""

import numpy as np

from tests.support.clips import flat


def slope(low=200, high=300, size=(192, 108), angle=0.0):
    """Luma that rises evenly, before any rounding."""
    y, x = np.mgrid[: size[1], : size[0]]
    along = x * np.cos(angle) + y * np.sin(angle)
    return low + (high - low) * (along - along.min()) / max(np.ptp(along), 1)


def rounded(luma, step=1):
    """A grey 4:2:0 picture whose luma goes in steps of this many 10-bit codes."""
    return (step * np.round(luma / step)).astype(np.uint16), *flat(0, 512, 512, *luma.shape[::-1])[1:]


def drifting(step, count, gain=lambda _: 1):
    """Frames of a gradient that moves, so that it is not frozen."""
    return [rounded(64 + gain(k) * (slope(136, 216) + k % 7 * 0.6), step) for k in range(count)]
