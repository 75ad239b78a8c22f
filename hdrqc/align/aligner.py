"""Pairing each distorted frame with its source, as the frames arrive.

Timestamps propose a pair. Pictures overrule them only on clear evidence, so that static content gets no
invented drops; docs/alignment.md gives the rules.
"""

import math
from collections import deque
from collections.abc import Iterator
from statistics import median_high
from typing import NamedTuple

from hdrqc.align.feed import Feed, look_ahead
from hdrqc.align.fingerprint import (
    EXACT,
    VISIBLE_MOTION,
    Print,
    are_unrelated,
    both_move,
    change_agreement,
    differ_widely,
    error,
)
from hdrqc.align.log import PairingLog
from hdrqc.align.search import PROBE, Shifts, Timing, Verdict
from hdrqc.align.steps import Steps
from hdrqc.media.frame import Frame
from hdrqc.media.video import Video

_CLEARLY = 3.0
"""One frame's word is taken when it fits this many times better elsewhere."""
_FIRST_REACH = 32
_LONGEST_STALL = 30
"""More repeats in a row than this are a freeze, whatever follows them."""


class Match(NamedTuple):
    """A distorted frame, and its source if the reference has it."""

    reference: Frame | None
    distorted: Frame
    is_held: bool
    """It stands still while the reference moves on."""
    prints: tuple[Print | None, Print]


