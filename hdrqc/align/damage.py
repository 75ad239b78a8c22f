"""Telling broken frames from coded ones, among pairs that have been made."""

from collections import deque
from collections.abc import Callable
from dataclasses import dataclass, field, replace
from itertools import islice
from typing import NamedTuple

import numpy as np

from hdrqc.align.fingerprint import (
    CODING_ERROR,
    EXACT,
    GRID,
    Fingerprint,
    error,
    is_blank,
    levels_of,
    outlier_error,
)

# Judgements, tried on honest encodes up to CRF 45. Lower ones find slighter damage, and blame more coding.
_JUMP_RATIO = 6  # A broken frame's error is this many times that of the good ones on both sides of it.
_GROSS_CODES, _GROSS_AREA = 40, 0.03  # And this share of its cells is wrong by this many codes.
_GROSS_SHARE = 0.1
"""If it lasts, the error is also this share of the picture's variance, as a caption's is not."""
_LOST_SHARE, _LOST_RATIO = 0.6, 3
"""An error of this share of the variance is beyond any starved encode's, and need only jump by this ratio."""
_BRIEF_SECONDS = 0.5
_SUDDEN_RATIO = 2  # A frame that has followed a cut is this many times nearer to it than to the frame before.
_LEAST_CONTRAST = 0.3  # A picture with less of its source's contrast is blank, not graded.
_INTACT_CODES, _INTACT_AREA = 0.15, 0.25
"""A torn copy has this area within this share of the source's spread."""
_MIX_RATIO = 4  # A mix of two pictures fits this many times better than the first alone.
_FIELD_RATIO = 6  # Between neighbours it must fit better, since any frame in a pan is nearly such a mix.
_CUT_RATIO = 2.5  # Across a cut it need only beat a frame that is torn between the two, which reaches 2.
_LEVEL_RATIO = 16  # With the overall level counted in full, which any dim picture may share.
_MOST_OF_ONE = 0.75  # A woven frame is half of each field, and a thumbnail of it nearly so.
_RECENT_PAIRS = 6


def is_torn_copy(dist: Fingerprint, ref: Fingerprint) -> bool:
    """Whether a good part of a picture that differs widely from `ref` is still that of `ref`."""
    wanted, found = levels_of(ref.cells), levels_of(dist.cells)
    is_intact = abs(found - wanted) < _INTACT_CODES * wanted.std()
    if not _INTACT_AREA < is_intact.mean() < 1 - _GROSS_AREA:
        return False
    # Two strangers agree by chance in some cells, but not in the steps between neighbouring ones.
    both = is_intact[1:] & is_intact[:-1]
    steps, misfits = np.diff(wanted)[both], np.diff(found - wanted)[both]
    return bool(misfits @ misfits < steps @ steps / 2 and abs(found - wanted).max() > _GROSS_CODES)


def lies_between(
    one: Fingerprint, first: Fingerprint, second: Fingerprint, most_share: float, ratio: float = _MIX_RATIO
) -> bool:
    """Whether a picture is a mix of two, with up to this share of the second, as woven fields are."""
    # Cells hold more lines of one field or the other in turn, so pairs of rows are summed.
    step, offset = (
        (each.cells - first.cells).reshape(-1, 2, GRID[1]).sum(axis=1).ravel() for each in (second, one)
    )
    share = np.clip(offset @ step / (step @ step + EXACT), 0, most_share)
    return bool(ratio * np.sum((offset - share * step) ** 2) < offset @ offset)


def is_half_of(
    one: Fingerprint, first: Fingerprint, second: Fingerprint, ratio: float = _FIELD_RATIO
) -> bool:
    """Whether a picture holds a good share of each of two."""
    return all(lies_between(one, *two, _MOST_OF_ONE, ratio) for two in ((first, second), (second, first)))


def is_woven_of(one: Fingerprint, first: Fingerprint, second: Fingerprint) -> bool:
    """Whether a picture is half of each of two unlike ones, as a frame is whose fields lie across a cut."""
    if error(first, second) < outlier_error(first):
        return False
    # A starved encode loses a faint picture's shapes, but keeps its level.
    mix, a, b = (replace(each, cells=levels_of(each.cells)) for each in (one, first, second))
    return is_half_of(one, first, second, _CUT_RATIO) or is_half_of(mix, a, b, _LEVEL_RATIO)


