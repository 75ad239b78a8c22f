"""Telling a frozen picture from an encoder's lag, among pairs that have been made."""

from collections.abc import Callable

import numpy as np

from hdrqc.align.evidence import detail_of, lag_allowance
from hdrqc.align.fingerprint import (
    CODING_ERROR,
    COPY_RATIO,
    EXACT,
    IDENTICAL,
    VISIBLE_MOTION,
    Fingerprint,
    error,
)

_CLEARLY = 3  # A frozen picture fits the frame that it stopped on this many times better than the one due.


class FreezeFinder:
    """Finds the frames on which the distorted picture stands still while its reference moves on."""

    def __init__(self) -> None:
        self._start: tuple[Fingerprint, Fingerprint, float] | None = None
        """The reference and distorted frames at which the picture last changed, and their error."""
        self._unreported = 0
        self.is_frozen = False

    def push(
        self,
        ref: Fingerprint,
        dist: Fingerprint,
        misfit: float,
        is_a_field: Callable[[], bool],
        *,
        may_lag: bool,
    ) -> range:
        """Take a pair, and return the distorted frames that it shows to be frozen, earlier ones included.

        `may_lag` is false when the error has grown too suddenly for an encoder's lag.
        """
        was_frozen, self.is_frozen, start = self.is_frozen, False, self._start
        if start:
            first_ref, first_dist, first_error = start
            moved, should_have = error(dist, first_dist), error(ref, first_ref)
            stands_still = COPY_RATIO * (moved - EXACT) <= should_have - EXACT
            # B-frames mix the picture that follows a freeze into its last frames.
            stays_frozen = was_frozen and _CLEARLY * moved < misfit
            if stays_frozen or stands_still or moved < min(first_error, misfit):
                if stays_frozen or (
                    _CLEARLY * moved < should_have
                    and self._is_stale(dist, misfit, first_ref, ref, may_lag=may_lag)
                    and not is_a_field()
                ):
                    self.is_frozen, frames = True, range(self._unreported, dist.index + 1)
                elif stands_still and self._is_stale(first_dist, first_error, ref, first_ref):
                    frames = range(first_dist.index, dist.index)  # It stood on this frame ahead of time.
                    self._start = ref, dist, misfit
                else:
                    is_behind = misfit > first_error + EXACT
                    self._unreported = self._unreported if is_behind else dist.index + 1
                    return range(0)
                self._unreported = dist.index + 1
                return frames
        self._start, self._unreported = (ref, dist, misfit), dist.index + 1
        return range(0)

    @staticmethod
    def _is_stale(
        dist: Fingerprint, misfit: float, shown: Fingerprint, due: Fingerprint, *, may_lag: bool = True
    ) -> bool:
        """Whether `dist` shows `shown` so much better than `due` that no encoder's lag explains it."""
        to_shown = error(dist, shown)
        if misfit < _CLEARLY * to_shown + (EXACT if to_shown < IDENTICAL else VISIBLE_MOTION):
            return False
        if to_shown > CODING_ERROR and to_shown > dist.cells.var() / 2:
            return False  # It is no picture of the reference's at all.
        if not may_lag:
            return True
        motion = error(shown, due) / max(abs(due.index - shown.index), 1) ** 2
        allowance = lag_allowance(to_shown, motion, detail_of(shown.cells)[0])
        return bool(np.log(misfit / to_shown) > allowance + np.log(_CLEARLY) / 2)
