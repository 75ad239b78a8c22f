"""Pairing each distorted frame with its source, as the frames arrive.

Timestamps propose a pair, and it is taken while nothing speaks against it. At a doubt the aligner looks
ahead, and decides on a path; docs/alignment.md gives the rules.
"""

import math
from collections import deque
from collections.abc import Callable, Iterator
from typing import NamedTuple

from hdrqc.align.damage import is_woven_of
from hdrqc.align.doubt import PLAINLY, Doubt
from hdrqc.align.fingerprint import (
    CODING_ERROR,
    COPY_RATIO,
    VISIBLE_MOTION,
    Fingerprint,
    error,
    is_blank,
    outlier_error,
)
from hdrqc.align.log import PairingLog, PairMade
from hdrqc.align.search import PathSearch
from hdrqc.align.timing import Timing
from hdrqc.align.window import FrameWindow
from hdrqc.video.frame import Frame
from hdrqc.video.video import Video

_CLEARLY = 3  # A single frame overrules its timestamp only if it fits this many times better elsewhere.
_RIVAL_BIAS = 1.35
"""Of two frames that are both on time, the one due wins unless the other fits this much better."""
_HOLE_PERIODS = 1.6  # A gap between timestamps this long is nearer to two periods than jitter explains.


class AlignedPair(NamedTuple):
    """A distorted frame, and its source if the reference has it."""

    reference: Frame | None
    distorted: Frame
    is_held: bool
    """Whether the distorted picture is frozen while the reference moves on."""
    fingerprints: tuple[Fingerprint | None, Fingerprint]


def _is_plain(misfits: list[float], position: int) -> bool:
    return PLAINLY * misfits[position] < min(misfits[:position] + misfits[position + 1 :], default=0)