def _gross_share(dist: Fingerprint, ref: Fingerprint) -> float:
    """Return the error that no change of levels explains, over the variance: 0 if it is not gross."""
    wanted, found = levels_of(ref.cells), levels_of(dist.cells)
    residual = found - wanted
    if not (is_blank(ref) or is_blank(dist)):
        gain = np.cov(found, wanted)[0, 1] / wanted.var()
        if gain > _LEAST_CONTRAST:
            graded = found - found.mean() - gain * (wanted - wanted.mean())
            residual = min(residual, graded, key=lambda one: one @ one)
    if np.mean(abs(residual) > _GROSS_CODES) < _GROSS_AREA:
        return 0.0
    return float(np.mean(residual**2) / (wanted.var() + CODING_ERROR))


def _has_jumped(dist: Fingerprint, ref: Fingerprint, misfit: float, good_error: float) -> bool:
    if misfit <= max(_LOST_RATIO * good_error, _GROSS_AREA * _GROSS_CODES**2):
        return False
    return misfit > _JUMP_RATIO * good_error or _gross_share(dist, ref) > _LOST_SHARE


class BrokenRun(NamedTuple):
    """Consecutive broken frames of the distorted input."""

    frames: range
    start: float
    last: float
    """The times of the first and the last, in seconds."""
    worst: float
    """The largest RMS error of a thumbnail, in codes."""
    around: float
    """The same for the good frames on either side."""
    is_black: bool


@dataclass
class _Suspects:
    first: int
    start: float
    good_error: float
    last: float = 0.0
    count: int = 0
    least: float = np.inf
    worst: float = 0.0
    is_black: bool = True
    is_lost: bool = False


@dataclass
class DamageFinder:
    """Finds runs of frames that are grossly unlike their sources, between frames that are not."""

    _recent: deque[float] = field(default_factory=lambda: deque(maxlen=_RECENT_PAIRS))
    _run: _Suspects | None = None
    _ref: Fingerprint | None = None
    _change: float = 0.0
    """The error between that reference frame and the one before."""

    def push(
        self, ref: Fingerprint, dist: Fingerprint, time: float, is_blend: Callable[[], bool]
    ) -> BrokenRun | None:
        """Take a pair that is shown at `time`, and return the run that it ends, if any."""
        run, before, self._ref, misfit = self._run, self._ref, ref, error(dist, ref)
        earlier_change, self._change = self._change, error(ref, before) if before else np.inf
        # Given enough pairs, the last is left out, since damage may have spread back to it. Not so at a cut.
        follows_a_cut = earlier_change > _JUMP_RATIO * self._change + CODING_ERROR
        share, good = 0.0, max(islice(self._recent, _RECENT_PAIRS - (not follows_a_cut)), default=0.0)
        has_jumped = _has_jumped(dist, ref, misfit, good)
        has_changed = has_jumped or _JUMP_RATIO * misfit < good
        # A cut between two similar shots shows only in how sudden the change is.
        is_sudden = self._change > max(_SUDDEN_RATIO * misfit, _JUMP_RATIO * earlier_change)
        is_cut = has_changed and (is_sudden or self._change > max(misfit, outlier_error(ref)))
        # At a cut the error may jump by itself, since one shot is harder to code than another.
        is_explained = is_cut and misfit < outlier_error(ref)
        has_recovered = run is not None and _JUMP_RATIO * misfit < run.least
        if has_jumped and not (is_explained or has_recovered):
            if is_blend():
                self._ref = before  # It is neither broken, nor a measure of the good frames, nor a cut.
                return None
            share = _gross_share(dist, ref)
        if share > (_GROSS_SHARE if run and time - run.start > _BRIEF_SECONDS else 0):
            run = self._run = run or _Suspects(dist.index, time, good)
            run.count, run.last = dist.index + 1 - run.first, time
            run.least, run.worst = min(run.least, misfit), max(run.worst, misfit)
            run.is_lost |= share > _LOST_SHARE
            run.is_black &= is_blank(dist) and levels_of(dist.cells).mean() < _GROSS_CODES
            return None
        if is_cut:
            self._recent.clear()
        self._recent.append(misfit)
        self._run = None
        return _judged(run, max(misfit, run.good_error)) if run else None

    @property
    def is_suspicious(self) -> bool:
        """Whether the last frame may be broken."""
        return self._run is not None

    def excuse(self) -> None:
        """Forget the present run, which has turned out to be a freeze."""
        self._run = None

    def ongoing(self) -> BrokenRun | None:
        """Return the run that no good frame has ended yet, if good ones came before it."""
        return _judged(self._run, self._run.good_error) if self._run and self._recent else None


def _judged(run: _Suspects, good_error: float) -> BrokenRun | None:
    if run.worst < (_LOST_RATIO if run.is_lost else _JUMP_RATIO) * good_error:
        return None
    frames = range(run.first, run.first + run.count)
    return BrokenRun(frames, run.start, run.last, run.worst**0.5, good_error**0.5, run.is_black)
