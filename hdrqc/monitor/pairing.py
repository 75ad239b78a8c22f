"""Reading a stream in step with its reference, as `compare` reads two files."""

from collections import deque
from collections.abc import Generator
from contextlib import ExitStack, closing
from dataclasses import replace
from statistics import median

from hdrqc.align.aligner import Aligner, Match
from hdrqc.align.finder import move_apart
from hdrqc.align.fingerprint import Print, error, is_blank
from hdrqc.export.ledger import Outcome
from hdrqc.findings import finding
from hdrqc.live.playback import Cursor
from hdrqc.monitor.feeds import REWIND_SECONDS, Feeds, Start
from hdrqc.monitor.scoring import LONGEST_BACKLOG, Scoring, Task

_NEAR_SECONDS = 0.5
"""How far the aligner looks. It has to wait for those frames, so further steps are left to the finder."""
_DOUBT_SECONDS = 1.0
_LOOK_SECONDS = 1.0
_GRACE_SECONDS = 60.0
"""Pairing begins with the frames that came during the search. It has this long to work them off."""


class Pairing:
    """Its tasks end with either feed's take, or when it is better to go on from `restart`."""

    def __init__(self, feeds: Feeds, scoring: Scoring, start: Start) -> None:
        self._feeds, self._scoring, self._start = feeds, scoring, start
        self.restart: Start | None = None
        self.jumped_to: int | None = None
        self._pairs: deque[tuple[Print, Print]] = deque()
        self._delays: deque[float] = deque(maxlen=31)
        self._doubt_since: float | None = None
        self._are_apart = False
        self._look_at = start.time + _LOOK_SECONDS
        self._slips = 0, 0
        self._first_backlog = 0.0

    def tasks(self) -> Generator[Task]:
        feeds, (start, shift) = self._feeds, self._start
        assert feeds.ref
        dist = feeds.dist.cursor(start - 1e-3, feeds.config.dist)
        take = feeds.ref.take_at(start + shift)
        ref = take and feeds.ref.cursor(max(start + shift - 0.5 / take.rate, take.start), feeds.config.ref)
        if not (ref and dist):
            return
        with ExitStack() as stack:
            for cursor in (ref, dist):
                stack.enter_context(closing(cursor)).spare = min(ref.backlog, dist.backlog)
            self._first_backlog = min(ref.backlog, dist.backlog, REWIND_SECONDS)
            ref_video, dist_video, fit = feeds.videos(ref, dist, afresh=False)
            aligner = stack.enter_context(
                closing(Aligner(ref_video, dist_video, "auto", _NEAR_SECONDS, shift))
            )
            for match in aligner:
                is_misshapen = match.reference and not fit.admits(match.reference, match.distorted)
                if feeds.stopped.is_set() or is_misshapen:
                    return
                ref.spare = dist.spare = min(ref.backlog, dist.backlog)
                notes = [*ref_video.signal_findings(), *dist_video.signal_findings()]
                yield replace(self._task(match, aligner, ref, dist), notes=notes)
                if self._must_restart(match, aligner, ref, dist):
                    return

    def _is_wrong(self, match: Match, aligner: Aligner, dist: Cursor) -> bool:
        """Whether this pair seems to show different pictures, or different moments."""
        ref_print, dist_print = match.prints
        assert ref_print
        pairs = self._pairs
        if is_blank(dist_print) and self._doubt_since is None:
            # An outage is damage, and says nothing of the delay.
            self._look_at = dist_print.time + 1.5 * _LOOK_SECONDS
            pairs.clear()
            return False
        if match.is_held or dist.take.is_damaged(dist_print.time):
            pairs.clear()
            self._are_apart = False
        else:
            pairs.append((dist_print, ref_print))
            while dist_print.time - pairs[0][0].time > _DOUBT_SECONDS:
                pairs.popleft()
            if match.distorted.index % 4 == 0 and dist_print.time - pairs[0][0].time > _DOUBT_SECONDS / 2:
                self._are_apart = move_apart([pair[0] for pair in pairs], [pair[1] for pair in pairs])
        return self._are_apart or not aligner.is_aligned

    def _task(self, match: Match, aligner: Aligner, ref: Cursor, dist: Cursor) -> Task:
        feeds, scoring = self._feeds, self._scoring
        reference, frame, is_held, (ref_print, dist_print) = match
        feeds.position = feeds.paired_until = frame.time + 1e-5
        feeds.keep_since(frame.time - 2 * REWIND_SECONDS, frame.time + aligner.shift - 2 * REWIND_SECONDS)
        feeds.note_errors(scoring.alarms)
        backlog = ref.least_spare
        excused = self._first_backlog * max(1 - (frame.time - self._start.time) / _GRACE_SECONDS, 0)
        can_afford = scoring.can_afford(backlog - 0.6 * excused)
        unmatched = Task(frame, dist.take, "unmatched", can_afford)
        feeds.finder.dist.add(dist_print, error(dist_print, ref_print) if ref_print else float("inf"))
        if not (reference and ref_print):
            return unmatched
        if ref_print.time != feeds.finder.ref.newest:
            feeds.finder.ref.add(ref_print)
        if ref.take.is_damaged(reference.time):
            return unmatched  # A score would blame the stream for it.

        is_wrong = self._is_wrong(match, aligner, dist)
        self._doubt_since = (self._doubt_since or frame.time) if is_wrong else None
        # A feed that is cut off lacks some of its last frames, which were to be sent later.
        is_cut_off = any(one.take.has_ended and one.backlog < 0.5 for one in (ref, dist))
        self._note_slips(aligner, is_wrong or is_cut_off or is_blank(dist_print))
        if self._doubt_since and frame.time - self._doubt_since >= _DOUBT_SECONDS:
            feeds.is_aligned = False
            scoring.window.clear()
            message = "The stream shows other pictures than its reference."
            scoring.alarms.note(finding("content_mismatch", message, input="stream"))
            return unmatched
        if not is_wrong:
            self._delays.append(ref.take.age(reference.time) - dist.take.age(frame.time))
            feeds.delay, feeds.is_aligned, feeds.finder.trusts_usual = median(self._delays), True, True
            scoring.alarms.withdraw("content_mismatch")
            scoring.offer_heavy(reference, frame, dist.take.rate, backlog)
        outcome: Outcome = "scored" if can_afford else "skipped"
        return Task(frame, dist.take, outcome, can_afford, reference, is_held, is_wrong)

    def _note_slips(self, aligner: Aligner, are_excused: bool) -> None:
        log, (dropped, repeated) = aligner.log, self._slips
        self._slips = log.dropped.count, log.repeated.count + log.held_still.count
        if self._slips[0] > dropped and not are_excused:
            message = "The stream drops frames of its reference."
            self._scoring.alarms.note(finding("frames_dropped", message, input="stream"))
        if self._slips[1] > repeated and not are_excused:
            message = "The stream repeats frames while its reference moves on."
            self._scoring.alarms.note(finding("frames_repeated", message, input="stream"))

    def _must_restart(self, match: Match, aligner: Aligner, ref: Cursor, dist: Cursor) -> bool:
        feeds, now = self._feeds, match.distorted.time
        if (backlog := ref.least_spare) > LONGEST_BACKLOG:
            self.restart = Start(dist.catch_up_time(backlog), aligner.shift)
            self.jumped_to = dist.take.index_at(self.restart.time)
        elif now > self._look_at:
            self._look_at = now + _LOOK_SECONDS
            lock = feeds.look()
            if lock and abs(lock.shift - aligner.shift) > 1.5 / min(ref.rate, dist.rate):
                self.restart = feeds.start_at(lock)
        return self.restart is not None
