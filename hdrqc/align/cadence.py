"""Telling dropped and repeated frames from a change of frame rate. It has no say in the pairing."""

from hdrqc.align.fingerprint import COPY_RATIO, IDENTICAL, VISIBLE_MOTION, Fingerprint, error
from hdrqc.align.log import PairingLog
from hdrqc.align.window import FrameWindow
from hdrqc.video.frame import TIME_SLACK

_SAME_PERIOD = 1.02  # A source frame that lasts longer than this many periods may rightly be shown twice.
_HOLE_PERIODS = 1.6  # A gap between timestamps this long is nearer to two periods than jitter explains.


def _is_copy(skipped: Fingerprint, last: Fingerprint, following: Fingerprint) -> bool:
    """Whether a reference frame only doubles a neighbour, as in a constant-rate copy."""
    to_last, to_next = error(skipped, last), error(skipped, following)
    return COPY_RATIO * min(to_last, to_next) < max(to_last, to_next) or max(to_last, to_next) < IDENTICAL


class CadenceTracker:
    """Logs the reference frames that were skipped, or shown twice, between one pair and the next."""

    def __init__(self, ref: FrameWindow, dist: FrameWindow, log: PairingLog) -> None:
        self._ref, self._dist, self._log = ref, dist, log
        self._last: tuple[Fingerprint, Fingerprint] | None = None
        """The reference and distorted fingerprints of the last pair."""
        self._passed: Fingerprint | None = None
        """The reference frame that was last released."""
        self._passed_a_new_picture = False
        self._shift_changed = False

    def note_new_shift(self) -> None:
        self._shift_changed = True

    def note_passed(self, passed: Fingerprint, following: Fingerprint) -> None:
        if self._last and passed.index > self._last[0].index:
            self._passed_a_new_picture |= not _is_copy(passed, self._last[0], following)
        self._passed = passed

    def note_pair(self, position: int, head: Fingerprint) -> None:
        """Log any drop or repeat before the pair of `head` and the reference frame at `position`."""
        if self._last:
            self._log_step(position, head, *self._last)
        self._last = self._ref.near()[position], head
        self._shift_changed = self._passed_a_new_picture = False

    def _log_step(self, position: int, head: Fingerprint, last: Fingerprint, last_dist: Fingerprint) -> None:
        refs, period = self._ref.near(), self._dist.period
        ref = refs[position]
        if ref is last:
            on_show = refs[position + 1].time - ref.time if position + 1 < len(refs) else self._ref.period
            if self._shift_changed or on_show < _SAME_PERIOD * period + TIME_SLACK:
                self._log.repeated.add(range(head.index, head.index + 1), self._dist.frames[0].time)
        elif ref.index > last.index + 1:
            skipped = refs[position - 1] if position else self._passed or ref
            has_hole = head.time - last_dist.time > _HOLE_PERIODS * period
            is_off_rate = self._shift_changed or has_hole or skipped.time - last.time > period - TIME_SLACK
            only_copies = not self._passed_a_new_picture and _is_copy(skipped, last, ref)
            is_static = error(last, ref) < (IDENTICAL if error(last, skipped) < IDENTICAL else VISIBLE_MOTION)
            if is_off_rate and (is_static or self._shift_changed or not only_copies):
                frames, time = range(last.index + 1, ref.index), self._ref.frames[max(position - 1, 0)].time
                self._log.dropped.add(frames, time, time - (len(frames) - 1) * self._ref.period)
