"""Frozen pictures.

A frozen picture repeats, but for the refreshes of its encoder. A still camera's noise differs on every frame.
"""

import math

import numpy as np

from hdrqc.checks.analyzer import Measurement
from hdrqc.checks.fault import ActiveStats, Fault
from hdrqc.checks.light import is_black
from hdrqc.checks.profile import Profile

_REPEAT = 0.02
"""In 10-bit codes, per pixel. The faintest noise that survives an encoder is several times this."""
_DRIFT = 1.0
"""In 10-bit codes, per line: how far coding the same picture afresh moves it."""
REFRESH_SECONDS = 0.5
"""For this long after a keyframe an encoder may refine a frozen picture, and the freeze goes on."""


def _line_changes(a: Measurement, b: Measurement) -> tuple[float, float]:
    """Return the RMS change of the columns' and of the sampled rows' means, in 10-bit codes."""
    if a.size != b.size:
        return math.inf, math.inf
    across, down = a.columns - b.columns, (a.rows - b.rows)[a.stride // 2 :: a.stride]
    columns, rows = (876 * math.sqrt(np.dot(change, change) / change.size) for change in (across, down))
    return columns, rows


def has_moved(a: Measurement, b: Measurement) -> bool:
    return max(_line_changes(a, b)) > _DRIFT


def _repeats(a: Measurement, b: Measurement) -> bool:
    across, down = _line_changes(a, b)
    # A mean over n pixels shows 1 / sqrt(n) of their noise.
    return max(across * math.sqrt(a.rows.size / a.stride), down * math.sqrt(a.columns.size)) < _REPEAT


class FrozenCheck:
    def __init__(self, profile: Profile) -> None:
        self._profile = profile
        self._last: ActiveStats | None = None
        self._anchor: ActiveStats | None = None
        self._repeated_at = 0.0

    def check(self, view: ActiveStats, is_held: bool) -> Fault | None:
        """`is_held` says that a reference has shown this picture to stand still, noise or no noise."""
        last, anchor, self._last = self._last, self._anchor, view
        if last is None or is_black(view, self._profile):
            self._anchor = None
            return None
        if is_held or _repeats(view.picture, last.picture):
            self._anchor, self._repeated_at = (anchor := anchor or last), view.time
            if not is_held and has_moved(view.picture, anchor.picture):
                self._anchor = anchor = last
            limit = self._profile.frozen_seconds
            return Fault("frozen", "is frozen", None, limit, "s", episode=anchor.time, since=anchor.time)
        has_lapsed = view.time - self._repeated_at > REFRESH_SECONDS
        if anchor and (has_lapsed or has_moved(view.picture, anchor.picture)):
            self._anchor = None
        return None
