"""Finding false contours along lines of a picture: small steps that follow one another up or down a slope.

The limits here were set on real footage, its encodes and planted banding; benchmarks/banding.py tries them.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from hdrqc.color.arrays import Floats, Floats32

Indexes = NDArray[np.intp]

_FLAT, _EDGE = 4, 2
"""In cells: the flat stretch on each side of a step, and the room between them for its edge."""
_ACROSS = _FLAT + _EDGE
_ABRUPT = 6.0
"""How many times the RMS variation beside it a step must be. An even slope reaches 5.4."""
_EVEN = 9.0
"""The same for the variation over a whole band. With more, it is grain, dither, cloud or shading."""
_LARGEST_STEP = 0.025
"""As a share of the signal's range. Six bits step by 1.8%; colour bars and grey scales by 3% or more."""
_FAINT = 0.75
"""Coding wears some steps down. From this share of a visible one, they still carry a staircase on."""
_FEWEST_BANDS = 3
"""In a row. Fewer may be the shades of a drawing, or chance."""
_WIDE, _EQUAL = 0.125, 0.1
"""Two will do if each is this share of the line, between steps this nearly equal, as rounding makes them."""


class Lightness:
    """Puts levels of signal on a scale whose equal differences look equal. It is given as a table."""

    def __init__(self, signals: Floats, values: Floats) -> None:
        self._table = signals, values
        self.steepest = float(np.max(np.diff(values) / np.diff(signals), initial=1))

    def between(self, one: Floats32, other: Floats32) -> Floats:
        return np.abs(np.interp(one, *self._table) - np.interp(other, *self._table))


class _Cells(NamedTuple):
    """The mean signal of each stretch of each line, and the variance within it."""

    mean: Floats32
    variance: Floats32

    def joined(self, distance: int) -> "_Cells":
        """Return each stretch together with the one that starts this many cells later."""
        half = (self.mean[:, distance:] - self.mean[:, :-distance]) * 0.5
        variance = (self.variance[:, distance:] + self.variance[:, :-distance]) * 0.5 + half * half
        return _Cells(self.mean[:, :-distance] + half, variance)


class _Steps(NamedTuple):
    """Steps, in the order of the lines. Places count the cells of all the lines, one after another."""

    first: Indexes
    last: Indexes
    """Where the flat stretch before it may start. The room for its edge allows a sharp step several."""
    rise: Floats32
    """In signal, and negative if it goes down."""
    seen: Floats
    """Its size in lightness."""


class Bands(NamedTuple):
    """For each band: its line, the samples at which it starts and stops, and its steps in lightness."""

    line: Indexes
    start: Indexes
    stop: Indexes
    step: Floats


def _steps(pairs: _Cells, flats: _Cells, lightness: Lightness, least_seen: float) -> _Steps:
    rise = flats.mean[:, _ACROSS:] - flats.mean[:, :-_ACROSS]
    least = (flats.variance[:, _ACROSS:] + flats.variance[:, :-_ACROSS]) * (_ABRUPT**2 / 2)
    least = np.maximum(least, (_FAINT * least_seen / lightness.steepest) ** 2)
    line, cell = np.divmod(np.flatnonzero(rise * rise > least), rise.shape[1])
    rise, least, before = rise[line, cell], least[line, cell], flats.mean[line, cell]
    a, b, c, d = (pairs.mean[line, cell + ahead] for ahead in (0, 2, _ACROSS, _ACROSS + 2))
    # What the slope on either side explains of the rise is no step.
    jump = np.abs(rise) - np.maximum(np.sign(rise) * (b - a + d - c) * (_ACROSS / 4), 0)
    is_step = (jump > np.sqrt(least)) & (np.abs(rise) <= _LARGEST_STEP)
    place, rise, before = (one[is_step] for one in (line * flats.mean.shape[1] + cell, rise, before))
    seen = lightness.between(before, before + rise)
    is_seen = seen >= _FAINT * least_seen
    place, rise, seen = place[is_seen], rise[is_seen], seen[is_seen]
    opens = np.flatnonzero(np.diff(place, prepend=-_FLAT) > 1)
    last, height, seen = (np.maximum.reduceat(one, opens) for one in (place, np.abs(rise), seen))
    return _Steps(place[opens], last, np.copysign(height, rise[opens]), seen)


def _variance_between(steps: _Steps, flats: _Cells) -> Floats:
    """Return the variance of the signal from each step to the next."""
    stop = steps.first[1:] + 1
    start = np.minimum(steps.last[:-1] + _ACROSS, stop - 1)
    ends, level = np.column_stack([start, stop]).ravel(), flats.mean.ravel().astype(np.float64)
    mean, square, within = (
        np.add.reduceat(one, ends)[::2] / (stop - start)
        for one in (level, level * level, flats.variance.ravel())
    )
    return np.asarray(np.maximum(square - mean * mean, 0) + within)


def _bands(steps: _Steps, flats: _Cells, scale: int, least_seen: float) -> Bands:
    line, cell = np.divmod(steps.first, flats.mean.shape[1])
    # The product is negative where the slope turns.
    is_band = steps.rise[:-1] * steps.rise[1:] > _EVEN**2 * _variance_between(steps, flats)
    is_band &= line[:-1] == line[1:]
    staircase = np.cumsum(~is_band)
    is_wide = np.diff(cell) >= _WIDE * flats.mean.shape[1]
    is_plain = is_band & is_wide & (np.abs(np.diff(steps.rise)) <= _EQUAL * np.abs(steps.rise[1:]))
    in_a_row, plain = (np.bincount(staircase, one)[staircase] for one in (is_band, is_plain))
    is_band &= (in_a_row >= _FEWEST_BANDS) | (plain >= _FEWEST_BANDS - 1)
    edge, step = (cell + _ACROSS) << scale, (steps.seen[:-1] + steps.seen[1:]) / 2
    (band,) = np.nonzero(is_band & (step >= least_seen))
    return Bands(line[band], edge[band], edge[band + 1], step[band])


def find_bands(lines: Floats32, scales: int, lightness: Lightness, least_seen: float) -> Iterator[Bands]:
    """Yield the bands in these lines of signal, for each scale that has any. Cells are 1, 2, 4 ... samples.

    Sharp steps show at the finest scale, however close, and blurred or ragged ones at a coarser one.
    """
    cells = _Cells(lines, np.zeros_like(lines))
    for scale in range(scales):
        if cells.mean.shape[1] < _FLAT + _ACROSS:
            return
        pairs = cells.joined(1)
        flats = pairs.joined(2)
        steps = _steps(pairs, flats, lightness, least_seen)
        if steps.first.size >= _FEWEST_BANDS and (bands := _bands(steps, flats, scale, least_seen)).line.size:
            yield bands
        cells = _Cells(*(np.ascontiguousarray(one[:, ::2]) for one in pairs))
