"""Telling dropped and repeated frames from a change of frame rate. It has no say in the pairing."""

from hdrqc.align.feed import Feed
from hdrqc.align.fingerprint import EXACT, VISIBLE_MOTION, Print, error
from hdrqc.align.log import PairingLog
from hdrqc.media.frame import TIME_SLACK


def _is_copy(skipped: Print, last: Print, following: Print) -> bool:
    """Whether a reference frame only doubles a neighbour, as in a constant-rate copy."""
    to_last, to_next = error(skipped, last), error(skipped, following)
    return 10 * min(to_last, to_next) < max(to_last, to_next) or max(to_last, to_next) < 2 * EXACT


class Steps:
    """It is told what happens between one pair and the next, and logs frames skipped or shown twice."""

    def __init__(self, ref: Feed, dist: Feed, log: PairingLog) -> None:
        self._ref, self._dist, self._log = ref, dist, log
        self._last: tuple[Print, Print] | None = None
        """The reference's print and the other's, of the last pair."""
        self._passed: Print | None = None
        """The reference frame that was last let go."""
        self._passed_a_new_picture = False
        self._shift_changed = False

    def note_new_shift(self) -> None:
        self._shift_changed = True

    def note_passed(self, passed: Print, following: Print) -> None:
        if self._last and passed.index > self._last[0].index:
            self._passed_a_new_picture |= not _is_copy(passed, self._last[0], following)
        self._passed = passed

    def note_pair(self, position: int, head: Print) -> None:
        """`head` is the distorted feed's oldest frame, and `position` its source's place in the reference."""
        if self._last:
            self._log_step(position, head, *self._last)
        self._last = self._ref.near()[position], head
        self._shift_changed = self._passed_a_new_picture = False

    def _log_step(self, position: int, head: Print, last: Print, last_dist: Print) -> None:
        refs, period = self._ref.near(), self._dist.period
        ref = refs[position]
        if ref is last:
            on_show = refs[position + 1].time - ref.time if position + 1 < len(refs) else self._ref.period
            if self._shift_changed or on_show < 1.02 * period + TIME_SLACK:
                self._log.repeated.add(range(head.index, head.index + 1), self._dist.frame(0).time)
        elif ref.index > last.index + 1:
            skipped = refs[position - 1] if position else self._passed or ref
            has_hole = head.time - last_dist.time > 1.6 * period
            is_off_rate = self._shift_changed or has_hole or skipped.time - last.time > period - TIME_SLACK
            only_copies = not self._passed_a_new_picture and _is_copy(skipped, last, ref)
            is_static = error(last, ref) < (2 * EXACT if error(last, skipped) < 2 * EXACT else VISIBLE_MOTION)
            if is_off_rate and (is_static or self._shift_changed or not only_copies):
                frames, time = range(last.index + 1, ref.index), self._ref.frame(max(position - 1, 0)).time
                self._log.dropped.add(frames, time, time - (len(frames) - 1) * self._ref.period)
