"""Frozen pictures.

A frozen picture repeats, but for the refreshes of its encoder. A still camera's noise differs on every frame.
"""

import math

from hdrqc.checks.analyzer import Measurement
from hdrqc.checks.fault import ActiveStats, Fault
from hdrqc.checks.light import is_black
from hdrqc.checks.profile import Profile
from hdrqc.color.arrays import Floats32

_REPEAT = 0.02
"""In 10-bit codes, per pixel. The faintest noise that survives an encoder is several times this."""
_DRIFT = 1.0
"""In 10-bit codes, per line: how far coding the same picture afresh moves it."""
REFRESH_SECONDS = 0.5
"""For this long after a keyframe an encoder may refine a frozen picture, and the freeze goes on."""


def _rms_change(before: Floats32, after: Floats32) -> float:
    """Return the RMS change of lines' mean signals, in 10-bit codes."""
    change = after - before
    return 876 * math.sqrt(change.dot(change) / change.size)


def _changes_by(a: Measurement, b: Measurement, of_columns: float, of_rows: float) -> bool:
    """Whether the columns' means, or the sampled rows', change by more than this."""
    if a.size != b.size or _rms_change(a.columns, b.columns) > of_columns:
        return True
    sampled = slice(a.stride // 2, None, a.stride)
    return _rms_change(a.rows[sampled], b.rows[sampled]) > of_rows


def has_moved(a: Measurement, b: Measurement) -> bool:
    return _changes_by(a, b, _DRIFT, _DRIFT)


def _repeats(a: Measurement, b: Measurement) -> bool:
    # A mean over n pixels shows 1 / sqrt(n) of their noise.
    return not _changes_by(
        a, b, _REPEAT / math.sqrt(a.rows.size / a.stride), _REPEAT / math.sqrt(a.columns.size)
    )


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
