"""Thumbnails that tell frames apart, whatever their size, depth and transfer.

Cells are in 10-bit PQ codes, so every threshold on an error here is in squared codes.
"""

from dataclasses import dataclass
from functools import cache

import numpy as np

from hdrqc.color import hlg, pq, sdr, ycbcr
from hdrqc.color.arrays import Floats, Floats32
from hdrqc.kernels.thumbnail import (
    block_means,
    cosine_of_changes,
    mean_squared_difference,
    squared_differences,
)
from hdrqc.video.frame import Frame

GRID = (36, 64)
EXACT = 1e-4
"""Added to every error, so that ratios of errors stay finite."""
IDENTICAL = 2 * EXACT
"""An error below this is only rounding: the two pictures are the same."""
COPY_RATIO = 10
"""A frame this many times nearer to its neighbour than motion or coding would leave it is a copy of it."""
VISIBLE_MOTION = 2.0
"""Less change than this may be grain, which encoders rightly leave out."""
_LEVEL_WEIGHT = 0.1
"""How much of the overall level is kept: a brighter encode of a fade is not a later frame of it."""
_SIGNALS = np.linspace(0, hlg.SUPER_WHITE, 1024)
_NARROW_SPAN = 876  # 10-bit narrow-range codes from black to white.

# Judgements. Each trades heavy damage taken for a wrong pair against a wrong pair taken for damage.
CODING_ERROR = 25  # Up to 5 codes RMS between two thumbnails is put down to coding.
_CODING_SHARE = 0.03  # So is this share of the picture's own variance, since busy pictures lose more.
_STARVED_SHARE = 0.4  # At CRF 45 the error of a faint gradient comes near to this share of its variance.
_RELATED_SHARE = 0.25  # Two different pictures seldom differ by less than this share of their variance.
_BAR_CODES = 10  # Cells darker than this in both pictures are bars, which any two may share.
_NOISE_AS_MOTION = 0.05  # The share of a pair's error that may flicker from frame to frame, and is no motion.
_BLANK_RANGE = 4  # Codes. A thumbnail with a smaller range shows nothing to match.
_EDGE_KNEE = 4  # Codes. Steps well above this all count alike, or shared black bars would make a match.
_GRAIN_RATIO = 4  # A thumbnail with this many times the other's variance may differ only by grain.
_COARSE = 4  # The side, in cells, of blocks that average grain and fine damage away.
_EDGE_LIKENESS = ((1, 0.4), (_COARSE, 0.6))  # By block side: the cosine of edges that shows one picture.
_PROBES = 9 * GRID[1] + 20, 26 * GRID[1] + 43  # Two cells, which tell most pictures from blank ones.
MOVES_ALIKE, MOVES_APART = 0.4, 0.2
"""A `change_agreement` from the first up supports a match, and one below the second refutes it."""


@dataclass(frozen=True, eq=False)
class Fingerprint:
    index: int
    time: float
    cells: Floats32

    @classmethod
    def of_levels(cls, index: int, time: float, levels: Floats) -> "Fingerprint":
        """`levels` are the cells' means, in codes above black."""
        return cls(index, time, (levels - (1 - _LEVEL_WEIGHT) * levels.mean()).astype(np.float32).ravel())


def levels_of(cells: Floats32) -> Floats32:
    """Return a fingerprint's cells in codes above black."""
    return np.asarray(cells + np.float32((1 / _LEVEL_WEIGHT - 1) * cells.mean()))


def light_of_greys(transfer: str, signals: Floats) -> Floats:
    """Return the cd/m2 of grey signals on the default displays, which is near enough for thumbnails."""
    if transfer == "pq":
        return pq.eotf(signals)
    if transfer == "hlg":
        return 1000 * hlg.inverse_oetf(signals) ** 1.2
    return 100 * (signals**sdr.GAMMA if transfer == "sdr" else signals)


@cache
def _greys_in_pq(transfer: str) -> Floats:
    return pq.inverse_eotf(light_of_greys(transfer, _SIGNALS))


def fingerprint(frame: Frame) -> Fingerprint:
    """Return the frame's thumbnail: `GRID` block means of luma in PQ, less most of their mean."""
    return frame.once("fingerprint", lambda: _fingerprint(frame))


