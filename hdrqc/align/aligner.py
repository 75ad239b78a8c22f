"""Pairing each distorted frame with its source, as the frames arrive.

Timestamps propose a pair. Pictures overrule them only on clear evidence, so that static content gets no
invented drops; docs/alignment.md gives the rules.
"""

import math
from collections import deque
from collections.abc import Iterator
from statistics import median_high
from typing import NamedTuple

from hdrqc.align.cadence import CadenceTracker
from hdrqc.align.fingerprint import (
    COPY_RATIO,
    EXACT,
    IDENTICAL,
    MOVES_APART,
    VISIBLE_MOTION,
    Fingerprint,
    are_unrelated,
    both_move,
    change_agreement,
    differ_widely,
    error,
)
from hdrqc.align.log import PairingLog
from hdrqc.align.search import PROBE, ShiftEstimate, ShiftSearch
from hdrqc.align.window import FrameWindow, look_ahead
from hdrqc.video.frame import Frame
from hdrqc.video.video import Video

_FIRST_REACH = 32  # Frames that a search looks ahead at first. Each one is decoded a second time.
_REACH_GROWTH = 1.5  # Faster growth takes fewer rounds to a far offset, but decodes more beyond it.
_MOST_REPEATS = 30  # More repeats in a row than this are a freeze, whatever follows them.
_USUAL_PAIRS = 9  # The usual error is the median of this many pairs: steady, yet quick to follow a cut.
_LIMIT_SLACK = 1e-3  # Lets an offset of exactly `max_offset` through, despite rounded timestamps.

# Ratios of errors. All are judgements: higher ones miss more real faults, lower ones let noise invent some.
_CLEARLY = 3.0  # A single frame moves the pairing only if it fits this many times better elsewhere.
_PLAINLY = 2  # A pair this much better than its rivals needs no search; this much worse, it starts one.
_HINT_RATIO, _HINT_MARGIN = 1.15, 0.25  # So does a rival better by this ratio and this many squared codes.
_LOST_RATIO = 4  # A pair this much worse than usual may have its source anywhere.
_EQUAL_RATIO = 1.1  # Frames within this ratio of the best fit are as good, and the nearest is taken.
_RESUMED_RATIO = 1.5  # The frame after repeats must fit this much better as late than as on time.
_FROZEN_RATIO = 50  # A picture is frozen if it changes this many times less than the reference.
_INSERT_MARGIN = VISIBLE_MOTION / 4  # Squared codes. Keeps a noisy repeat from counting as a new picture.
_NEXT_BIAS, _SKIP_BIAS, _REPEAT_BIAS = 1.1, 1.5, 2  # Factors on the error of a frame that is not the one due.

# In frame periods. Wider margins absorb more jitter, but hide more real drops and repeats.
_LEAD_PERIODS = 0.499  # Just under half, so that a time midway between two frames goes to the earlier.
_NEIGHBOUR_PERIODS = 0.9  # Under a whole period, so that equal, even rates leave no choice of frame.
_GAP_PERIODS = 1.2  # Reference frames further apart than this leave a converter a choice between them.
_JITTER_LEADS = 1.5  # In half periods: how far from its time the next frame is still taken as due.
_DECIMATED, _RATIO_SLACK = 1.5, 0.01  # A ratio of periods this high and near whole means every nth frame.


class AlignedPair(NamedTuple):
    """A distorted frame, and its source if the reference has it."""

    reference: Frame | None
    distorted: Frame
    is_held: bool
    """Whether the distorted picture is frozen while the reference moves on."""
    fingerprints: tuple[Fingerprint | None, Fingerprint]


