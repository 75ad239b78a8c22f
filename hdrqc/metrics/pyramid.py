"""Steerable pyramids, of Simoncelli and Freeman (1995). The taps are those of matlabPyrTools."""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from hdrqc.color.arrays import Floats, Floats32
from hdrqc.kernels.correlate import correlated


class Filters(NamedTuple):
    first_low: Floats
    low: Floats
    bands: tuple[Floats, ...]


def _round(triangle: Sequence[Sequence[float]]) -> Floats:
    """A window with all of a square's symmetries, from the taps whose column is 0 up to their row."""
    offsets = [abs(k) for k in range(1 - len(triangle), len(triangle))]
    return np.array([[triangle[max(y, x)][min(y, x)] for x in offsets] for y in offsets])


def _odd_across(quarter: Sequence[Sequence[float]]) -> Floats:
    """From the taps to the right of the centre, in its row and those below."""
    right = np.array([*quarter[:0:-1], *quarter])
    return np.hstack([-right[:, ::-1], np.zeros((len(right), 1)), right])


_SP5_UPRIGHT = _odd_across(
    [
        [0.11732297, -0.02755155, -0.01455399],
        [0.08226445, -0.01189859, -0.01026699],
        [0.03075356, 0.00893064, -0.00496194],
        [0.01021852, 0.00986904, -0.00277643],
    ]
)
SP5 = Filters(
    _round([[0.40304148], [0.1592557, 0.05586982], [-0.03848215, -0.01551246, 0.00341614]]),
    _round(
        [
            [0.2019308],
            [0.16339236, 0.12852666],
            [0.07962786, 0.06554076, 0.02793492],
            [0.02005976, 0.008212, -0.01322234, -0.01046562],
            [-0.01924108, -0.01888864, -0.00775624, -0.00489834, 0.00170808],
        ]
    ),
    (_SP5_UPRIGHT, -_SP5_UPRIGHT.T),
)
"""Only the two of its six orientations that VIF reads."""


def subbands(plane: Floats32, filters: Filters) -> Iterator[Floats32]:
    """Level after level, from the finest, for as long as they are asked for."""
    low = correlated(plane, filters.first_low, "reflect")
    while True:
        yield correlated(low, filters.bands, "reflect")
        low = correlated(low, filters.low, "reflect", stride=2)