class Aligner:
    """Iterate over it for an `AlignedPair` for each distorted frame, until either video ends."""

    def __init__(
        self,
        reference: Video,
        distorted: Video,
        mode: str,
        max_offset: float,
        shift: float | None = None,
        *,
        are_files: bool = False,
        is_damaged: Callable[[float], bool] = lambda _: False,
    ) -> None:
        """`shift` is the reference's time minus the distorted video's. By default, first frames set it.

        Only files can be read on to the end of a leader or a break that is longer than `max_offset`.
        `is_damaged` tells, by a distorted frame's time, that data was lost on its way. Its picture then says
        nothing of the timing, and its timestamp decides.
        """
        self._is_damaged = is_damaged
        self._first_shift, self._uses_content = shift, mode == "auto"
        by_index = mode == "index" or not (reference.source.is_timed and distorted.source.is_timed)
        # The reference's window begins with the frame that was paired last, which may be shown again.
        self.ref = FrameWindow(reference, 4, by_index=by_index)
        self.dist = FrameWindow(distorted, 2, by_index=by_index)
        self.log = PairingLog(reference, distorted, is_joined=shift is not None)
        self.timing = Timing(self.ref, self.dist, may_retime=self._uses_content)
        self._search = PathSearch(self.timing, max_offset, self._skip_until if are_files else None)
        self._doubt = Doubt(may_lead=self.dist.may_lead)
        self._decided: deque[int | None] = deque()
        self._last: tuple[Fingerprint, Fingerprint] | None = None
        """The reference and distorted fingerprints of the last pair."""
        self._skipped: Fingerprint | None = None
        self._is_plain = False

    def __iter__(self) -> Iterator[AlignedPair]:
        if not (self.ref.near() and self.dist.near()):
            return
        ref, head = self.ref.near()[0], self.dist.near()[0]
        self.timing.anchor(
            ref.time if self._first_shift is None else head.time + self._first_shift, head.time
        )
        while dists := self.dist.near():
            head, self._is_plain = dists[0], False
            if not self._decided and not self._propose(head):
                return
            source = self._decided.popleft()
            if source is not None and self._uses_content and not self.timing.has_equal_rates:
                source = self._in_cadence(head, source)
            position = None if source is None else self._bring_up(source)
            if position is None or (self._uses_content and self._is_stranger(head, position)):
                self.log.coverage.note_no_source(frame := self.dist.pop())
                yield AlignedPair(None, frame, False, (None, head))
            else:
                yield self._pair(head, position)

    def _propose(self, head: Fingerprint) -> bool:
        """Decide on the source of `head` at least. Return False if it comes after the reference's end."""
        refs = self._advance_to(head)
        due = max(self.timing.due_among(refs, head.time), 0 if self._last else -1)
        is_over = self._is_after(head, refs[-1])
        if is_over and (not self._uses_content or (self._last and len(refs) == 1)):
            return False
        if due < 0 or not self._uses_content or self._is_damaged(head.time):
            self._decided.append(refs[due].index if due >= 0 else None)
            return True
        if not (is_over or self._search.has_edit_ahead):
            dist, corrected = (
                self._search.correction.of_distorted(head),
                [*map(self._search.correction.of_reference, refs)],
            )
            misfits = [error(dist, ref) for ref in corrected]
            position = self._choose(head, refs, misfits, due)
            position = 1 if self._goes_on(refs, misfits) else position
            # A blank picture is nearest to the dullest of any frames, without showing it.
            is_empty = misfits[position] > CODING_ERROR and is_blank(head)
            self._is_plain = _is_plain(misfits, position) and not is_empty
            is_wary = not self._is_plain and self.timing.lengths_disagree
            if self._is_plain or not self._doubt.arises(dist, corrected, position, is_wary=is_wary):
                self._decided.append(refs[position].index)
                return True
        is_in_a_break, usual = self.log.coverage.is_at_filler, self._doubt.usual_error
        self._decided += self._search.sources(
            usual, is_anchored=bool(self._last), is_in_a_break=is_in_a_break
        )
        self._doubt.forget()
        return not is_over or any(source is not None for source in self._decided)

    def _is_after(self, head: Fingerprint, ref: Fingerprint) -> bool:
        """Whether `head` comes too late to show `ref`, which a converter may hold a little longer."""
        overrun = self.timing.due_by(head.time) - ref.time - self.ref.period
        if not (self._uses_content and self._last and 0 <= overrun < self.timing.overrun):
            return overrun >= 0
        return error(head, ref) > _CLEARLY * error(*self._last) + VISIBLE_MOTION

    def _in_cadence(self, head: Fingerprint, source: int) -> int:
        """Learn a converter's phase from `head`. Return the frame then due, unless `source` fits better."""
        refs, dists, correction = self.ref.near(), self.dist.near(), self._search.correction
        if source < refs[0].index:
            return refs[0].index  # The pair before was moved on. Moving this one too would undo a stall.
        on_time = {refs[k].index: k for k in self.timing.on_time_among(refs, head.time)}
        is_telling = self.log.is_sound and not (self._is_damaged(head.time) or self.log.coverage.is_at_filler)
        if not (is_telling and source in on_time and self._last and len(refs) > 1):
            return source
        refs = [*map(correction.of_reference, refs)]
        dists = [*map(correction.of_distorted, [self._last[1], *dists])]
        if len(dists) > 2:
            self.timing.follow_phase(dists, refs)
        due = refs[max(self.timing.due_among(refs, head.time), 0)]
        if due.index == source or due.index not in on_time:
            return source
        fits_as_well = error(dists[1], due) < _RIVAL_BIAS * error(dists[1], refs[on_time[source]])
        return due.index if fits_as_well else source

    def _advance_to(self, head: Fingerprint) -> list[Fingerprint]:
        """Release the reference frames whose time has passed, but for one. Return the fingerprints left."""
        first, time = int(self._last is not None), self.timing.on_reference(head.time) + self.timing.lead
        while len(refs := self.ref.near()) > first + 2 and refs[first + 2].time <= time:
            if self._has_not_jumped(head, *refs[first : first + 2]):
                break
            self._skip(first)
        return refs

    def _has_not_jumped(self, head: Fingerprint, ref: Fingerprint, following: Fingerprint) -> bool:
        """Whether `head` plainly shows `ref`, although its timestamp is later."""
        # After loss, a picture may come out with the timestamp of another, which is right for those after it.
        if not self._uses_content or self._is_damaged(head.time):
            return False
        misfit, usual = error(head, ref), self._doubt.usual_error
        return bool(usual and misfit < _CLEARLY * usual and _CLEARLY * misfit < error(head, following))

    def _choose(self, head: Fingerprint, refs: list[Fingerprint], misfits: list[float], due: int) -> int:
        """Return the best of the frames that are on time."""
        on_time, last = self.timing.on_time_among(refs, head.time), self._last
        is_next = last and 1 in on_time and refs[1].time - last[0].time < _HOLE_PERIODS * self.ref.period
        if is_next and self.timing.has_equal_rates:
            due = 1  # Jitter of half a frame must not make a drop and a repeat.
        # Lag makes an earlier frame fit better, unless the two differ by much more than the coding error.
        rivals = [
            k for k in on_time if k > due or (k < due and error(refs[k], refs[due]) > _CLEARLY * misfits[k])
        ]
        return min([due, *rivals], key=lambda k: misfits[k] * (1 if k == due else _RIVAL_BIAS))

    def _goes_on(self, refs: list[Fingerprint], misfits: list[float]) -> bool:
        """Whether the frame after the last source fits as usual, and far better than any other.

        Timestamps that drift apart then need no look ahead.
        """
        usual = self._doubt.usual_error
        is_next = self._last and len(refs) > 1 and refs[1].index == self._last[0].index + 1
        is_clear = len(refs) > 2 and PLAINLY * _CLEARLY * misfits[1] < min(misfits[0], *misfits[2:])
        return bool(is_next and is_clear and usual and misfits[1] < _CLEARLY * usual)

    def _skip_until(self, time: float) -> float:
        first = int(self._last is not None)
        while len(refs := self.ref.near()) > first + 1 and refs[first].time < time:
            self._skip(first)
        return refs[:2][-1].time if first else refs[0].time

    def _skip(self, position: int) -> None:
        self._skipped = self.ref.near()[position]
        self.log.coverage.note_skipped(self._skipped, self.ref.pop(position).time)

    def _bring_up(self, source: int) -> int | None:
        """Release the reference frames between the last pair's and this one, and return its position."""
        first = int(self._last is not None)
        while len(refs := self.ref.near()) > first and refs[first].index < source:
            self._skip(first)
        return next((position for position, ref in enumerate(refs) if ref.index == source), None)

    def _is_stranger(self, head: Fingerprint, position: int) -> bool:
        """Whether `head` is better left unscored than held against the reference frame at `position`."""
        refs, coverage = self.ref.near(), self.log.coverage
        is_leader = coverage.is_leader(ref := refs[position]) and not self._search.is_one_still
        if is_leader and error(head, ref) > outlier_error(ref):
            beside = refs[max(position - 1, 0) : position + 2]
            return not any(is_woven_of(head, ref, one) for one in beside if one is not ref)
        if position > 1 or not self._last:
            return False
        # Scoring more of a break than the reference has would flatter the encode.
        if coverage.is_at_filler and not position:
            return not (self._is_on_time(head, refs, position) or self.timing.may_be_retimed(ref, head))
        return len(refs) > 1 and self._fills_a_hole(head, ref, refs[1])

    def _fills_a_hole(self, head: Fingerprint, source: Fingerprint, following: Fingerprint) -> bool:
        """Whether `head` is not `source`, but a new picture at a time for which the reference has none."""
        assert self._last
        last, last_dist = self._last
        if following.index > last.index + 1 or following.time - last.time < _HOLE_PERIODS * self.ref.period:
            return False
        if source is following and self.timing.due_by(head.time) >= following.time:
            return False
        expected = min(error(last_dist, last), self._doubt.usual_error or math.inf)
        misfit = error(head, source)
        is_new = (
            COPY_RATIO * error(head, last_dist) > expected and misfit > _CLEARLY * expected + VISIBLE_MOTION
        )
        return is_new and misfit < PLAINLY * error(last, following)

    def _is_on_time(self, head: Fingerprint, refs: list[Fingerprint], position: int) -> bool:
        return position in self.timing.on_time_among(refs, head.time) or not self._uses_content

    def _breaks_cadence(self, head: Fingerprint, ref: Fingerprint, following: Fingerprint | None) -> bool:
        """Whether a pair that is on time still repeats or skips a frame that the rates do not explain."""
        timing, skipped = self.timing, self._skipped
        if not self._last:
            return False
        last, last_dist = self._last
        if ref.index == last.index:
            return not timing.explains_repeating(ref, following)
        if not skipped or skipped.index != ref.index - 1:
            return False
        if head.time - last_dist.time > _HOLE_PERIODS * self.dist.period:
            return True
        # After pulldown, a frame may be shown only as a field of the frames on either side.
        is_unseen = all(
            COPY_RATIO * error(*pair) < error(pair[0], skipped) for pair in ((last_dist, last), (head, ref))
        )
        return not timing.explains_skipping(last, skipped) and (is_unseen or timing.has_equal_rates)

    def _pair(self, head: Fingerprint, position: int) -> AlignedPair:
        refs, last, timing, correction = self.ref.near(), self._last, self.timing, self._search.correction
        ref, following = refs[position], refs[position + 1] if position + 1 < len(refs) else None
        if self._is_on_time(head, refs, position):
            is_edit, is_off_rate = False, self._breaks_cadence(head, ref, following)
        else:
            is_next = last and (ref.index, head.index) == (last[0].index + 1, last[1].index + 1)
            is_off_rate = is_edit = not (is_next or timing.may_be_retimed(ref, head))
            is_sure = _is_plain([error(head, one) for one in refs], position)
            timing.follow_slip(ref, head, is_edit=is_edit, is_sure=is_sure)
        corrected = correction.of_reference(ref), correction.of_distorted(head)
        skipped = [self._skipped] if self._skipped and self._skipped.index == ref.index - 1 else []
        other_refs = [*refs[:position], *skipped, *refs[position + 1 :][:1]]
        beside = other_refs, [*(last or ())[1:], *self.dist.near()[1:]]
        frames = self.ref.frames[position], self.dist.pop()
        made = PairMade(*frames, (ref, head), corrected, beside, is_edit, is_off_rate, self._is_plain)
        misfit = self.log.note_pair(made)
        if is_edit:
            self._doubt.forget()
        if self.log.is_sound:
            self._doubt.note_pair(*corrected, misfit)
        if position:
            self.ref.pop()
        self._last = ref, head
        return AlignedPair(*frames, self.log.is_held, (ref, head))

    def unpaired_references(self) -> list[Frame]:
        """Return the reference's frames that have been read, and come after the last pair."""
        return list(self.ref.frames)[self._last is not None :]

    def close(self) -> None:
        self.ref.close()
        self.dist.close()