def _fingerprint(frame: Frame) -> Fingerprint:
    picture, levels, transfer = frame.picture, frame.levels, frame.signal.transfer
    if transfer == "pq" and not picture.is_rgb:
        gain = _NARROW_SPAN / levels.luma_span
        cells = block_means(picture.planes[0], levels.luma_zero, GRID, gain, 1 - _LEVEL_WEIGHT)
        return Fingerprint(frame.index, frame.time, cells.ravel())
    weights = ycbcr.BT2020 if picture.is_rgb else (1.0,)
    grey = np.zeros(GRID)
    for weight, plane in zip(weights, picture.planes, strict=False):
        grey += block_means(plane, levels.luma_zero, GRID) * np.float64(weight / levels.luma_span)
    if transfer == "linear":
        grey = pq.inverse_eotf(np.clip(100 * grey, 0, pq.PEAK))
    elif transfer != "pq":
        grey = np.interp(grey, _SIGNALS, _greys_in_pq(transfer))
    return Fingerprint.of_levels(frame.index, frame.time, _NARROW_SPAN * grey)


def error(a: Fingerprint, b: Fingerprint) -> float:
    """Return the mean squared difference of two thumbnails, in squared codes. It is never zero."""
    return mean_squared_difference(a.cells, b.cells) + EXACT


def errors(rows: list[Fingerprint], columns: list[Fingerprint]) -> Floats32:
    """Return the matrix of `error` between each of `rows` and each of `columns`."""
    a, b = (np.array([one.cells for one in run]) for run in (rows, columns))
    squared_differences(a, b, sums := np.empty((len(a), len(b)), np.float32))
    return np.asarray(sums / np.float32(a.shape[1]) + np.float32(EXACT))


def _cosine(a: Floats32, b: Floats32) -> float:
    return float(np.einsum("i,i", a, b) / np.sqrt(np.einsum("i,i", a, a) * np.einsum("i,i", b, b) + 1e-12))


def change_agreement(a_from: Fingerprint, a_to: Fingerprint, b_from: Fingerprint, b_to: Fingerprint) -> float:
    """Return the cosine between two videos' changes over these frames: near 1 if alike, 0 if unrelated."""
    return cosine_of_changes(a_from.cells, a_to.cells, b_from.cells, b_to.cells)


def run_agreement(a: list[Fingerprint], b: list[Fingerprint]) -> float:
    """Return two runs' `change_agreement` from the start to the middle or to the end, whichever is higher."""
    return max(change_agreement(a[0], a[j], b[0], b[j]) for j in (len(a) // 2, -1))


def both_move(a_from: Fingerprint, a_to: Fingerprint, b_from: Fingerprint, b_to: Fingerprint) -> bool:
    """Whether two videos both change visibly between these frames, allowing for their coding error."""
    least_motion = min(error(a_from, a_to), error(b_from, b_to))
    return least_motion > VISIBLE_MOTION + _NOISE_AS_MOTION * error(a_from, b_from)


def is_blank(one: Fingerprint) -> bool:
    cells = one.cells
    if abs(cells[_PROBES[0]] - cells[_PROBES[1]]) >= _BLANK_RANGE:
        return False
    return bool(cells.max() - cells.min() < _BLANK_RANGE)


def outlier_error(one: Fingerprint) -> float:
    """Return the error from which another picture is not this one, however starved its encode."""
    return CODING_ERROR + _STARVED_SHARE * float(one.cells.var())


def differ_widely(a: Fingerprint, b: Fingerprint) -> bool:
    """Whether two pictures differ by more than coding explains, ignoring their overall levels."""
    busier = max(np.var(a.cells), np.var(b.cells))
    return bool(np.var(a.cells - b.cells) > CODING_ERROR + _CODING_SHARE * busier)


def _coarse(one: Fingerprint, size: int) -> Floats32:
    return np.asarray(one.cells.reshape(GRID[0] // size, size, -1, size).mean(axis=(1, 3)))


def _edges(one: Fingerprint, size: int) -> Floats32:
    grid = _coarse(one, size)
    steps = np.concatenate([np.diff(grid, axis=0).ravel(), np.diff(grid, axis=1).ravel()])
    return np.asarray(steps / (abs(steps) + _EDGE_KNEE))


def are_unrelated(a: Fingerprint, b: Fingerprint) -> bool:
    """Whether these are different pictures, not one picture damaged or graded."""
    if error(a, b) <= CODING_ERROR or not differ_widely(a, b):
        return False
    is_lit = np.maximum(levels_of(a.cells), levels_of(b.cells)) > _BAR_CODES
    if is_lit.any() and np.var((a.cells - b.cells)[is_lit]) < _RELATED_SHARE * np.var(a.cells[is_lit]):
        return False  # A starved encode, which has kept the shapes but not their edges.
    plainer, busier = sorted(np.var(one.cells) for one in (a, b))
    if _GRAIN_RATIO * plainer < busier and np.var(_coarse(a, _COARSE) - _coarse(b, _COARSE)) < CODING_ERROR:
        return False  # Grain on a flat field, which an encoder has smoothed away.
    # Heavy damage wipes out fine edges but leaves the coarse ones.
    return all(_cosine(_edges(a, size), _edges(b, size)) < likeness for size, likeness in _EDGE_LIKENESS)
