"""Watching the pairs that timestamps propose, for a reason to look further ahead.

Looking ahead decodes frames twice, so a pair is taken as it is while nothing speaks against it.
"""

import math
from collections import deque
from statistics import median_high

from hdrqc.align.evidence import LEAD_ALLOWANCE, detail_of, lag_allowance, lead_allowance
from hdrqc.align.fingerprint import (
    EXACT,
    IDENTICAL,
    MOVES_APART,
    VISIBLE_MOTION,
    Fingerprint,
    are_unrelated,
    change_agreement,
    error,
    is_blank,
    outlier_error,
)

PLAINLY = 2
"""A pair that fits this many times better than its neighbours needs no more thought."""
_ENOUGH_EVIDENCE = 0.3  # Summed over frames. It is under the price of an edit, to look before it is too late.
_REMEMBERED = 48  # Pairs. An encoder can lag by about this many frames.
_USUAL_PAIRS = 9  # The usual error is the median of this many pairs: steady, yet quick to follow a cut.
_JUMP_RATIO = 8  # From one frame to the next, coding error grows by less than this, except at a cut.
_RISE_RATIO = 1.3  # A smaller rise is not worth the test for another picture.
_MOTION_FRAMES = 12  # The two inputs' motion is compared over this many pairs.


def _is_strange(dist: Fingerprint, ref: Fingerprint, misfit: float) -> bool:
    return are_unrelated(dist, ref) or (is_blank(ref) and misfit > outlier_error(ref))


class Doubt:
    """All the fingerprints that it is given have had their levels and shift corrected."""

    def __init__(self, *, may_lead: bool) -> None:
        self._may_lead = may_lead
        self._pairs: deque[tuple[Fingerprint, Fingerprint]] = deque(maxlen=_REMEMBERED)
        self._errors: deque[float] = deque(maxlen=_USUAL_PAIRS)
        self._evidence = 0.0
        self._detailed: tuple[Fingerprint | None, float] = None, 0.0

    @property
    def usual_error(self) -> float | None:
        return median_high(self._errors) if self._errors else None

    def note_pair(self, ref: Fingerprint, dist: Fingerprint, misfit: float) -> None:
        """Remember a pair that shows one picture, and its error."""
        self._pairs.append((ref, dist))
        self._errors.append(misfit)

    def forget(self) -> None:
        """Forget the pictures, after an edit or a new correction."""
        self._pairs.clear()
        self._evidence = 0.0

    def arises(self, dist: Fingerprint, refs: list[Fingerprint], position: int, *, is_wary: bool) -> bool:
        """Whether to doubt a pair that is not plainly right. `is_wary` says that an edit is expected."""
        ref = refs[position]
        misfit = error(dist, ref)
        is_cut = not self._pairs or error(ref, self._pairs[-1][0]) > misfit + _JUMP_RATIO * max(self._errors)
        if is_cut:
            self.forget()
            if _is_strange(dist, ref, misfit) or (is_wary and (misfit > IDENTICAL or not self._errors)):
                return True
        elif self._has_jumped(dist, ref, misfit):
            return True
        for_later = self._for_later(dist, refs[position:], misfit, is_wary)
        against = max(for_later, self._for_earlier(dist, misfit, is_wary))
        self._evidence = max(self._evidence + against, 0)
        return self._evidence > _ENOUGH_EVIDENCE or self._moves_apart(ref, dist)

    def _has_jumped(self, dist: Fingerprint, ref: Fingerprint, misfit: float) -> bool:
        worst = max(self._errors)
        if misfit > _JUMP_RATIO * worst + VISIBLE_MOTION:
            return True
        # After a starved shot, even another picture is no great jump over the errors.
        goes_blank = is_blank(ref) and not is_blank(self._pairs[-1][0])
        return (goes_blank or misfit > _RISE_RATIO * worst) and _is_strange(dist, ref, misfit)

    def _for_later(self, dist: Fingerprint, refs: list[Fingerprint], misfit: float, is_wary: bool) -> float:
        """Return the evidence for a frame after `refs[0]`: one of the rest, or one that they lead to."""
        ref, *later = refs
        least = min((error(dist, one) for one in later), default=misfit)
        oldest = self._pairs[0][0] if self._pairs else ref
        # Grain changes as much in one frame as in many, and leads nowhere.
        if least < misfit and error(oldest, later[-1]) > PLAINLY * error(ref, later[0]):
            least = min(least, misfit * max(1 - change_agreement(ref, dist, oldest, later[-1]) ** 2, EXACT))
        if (evidence := math.log(misfit / least)) <= LEAD_ALLOWANCE or is_wary or not self._may_lead:
            return max(evidence, 0) - LEAD_ALLOWANCE
        return evidence - float(lead_allowance(least, error(ref, later[0]), detail_of(ref.cells)[0]))

    def _for_earlier(self, dist: Fingerprint, misfit: float, is_wary: bool) -> float:
        if not self._pairs or error(dist, self._pairs[-1][0]) >= misfit:
            return -LEAD_ALLOWANCE
        refs = [ref for ref, _ in self._pairs]
        misfits = [error(dist, ref) for ref in refs]
        best = misfits.index(min(misfits))
        motion = error(refs[best], refs[best + 1]) if best + 1 < len(refs) else misfit - misfits[best]
        if self._detailed[0] is not refs[best]:  # An encoder that lags fits one frame best many times over.
            self._detailed = refs[best], detail_of(refs[best].cells)[0]
        allowance = lag_allowance(misfits[best], motion, self._detailed[1])
        return float(math.log(misfit / misfits[best]) - (LEAD_ALLOWANCE if is_wary else allowance))

    def _moves_apart(self, ref: Fingerprint, dist: Fingerprint) -> bool:
        if not self._pairs:
            return False
        old_ref, old_dist = self._pairs[max(-_MOTION_FRAMES, -len(self._pairs))]
        # Coding noise changes too, by about as much as it amounts to.
        do_move = min(error(old_dist, dist), error(old_ref, ref)) > VISIBLE_MOTION + error(dist, ref) / 2
        return do_move and change_agreement(old_dist, dist, old_ref, ref) < MOVES_APART
