"""Finding the cuts in a run of frames, as the frames pass."""

from collections import deque
from typing import NamedTuple

import numpy as np

from hdrqc.align.fingerprint import EXACT, Fingerprint, error
from hdrqc.video.frame import TIME_SLACK

SHORTEST_SECONDS = 1.0
"""A shorter shot has too few frames to be judged alone, and would not earn back a keyframe."""
_NEIGHBOURS = 6  # Frames on each side, whose changes show how much the picture usually moves.
_LEAST_CHANGE = 400.0  # Mean squared change of the fingerprint: 20 codes RMS of 10-bit PQ.
_CUT_RATIO, _PEAK_RATIO = 6.0, 1.5
"""A cut exceeds its neighbours' second largest and largest change by these. Lower finds more false cuts."""
_NEW_PICTURE, _SHARE_RATIO = 0.5, 3.0
"""After fast motion, a cut is told by its share: this much at least, and this many times the usual."""


class Cut(NamedTuple):
    """The first frame of a shot: its place in the run, counted from 0, and its time."""

    place: int
    time: float


class _Change(NamedTuple):
    time: float
    amount: float
    before: Fingerprint
    after: Fingerprint

    @property
    def share(self) -> float:
        """The amount over the two pictures' own variance: a busy picture changes more when it moves."""
        return self.amount / (float(np.var(self.before.cells) + np.var(self.after.cells)) + _LEAST_CHANGE)


def _stands_out(amounts: list[float], k: int, ratio: float) -> bool:
    # A flash is two similar changes close together, and no cut. One smaller change nearby is allowed.
    *_, usual, largest = sorted([EXACT, EXACT, *amounts[:k], *amounts[k + 1 :]])
    return amounts[k] > max(ratio * usual, _PEAK_RATIO * largest)


class CutFinder:
    def __init__(self) -> None:
        self._changes: deque[_Change] = deque(maxlen=2 * _NEIGHBOURS + 1)
        self._count, self._shot_start = 0, 0.0

    def push(self, frame: Fingerprint, time: float) -> Cut | None:
        """Take the next frame. Return a cut that lies a few frames back, once those after it confirm it."""
        changes = self._changes
        if not changes:
            self._shot_start = time
        before = changes[-1].after if changes else frame
        changes.append(_Change(time, error(before, frame), before, frame))
        self._count += 1
        if (k := len(changes) - 1 - _NEIGHBOURS) < 0 or changes[k].amount < _LEAST_CHANGE:
            return None
        if changes[k].time - self._shot_start < SHORTEST_SECONDS - TIME_SLACK:
            return None
        is_large = _stands_out([one.amount for one in changes], k, _CUT_RATIO)
        if is_large or (
            changes[k].share > _NEW_PICTURE and _stands_out([one.share for one in changes], k, _SHARE_RATIO)
        ):
            self._shot_start = changes[k].time
            return Cut(self._count - 1 - _NEIGHBOURS, self._shot_start)
        return None


def lasting(cuts: list[Cut], end: float) -> list[Cut]:
    """Return the cuts, without one that would leave too short a shot before the video's `end`."""
    return [cut for cut in cuts if end - cut.time >= SHORTEST_SECONDS - TIME_SLACK]