class Aligner:
    """Iterate over it for a `Match` for each distorted frame, until either video ends."""

    def __init__(
        self,
        reference: Video,
        distorted: Video,
        mode: str = "auto",
        max_offset: float = 30.0,
        shift: float | None = None,
    ) -> None:
        """`shift` is the reference's time less the other's, if that is not given by their first frames."""
        self._first_shift = shift
        by_index = mode == "index" or not (reference.source.is_timed and distorted.source.is_timed)
        self.ref = Feed(reference, 4, by_index=by_index)
        self.dist = Feed(distorted, 3, by_index=by_index)
        self.log = PairingLog()
        self._steps = Steps(self.ref, self.dist, self.log)
        self.is_aligned = False
        """Whether the last pair showed one picture, and no search for a lost offset is under way."""
        self._trusts_pictures = mode == "auto"
        units_per_second = max(reference.source.rate, distorted.source.rate) if by_index else 1
        self._limit = max_offset * units_per_second + 1e-3
        self._shift = 0.0
        self._planned: tuple[int, float] | None = None
        self._quiet_until = 0
        self._errors: deque[float] = deque(maxlen=9)
        self._last_ref: Print | None = None
        self._last_dist: Print | None = None
        self._shown: Print | None = None
        """The reference frame that the distorted video last caught up with."""
        self._shown_error = 0.0
        self._stills = 0
        self._is_frozen = False

    def __iter__(self) -> Iterator[Match]:
        if not (self.ref.near() and self.dist.near()):
            return
        known = self._first_shift
        self._shift = self.ref.near()[0].time - self.dist.near()[0].time if known is None else known
        while dists := self.dist.near():
            head = dists[0]
            if self._planned and head.index >= self._planned[0]:
                self._move_to(self._planned[1])
            position = self._position_for(head)
            if position is not None and position >= 0 and self._trusts_pictures:
                before = self._shift
                self._check(dists, position)
                position = position if self._shift == before else self._position_for(head)
            if position is None:
                return
            if position < 0 or self._is_stranger(head, self.ref.near()[position]):
                frame = self.dist.pop()
                self.log.without_source.add(range(frame.index, frame.index + 1), frame.time)
                yield Match(None, frame, False, (None, head))
                continue
            if not self.log.pairs:
                self.log.begin(
                    self.ref.frame(position), self.dist.frame(0), self.ref.video.first, self.dist.video.first
                )
            self._record(position, head)
            yield Match(self.ref.frame(position), self.dist.pop(), self._is_frozen, (self._last_ref, head))

    @property
    def shift(self) -> float:
        return self._shift

    @property
    def _timing(self) -> Timing:
        return Timing(self.ref.period, self.dist.period)

    @property
    def _usual_error(self) -> float | None:
        return median_high(self._errors) if self._errors else None

    def _move_to(self, shift: float) -> None:
        self._shift, self._planned = shift, None
        self._steps.note_new_shift()

    def _position_for(self, head: Print) -> int | None:
        """Where the source of `head` is by its timestamp: -1 before the reference, None after it."""
        refs = self._advance_to(head)
        time, lead, last = head.time + self._shift, self._timing.lead, self._last_ref
        earliest = sum(ref.index < last.index for ref in refs) if last else 0
        position = max(sum(ref.time <= time + lead for ref in refs) - 1, earliest if last else -1)
        following = earliest + 1
        if refs[earliest] is last and following < len(refs) and abs(refs[following].time - time) < 1.5 * lead:
            position = following  # Jitter of half a frame must not make a drop and a repeat.
        if position == len(refs) - 1 and time >= refs[-1].time + self.ref.period - lead:
            # Timestamps that ran ahead must not cost the last frames.
            return next((k for k in range(earliest, len(refs)) if self._fits_unpaired(head, refs[k])), None)
        if position < 0 or not self._trusts_pictures:
            return position
        others = [
            k for k in range(earliest, len(refs)) if k != position and self._is_plausible(head, k, position)
        ]

        def misfit(k: int) -> float:
            doubt = 1 if k == position else 2 if refs[k] is last else 1.1 if k == following else 1.5
            return error(head, refs[k]) * doubt

        best, ratio = min([position, *others], key=misfit), self.dist.period / self.ref.period
        is_decimated = ratio > 1.5 and abs(ratio - round(ratio)) < 0.01
        if is_decimated and _CLEARLY * error(head, refs[best]) < error(head, refs[position]):
            self._shift = refs[best].time - head.time  # Its phase holds on through pictures that barely move.
        return best

    def _advance_to(self, head: Print) -> list[Print]:
        """Let go of reference frames whose time has passed, keeping the one before that now due."""
        while (
            len(refs := self.ref.near()) > 2 and refs[2].time <= head.time + self._shift + self._timing.lead
        ):
            if self._fits_unpaired(head, refs[0]) and _CLEARLY * error(head, refs[0]) < error(head, refs[1]):
                self._move_to(refs[0].time - head.time)  # The timestamps jumped, but the pictures did not.
                break
            self._steps.note_passed(refs[0], refs[1])
            self.ref.pop()
        return refs

    def _fits_unpaired(self, head: Print, ref: Print) -> bool:
        usual, last = self._usual_error, self._last_ref
        if not (self._trusts_pictures and usual and last and ref.index > last.index):
            return False
        return error(head, ref) < _CLEARLY * usual

    def _is_plausible(self, head: Print, other: int, position: int) -> bool:
        """Between unequal or uneven rates a converter may take either neighbour of the frame that is due."""
        refs = self.ref.near()
        if abs(refs[other].time - head.time - self._shift) < 0.9 * max(self.ref.period, self.dist.period):
            return True
        if other == position + 1 and refs[position] is self._last_ref:
            return self._fits_unpaired(head, refs[other])
        return other == position - 1 and refs[position].time - refs[other].time > 1.2 * self.dist.period

    def _is_stranger(self, head: Print, ref: Print) -> bool:
        """Whether `head` falls on a reference frame that is taken, and is no repeat of it."""
        if ref is not self._last_ref or not self._trusts_pictures:
            return False
        assert self._last_dist
        expected = min(error(self._last_dist, ref), self._usual_error or math.inf)
        is_a_copy = 10 * error(head, self._last_dist) < expected
        return not is_a_copy and error(head, ref) > _CLEARLY * expected + VISIBLE_MOTION / 4

    def _check(self, dists: list[Print], position: int) -> None:
        """Hold the pair that timestamps propose against the pictures, and change the shift if they insist."""
        head, refs = dists[0], self.ref.near()
        is_taken = refs[position] is self._last_ref
        if (not is_taken and self._is_held_back(head, position)) or self._jump(head, refs, position):
            return
        if is_taken or head.index < self._quiet_until:
            return
        proposed = error(head, refs[position])
        rivals = [error(head, ref) for ref in refs if ref is not refs[position]]
        rivals += [error(dist, refs[position]) for dist in dists[1:]]
        rival = min(rivals, default=math.inf)
        is_plain = 2 * proposed < rival
        is_lost = not is_plain and proposed > 2 * EXACT and self._is_lost(dists, refs[position:], proposed)
        has_rival = 2 * rival < proposed or 1.15 * rival + 0.25 < proposed
        if is_lost or has_rival or not (is_plain or self.log.pairs):
            self._search(position, is_lost)

    def _is_held_back(self, head: Print, position: int) -> bool:
        """Deal with a distorted picture that stays on an old frame while the reference has a new one."""
        self._is_frozen = False
        if not (self._shown and self._last_dist and self._last_ref):
            return False
        due, usual = self.ref.near()[position], self._usual_error or EXACT
        to_shown, to_due, motion = error(head, self._shown), error(head, due), error(head, self._last_dist)
        margin = EXACT if to_shown < 2 * EXACT else VISIBLE_MOTION
        is_the_old_picture = to_shown < _CLEARLY * max(usual, self._shown_error)
        if is_the_old_picture and to_due > _CLEARLY * max(to_shown, motion) + margin:
            is_first_repeat = not self._stills and self.log.freeze.since is None
            if is_first_repeat and (resumed := self._after_a_stall(position)):
                self._move_to(due.time - resumed.time)
                return True
            self._is_frozen = True
        elif 50 * motion + VISIBLE_MOTION < error(due, self._last_ref):
            # It stands still, but on some other frame. After one pair nothing is usual yet, and the sign is
            # an error that changes as the reference moves, which grain left out by an encoder does not do.
            drifts = len(self._errors) == 1 and abs(to_due - usual) > error(due, self._last_ref)
            is_poor = drifts or to_due > _CLEARLY * usual + margin
            self._is_frozen = is_poor and not are_unrelated(head, due)
        return self._is_frozen

    def _after_a_stall(self, position: int) -> Print | None:
        """The frame after the repeats, if it goes on from where they began: they were inserted."""
        assert self._shown
        due = self.ref.near()[position]
        for repeats in range(1, _LONGEST_STALL + 1):
            resumed = self.dist.at(repeats)
            if resumed is None:
                return None
            if 2 * error(resumed, self._shown) > error(resumed, due):
                ahead = round((resumed.time + self._shift - due.time) / self.ref.period)
                on_time = self.ref.at(position + ahead)
                rival = min(error(resumed, on_time or self._shown), error(resumed, self._shown))
                return resumed if 1.5 * error(resumed, due) < rival else None
        return None

    def _jump(self, head: Print, refs: list[Print], position: int) -> bool:
        """Move to another unpaired reference frame, if that one alone plainly is the source."""
        due, last = refs[position], self._last_ref
        misfits = {k: error(head, ref) for k, ref in enumerate(refs) if not last or ref.index > last.index}
        if not misfits:
            return False
        least = min(misfits.values())
        best = min((k for k in misfits if misfits[k] < 1.1 * least), key=lambda k: abs(k - position))
        if self._usual_error is None:  # With nothing to go by, the frames after it have to fit worse too.
            later = min((misfit for k, misfit in misfits.items() if k > best), default=0)
            is_good = least < 2 * EXACT or _CLEARLY * least < later
        else:
            is_good = least < _CLEARLY * self._usual_error
        if not is_good or _CLEARLY * least > error(head, due) or refs[best].time - due.time > self._limit:
            return False
        self._move_to(refs[best].time - head.time)
        return True

    def _is_lost(self, dists: list[Print], refs: list[Print], proposed: float) -> bool:
        """Whether the pair is so poor that its source may be anywhere."""
        if proposed > 4 * (self._usual_error or 0) and differ_widely(dists[0], refs[0]):
            return True
        if self.log.mismatch.since is not None:
            return True
        later = dists[-1]
        later_ref = min(refs, key=lambda ref: abs(ref.time - later.time - self._shift))
        ends = dists[0], later, refs[0], later_ref
        return both_move(*ends) and change_agreement(*ends) < 0.2

    def _search(self, position: int, is_lost: bool) -> None:
        """Look further and further ahead in both videos, until a shift is sure or none is left to try."""
        head = self.dist.near()[0]
        self.is_aligned &= not is_lost
        period = max(self.ref.period, self.dist.period)
        reach = _FIRST_REACH * period
        while True:
            refs, dists, is_all = look_ahead(self.ref, self.dist, min(reach, self._limit) + PROBE * period)
            shifts = Shifts(refs, dists, self._shift, self._limit, self._timing)
            verdicts = shifts.verdicts(self._usual_error)
            if verdicts and verdicts[-1].is_sure:
                self._follow(verdicts[-1], head)
                return
            if self._jump(head, refs, position):
                return
            if is_all or reach >= self._limit or not (is_lost or shifts.prefers_another_shift()):
                break
            reach *= 1.5
        if verdicts:
            self._follow(verdicts[0], head)
        if not verdicts or verdicts[0].shift == self._shift:
            self._quiet_until = head.index + max(PROBE // 2, len(dists) - _FIRST_REACH - PROBE)

    def _follow(self, verdict: Verdict, head: Print) -> None:
        self._quiet_until = head.index + verdict.position + 1
        if verdict.shift == self._shift:
            return
        if verdict.position:
            self._planned = head.index + verdict.position, verdict.shift
        else:
            self._move_to(verdict.shift)

    def _record(self, position: int, head: Print) -> None:
        ref, frame, log = self.ref.near()[position], self.dist.frame(0), self.log
        self._steps.note_pair(position, head)
        last = self._last_ref
        if last and ref is not last and last.time > head.time + self._shift + self._timing.lead:
            self._shift = ref.time - head.time  # The pictures run ahead of their timestamps.
        period = 1 / self.dist.video.source.rate
        if self._is_frozen:
            frozen = range(frame.index - self._stills, frame.index + 1)
            log.held_still.add(frozen, frame.time, frame.time - self._stills * period)
            self._stills = 0
        elif self._lags(head, ref):
            self._stills += 1
        else:
            self._shown, self._shown_error, self._stills = ref, error(head, ref), 0
        is_unrelated = not self._is_frozen and are_unrelated(head, ref)
        if is_unrelated:
            log.unrelated.add(range(frame.index, frame.index + 1), frame.time)
        elif not self._is_frozen:
            self._errors.append(error(head, ref))
        log.freeze.update(self._is_frozen, frame.time, period)
        log.mismatch.update(is_unrelated, frame.time, period)
        log.pairs += 1
        self.is_aligned = not is_unrelated
        self._last_ref, self._last_dist = ref, head

    def _lags(self, head: Print, ref: Print) -> bool:
        """Whether this may be the start of a freeze that slow motion still hides."""
        if not (self._shown and self._last_dist and self._last_ref):
            return False
        stands_still = 10 * (error(head, self._last_dist) - EXACT) <= error(ref, self._last_ref) - EXACT
        return stands_still and error(head, self._shown) < error(head, ref)

    def unpaired(self) -> tuple[int, int]:
        """How many frames of the reference, and of the distorted video, were read but are still unpaired."""
        paired = self._last_ref.index if self._last_ref else -1
        return sum(self.ref.frame(k).index > paired for k in range(self.ref.held)), self.dist.held

    def close(self) -> None:
        self.ref.close()
        self.dist.close()
