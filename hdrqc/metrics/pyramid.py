"""Steerable pyramids, of Simoncelli and Freeman (1995). The taps are those of matlabPyrTools."""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from hdrqc.color.arrays import Floats, Floats32
from hdrqc.kernels.correlate import correlated


class PyramidFilters(NamedTuple):
    first_low: Floats
    low: Floats
    bands: tuple[Floats, ...]


def _symmetric(triangle: Sequence[Sequence[float]]) -> Floats:
    """Build a window with all of a square's symmetries from one octant of its taps, centre first."""
    offsets = [abs(k) for k in range(1 - len(triangle), len(triangle))]
    return np.array([[triangle[max(y, x)][min(y, x)] for x in offsets] for y in offsets])


def _odd_across(quarter: Sequence[Sequence[float]]) -> Floats:
    """Build a window that is odd across and even down, from the taps of its lower right quarter."""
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
SP5 = PyramidFilters(
    _symmetric([[0.40304148], [0.1592557, 0.05586982], [-0.03848215, -0.01551246, 0.00341614]]),
    _symmetric(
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
"""The SP5 filters, with only the two of the six orientations that VIF reads."""


def _diagonal(wedge: Sequence[Sequence[float]]) -> Floats:
    """Build a window, odd about the main diagonal and even about the other, from the taps above both."""
    size = 2 * len(wedge) + 1
    upper = np.zeros((size, size))
    for y, taps in enumerate(wedge):
        for x, tap in enumerate(taps, start=y + 1):
            upper[y, x] = upper[size - 1 - x, size - 1 - y] = tap
    return upper - upper.T


_SP3_UPRIGHT = _odd_across(
    [
        [0.1768419, -0.05360564, -0.00852676, -0.01417945],
        [0.1105691, -0.03944228, 0.00287608, -0.01395588],
        [0.02252268, -0.00825816, 0.00587243, -0.01231698],
        [0.00036522, 0.00377407, -0.00445654, -0.00444516],
        [-0.00074701, -0.00134627, -0.00391035, 0.00081125],
    ]
)
_SP3_DIAGONAL = _diagonal(
    [
        [0.00082847, 5.711e-05, -4.011e-05, -0.00466709, -0.00808719, -0.01480761, -0.00862044, 0.00312215],
        [0.0009748, 0.0069719, 0.00208656, -0.00232988, 0.00448149, -0.0149175],
        [0.01214554, 0.02442729, -0.05079706, -0.03278587],
        [0.1510556, 0.0824955],
    ]
)
SP3 = PyramidFilters(
    _symmetric(
        [
            [0.437625],
            [0.1811603, 0.0438132],
            [-0.03297137, -0.03769487, -0.00706129],
            [0.00110762, 0.00822442, 0.00752272, 0.00292158],
            [0.00252401, -0.00050337, -0.00160126, -0.00135428, -8.701e-05],
        ]
    ),
    _symmetric(
        [
            [0.2120374],
            [0.1773651, 0.14455],
            [0.09058014, 0.06806584, 0.0219066],
            [0.01438512, 0.00395566, -0.0110917, -0.02022938],
            [-0.01648568, -0.01750818, -0.01884744, -0.0126042, -0.00353064],
            [-0.00963722, -0.00905692, -0.0074317, -0.00177748, 0.00318468, 0.00317578],
            [0.00055382, 0.00222122, 0.0041122, 0.00308098, 0.00376136, 0.00216054, 0.00146078],
            [0.0055894, 0.00428728, 0.00288986, 0.00232554, -0.00013688, 0.00056216, -0.00058146, 0.00044606],
            [
                0.001262,
                -0.0004202,
                -0.00025168,
                -0.00159704,
                -0.00080064,
                -0.00012434,
                -0.00067714,
                0.00012078,
                -4.35e-05,
            ],
        ]
    ),
    (_SP3_UPRIGHT, _SP3_DIAGONAL, -_SP3_UPRIGHT.T, _SP3_DIAGONAL[:, ::-1]),
)
_SP3_HIGH = _symmetric(
    [
        [0.7303866],
        [-0.1554142, -0.07950164],
        [-0.00938122, 0.00780463, 0.01396236],
        [0.00730326, 0.00536322, -0.0027556, -0.00632227],
        [-0.00510145, -0.00457518, -0.00312953, -0.00049274, 0.0012961],
        [-0.00083369, 0.00033578, 0.00211453, 0.00222534, 0.0014051, 0.00117932],
        [0.00197551, 0.00228922, 0.00256265, 0.00217507, 0.00158744, 0.00077435, -0.00032735],
        [0.00208987, 0.00206875, 0.0019236, 0.00154508, 0.00088387, -3.783e-05, -0.00062596, -0.00040484],
    ]
)


def subbands(plane: Floats32, filters: PyramidFilters) -> Iterator[Floats32]:
    """Yield each level's oriented subbands, from the finest, without end."""
    low = correlated(plane, filters.first_low, "reflect")
    while True:
        yield correlated(low, filters.bands, "reflect")
        low = correlated(low, filters.low, "reflect", stride=2)


def analysed(plane: Floats32) -> list[Floats32]:
    """Return the SP3 pyramid: the high-pass residual, each level and the base, each by orientation."""
    bands = [correlated(plane, [_SP3_HIGH], "reflect")]
    low, side = correlated(plane, SP3.first_low, "reflect"), min(plane.shape)
    while side >= len(SP3.low):
        bands.append(correlated(low, SP3.bands, "reflect"))
        low, side = correlated(low, SP3.low, "reflect", stride=2), side // 2
    return [*bands, low[None]]


def synthesised(bands: Sequence[Floats32]) -> Floats32:
    """Rebuild the plane from the pyramid that `analysed` returns."""
    low = bands[-1][0]
    for level in bands[-2:0:-1]:
        spread = np.zeros(level.shape[1:], np.float32)
        spread[::2, ::2] = low
        low = correlated(spread, SP3.low, "reflect")
        for band, window in zip(level, SP3.bands, strict=True):
            low += correlated(band, window[::-1, ::-1], "reflect")
    return correlated(low, SP3.first_low, "reflect") + correlated(bands[0][0], _SP3_HIGH, "reflect")