class Aligner:
    """Iterate over it for an `AlignedPair` for each distorted frame, until either video ends."""

    def __init__(
        self, reference: Video, distorted: Video, mode: str, max_offset: float, shift: float | None = None
    ) -> None:
        """`shift` is the reference's time minus the distorted video's. By default, first frames set it."""
        self._first_shift = shift
        by_index = mode == "index" or not (reference.source.is_timed and distorted.source.is_timed)
        self.ref = FrameWindow(reference, 4, by_index=by_index)
        self.dist = FrameWindow(distorted, 3, by_index=by_index)
        self.log = PairingLog()
        self._cadence = CadenceTracker(self.ref, self.dist, self.log)
        self.is_aligned = False
        """Whether the last pair showed one picture, and no search for a lost offset is under way."""
        self._uses_content = mode == "auto"
        units_per_second = max(reference.source.rate, distorted.source.rate) if by_index else 1
        self._limit = max_offset * units_per_second + _LIMIT_SLACK
        self.shift = 0.0
        self._pending_shift: tuple[int, float] | None = None
        self._no_search_before = 0
        self._errors: deque[float] = deque(maxlen=_USUAL_PAIRS)
        self._last_ref: Fingerprint | None = None
        self._last_dist: Fingerprint | None = None
        self._shown: Fingerprint | None = None
        """The reference frame that the distorted video last caught up with."""
        self._shown_error = 0.0
        self._lagging_frames = 0
        self._is_frozen = self._last_was_frozen = False

    def __iter__(self) -> Iterator[AlignedPair]:
        if not (self.ref.near() and self.dist.near()):
            return
        known = self._first_shift
        self.shift = self.ref.near()[0].time - self.dist.near()[0].time if known is None else known
        while dists := self.dist.near():
            head = dists[0]
            if self._pending_shift and head.index >= self._pending_shift[0]:
                self._set_shift(self._pending_shift[1])
            position = self._position_for(head)
            if position is not None and position >= 0 and self._uses_content:
                before = self.shift
                self._check_pair(dists, position)
                position = position if self.shift == before else self._position_for(head)
            if position is None:
                return
            if position < 0 or self._is_inserted(head, self.ref.near()[position]):
                frame = self.dist.pop()
                self.log.without_source.add(range(frame.index, frame.index + 1), frame.time)
                yield AlignedPair(None, frame, False, (None, head))
                continue
            reference = self.ref.frames[position]
            if not self.log.pairs:
                self.log.begin(reference, self.dist.frames[0], self.ref.video.first, self.dist.video.first)
            self._record_pair(position, head)
            yield AlignedPair(reference, self.dist.pop(), self._is_frozen, (self._last_ref, head))

    @property
    def _lead(self) -> float:
        """How long before its timestamp a frame counts as shown, which absorbs rounding and jitter."""
        return _LEAD_PERIODS * min(self.ref.period, self.dist.period)

    @property
    def _usual_error(self) -> float | None:
        return median_high(self._errors) if self._errors else None

    def _set_shift(self, shift: float) -> None:
        self.shift, self._pending_shift = shift, None
        self._cadence.note_new_shift()

    def _position_for(self, head: Fingerprint) -> int | None:
        """Return the position of the source of `head`: -1 if before the reference, None if after it."""
        refs = self._advance_to(head)
        time, lead, last = head.time + self.shift, self._lead, self._last_ref
        earliest = sum(ref.index < last.index for ref in refs) if last else 0
        position = max(sum(ref.time <= time + lead for ref in refs) - 1, earliest if last else -1)
        following = earliest + 1
        is_next_due = following < len(refs) and abs(refs[following].time - time) < _JITTER_LEADS * lead
        if refs[earliest] is last and is_next_due:
            position = following  # Jitter of half a frame must not make a drop and a repeat.
        if position == len(refs) - 1 and time >= refs[-1].time + self.ref.period - lead:
            # Timestamps that ran ahead must not cost the last frames.
            return next((k for k in range(earliest, len(refs)) if self._fits_unpaired(head, refs[k])), None)
        if position < 0 or not self._uses_content:
            return position
        rivals = (k for k in range(earliest, len(refs)) if k != position)
        others = [k for k in rivals if self._is_plausible(head, k, position)]

        def cost(k: int) -> float:
            bias = _REPEAT_BIAS if refs[k] is last else _NEXT_BIAS if k == following else _SKIP_BIAS
            return error(head, refs[k]) * (1 if k == position else bias)

        best, ratio = min([position, *others], key=cost), self.dist.period / self.ref.period
        is_decimated = ratio > _DECIMATED and abs(ratio - round(ratio)) < _RATIO_SLACK
        if is_decimated and _CLEARLY * error(head, refs[best]) < error(head, refs[position]):
            self.shift = refs[best].time - head.time  # Keep this phase through pictures that barely move.
        return best

    def _advance_to(self, head: Fingerprint) -> list[Fingerprint]:
        """Release reference frames whose time has passed, but for one. Return the fingerprints left."""
        while len(refs := self.ref.near()) > 2 and refs[2].time <= head.time + self.shift + self._lead:
            if self._fits_unpaired(head, refs[0]) and _CLEARLY * error(head, refs[0]) < error(head, refs[1]):
                self._set_shift(refs[0].time - head.time)  # The timestamps jumped, but the pictures did not.
                break
            self._cadence.note_passed(refs[0], refs[1])
            self.ref.pop()
        return refs

    def _fits_unpaired(self, head: Fingerprint, ref: Fingerprint) -> bool:
        """Whether `ref` is still unpaired, and fits `head` about as well as recent pairs did."""
        usual, last = self._usual_error, self._last_ref
        if not (self._uses_content and usual and last and ref.index > last.index):
            return False
        return error(head, ref) < _CLEARLY * usual

    def _is_plausible(self, head: Fingerprint, other: int, position: int) -> bool:
        """Whether a rate converter could have taken the frame at `other` in place of the one that is due."""
        refs = self.ref.near()
        period = max(self.ref.period, self.dist.period)
        if abs(refs[other].time - head.time - self.shift) < _NEIGHBOUR_PERIODS * period:
            return True
        if other == position + 1 and refs[position] is self._last_ref:
            return self._fits_unpaired(head, refs[other])
        gap = refs[position].time - refs[other].time
        return other == position - 1 and gap > _GAP_PERIODS * self.dist.period

    def _is_inserted(self, head: Fingerprint, ref: Fingerprint) -> bool:
        """Whether `head` is an inserted picture: its reference frame is taken, and it is no repeat of it."""
        if ref is not self._last_ref or not self._uses_content:
            return False
        assert self._last_dist
        expected = min(error(self._last_dist, ref), self._usual_error or math.inf)
        is_a_copy = COPY_RATIO * error(head, self._last_dist) < expected
        return not is_a_copy and error(head, ref) > _CLEARLY * expected + _INSERT_MARGIN

    def _check_pair(self, dists: list[Fingerprint], position: int) -> None:
        """Check the pair that timestamps propose against the pictures, and correct the shift if need be."""
        head, refs = dists[0], self.ref.near()
        is_taken = refs[position] is self._last_ref
        if (not is_taken and self._detect_freeze(head, position)) or self._try_jump(head, refs, position):
            return
        if is_taken or head.index < self._no_search_before:
            return
        proposed = error(head, refs[position])
        rivals = [error(head, ref) for ref in refs if ref is not refs[position]]
        rivals += [error(dist, refs[position]) for dist in dists[1:]]
        rival = min(rivals, default=math.inf)
        is_plain = _PLAINLY * proposed < rival
        is_lost = not is_plain and proposed > IDENTICAL and self._is_lost(dists, refs[position:], proposed)
        has_rival = _PLAINLY * rival < proposed or _HINT_RATIO * rival + _HINT_MARGIN < proposed
        if is_lost or has_rival or not (is_plain or self.log.pairs):
            self._search(position, is_lost)

    def _detect_freeze(self, head: Fingerprint, position: int) -> bool:
        """Return whether the picture is frozen or repeats were inserted. For repeats, move the shift."""
        self._is_frozen = False
        if not (self._shown and self._last_dist and self._last_ref):
            return False
        due, usual = self.ref.near()[position], self._usual_error or EXACT
        to_shown, to_due, motion = (error(head, self._shown), error(head, due), error(head, self._last_dist))
        margin = EXACT if to_shown < IDENTICAL else VISIBLE_MOTION
        is_the_old_picture = to_shown < _CLEARLY * max(usual, self._shown_error)
        if is_the_old_picture and to_due > _CLEARLY * max(to_shown, motion) + margin:
            is_first_repeat = not (self._lagging_frames or self._last_was_frozen)
            if is_first_repeat and (resumed := self._frame_after_repeats(position)):
                self._set_shift(due.time - resumed.time)
                return True
            self._is_frozen = True
        elif _FROZEN_RATIO * motion + VISIBLE_MOTION < error(due, self._last_ref):
            # It stands still, but on some other frame. After one pair nothing is usual yet, and the sign is
            # an error that changes as the reference moves, which grain left out by an encoder does not do.
            drifts = len(self._errors) == 1 and abs(to_due - usual) > error(due, self._last_ref)
            is_poor = drifts or to_due > _CLEARLY * usual + margin
            self._is_frozen = is_poor and not are_unrelated(head, due)
        return self._is_frozen

    def _frame_after_repeats(self, position: int) -> Fingerprint | None:
        """Return the frame after a run of repeats, if it resumes where they began: they were inserted."""
        assert self._shown
        due = self.ref.near()[position]
        for repeats in range(1, _MOST_REPEATS + 1):
            resumed = self.dist.at(repeats)
            if resumed is None:
                return None
            if _PLAINLY * error(resumed, self._shown) > error(resumed, due):
                ahead = round((resumed.time + self.shift - due.time) / self.ref.period)
                on_time = self.ref.at(position + ahead)
                rival = min(error(resumed, on_time or self._shown), error(resumed, self._shown))
                return resumed if _RESUMED_RATIO * error(resumed, due) < rival else None
        return None

    def _try_jump(self, head: Fingerprint, refs: list[Fingerprint], position: int) -> bool:
        """Shift to another unpaired reference frame if it plainly is the source. Return whether it did."""
        due, last = refs[position], self._last_ref
        costs = {k: error(head, ref) for k, ref in enumerate(refs) if not last or ref.index > last.index}
        if not costs:
            return False
        least = min(costs.values())
        best = min((k for k in costs if costs[k] < _EQUAL_RATIO * least), key=lambda k: abs(k - position))
        if self._usual_error is None:  # With nothing to go by, the frames after it have to fit worse too.
            later = min((cost for k, cost in costs.items() if k > best), default=0)
            is_good = least < IDENTICAL or _CLEARLY * least < later
        else:
            is_good = least < _CLEARLY * self._usual_error
        if not is_good or _CLEARLY * least > error(head, due) or refs[best].time - due.time > self._limit:
            return False
        self._set_shift(refs[best].time - head.time)
        return True

    def _is_lost(self, dists: list[Fingerprint], refs: list[Fingerprint], proposed: float) -> bool:
        """Whether the pair is so poor that its source may be anywhere."""
        if proposed > _LOST_RATIO * (self._usual_error or 0) and differ_widely(dists[0], refs[0]):
            return True
        if self.log.mismatch_since is not None:
            return True
        later = dists[-1]
        later_ref = min(refs, key=lambda ref: abs(ref.time - later.time - self.shift))
        ends = dists[0], later, refs[0], later_ref
        return both_move(*ends) and change_agreement(*ends) < MOVES_APART

    def _search(self, position: int, is_lost: bool) -> None:
        """Look further and further ahead in both videos, until a shift is sure or none is left to try."""
        head = self.dist.near()[0]
        self.is_aligned &= not is_lost
        period = max(self.ref.period, self.dist.period)
        reach = _FIRST_REACH * period
        while True:
            refs, dists, is_all = look_ahead(self.ref, self.dist, min(reach, self._limit) + PROBE * period)
            search = ShiftSearch(refs, dists, self.shift, self._limit, self._lead, self.ref.period)
            estimates = search.estimates(self._usual_error)
            if estimates and estimates[-1].is_sure:
                self._adopt_shift(estimates[-1], head)
                return
            if self._try_jump(head, refs, position):
                return
            if is_all or reach >= self._limit or not (is_lost or search.prefers_another_shift()):
                break
            reach *= _REACH_GROWTH
        if estimates:
            self._adopt_shift(estimates[0], head)
        if not estimates or estimates[0].shift == self.shift:
            self._no_search_before = head.index + max(PROBE // 2, len(dists) - _FIRST_REACH - PROBE)

    def _adopt_shift(self, estimate: ShiftEstimate, head: Fingerprint) -> None:
        """Adopt a search's shift, now or at the frame where it begins, and search no more until then."""
        self._no_search_before = head.index + estimate.position + 1
        if estimate.shift == self.shift:
            return
        if estimate.position:
            self._pending_shift = head.index + estimate.position, estimate.shift
        else:
            self._set_shift(estimate.shift)

    def _record_pair(self, position: int, head: Fingerprint) -> None:
        """Log the pair, and update the usual error and the state of any freeze."""
        ref, frame, log = self.ref.near()[position], self.dist.frames[0], self.log
        self._cadence.note_pair(position, head)
        last = self._last_ref
        if last and ref is not last and last.time > head.time + self.shift + self._lead:
            self.shift = ref.time - head.time  # The pictures run ahead of their timestamps.
        period = 1 / self.dist.video.source.rate
        if self._is_frozen:
            frozen = range(frame.index - self._lagging_frames, frame.index + 1)
            log.held_still.add(frozen, frame.time, frame.time - self._lagging_frames * period)
            self._lagging_frames = 0
        elif self._may_be_freezing(head, ref):
            self._lagging_frames += 1
        else:
            self._shown, self._shown_error, self._lagging_frames = ref, error(head, ref), 0
        is_unrelated = not self._is_frozen and are_unrelated(head, ref)
        if not (is_unrelated or self._is_frozen):
            self._errors.append(error(head, ref))
        log.count_pair(frame, period, is_unrelated=is_unrelated)
        self.is_aligned = not is_unrelated
        self._last_ref, self._last_dist, self._last_was_frozen = ref, head, self._is_frozen

    def _may_be_freezing(self, head: Fingerprint, ref: Fingerprint) -> bool:
        """Whether this may be the start of a freeze that slow motion still hides."""
        if not (self._shown and self._last_dist and self._last_ref):
            return False
        dist_motion, ref_motion = error(head, self._last_dist) - EXACT, error(ref, self._last_ref) - EXACT
        stands_still = COPY_RATIO * dist_motion <= ref_motion
        return stands_still and error(head, self._shown) < error(head, ref)

    def unpaired(self) -> tuple[int, int]:
        """Return how many frames of the reference, and of the distorted video, are read but unpaired."""
        paired = self._last_ref.index if self._last_ref else -1
        return sum(frame.index > paired for frame in self.ref.frames), len(self.dist.frames)

    def close(self) -> None:
        self.ref.close()
        self.dist.close()
