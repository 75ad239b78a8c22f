"""Reading a stream that is not paired: checking its frames, and looking for its place in the reference."""

import math
from collections.abc import Generator

from hdrqc.align.fingerprint import fingerprint
from hdrqc.align.live_offset import SearchProgress
from hdrqc.engine.overload import LONGEST_BACKLOG
from hdrqc.engine.steps import Pairing, Step, View
from hdrqc.errors import InputError
from hdrqc.findings import finding
from hdrqc.io.live.cursor import Cursor
from hdrqc.monitor.feeds import JUST_AFTER, REWIND_SECONDS, Feeds, Start
from hdrqc.video.frame import Frame
from hdrqc.video.video import Video

_POLL_SECONDS = 0.03
_LOOK_SECONDS = 0.4
_LIKELY_SECONDS = 3.0
"""Reading begins this far before the likely place in the reference."""
_TRIAL_SECONDS = 1.3
"""The likely place gets this long to match. After that, all that is kept of the reference is read."""
_REFIT_SECONDS = 5.0
_PATIENT_SECONDS = 0.2
"""How long to wait for a frame of the stream when there is nothing else to do."""
_REFERENCE_BURST = 4
"""Frames of the reference read for each of the stream, since it may be faster, or have further to go."""


def _is_ready(cursor: Cursor, timeout: float = 0) -> bool | None:
    """Return whether a frame comes within `timeout` seconds, or None if the frames have ended."""
    try:
        return True if cursor.peek(timeout) else None
    except TimeoutError:
        return False


class DelaySearch:
    """Its steps end when the feeds are aligned, which sets `start`, or when there is nothing to read."""

    def __init__(self, feeds: Feeds) -> None:
        self._feeds, self._sink, self._now = feeds, feeds.sink, feeds.sink.clock.monotonic
        self.start: Start | None = None
        self.jumped_to: int | None = None
        self._ref: Cursor | None = None
        self._dist: Cursor | None = None
        self._ref_video: Video | None = None
        self._dist_video: Video | None = None
        self._ref_form: object = None
        self._newest_reference: Frame | None = None
        self._is_fitted = False
        self._refit_at = self._look_at = 0.0
        self._has_news = False
        self._least_backlog = math.inf
        self._both_since: float | None = None
        self._ref_position = feeds.finder.ref.newest + JUST_AFTER
        self._has_gap = False
        self._trial_ends = math.inf
        likely = self._ref_time(max(feeds.delay, 0) + _LIKELY_SECONDS) if feeds.ref else -math.inf
        if feeds.ref and self._ref_position < likely and feeds.dist.is_up(feeds.config.timeout):
            oldest = feeds.ref.segment_at(self._ref_position)
            self._ref_position, self._has_gap = likely, bool(oldest and oldest.oldest < likely - 1)

    def _ref_time(self, delay: float) -> float:
        """Return the reference's time for the stream's next frame, if this were their delay."""
        feeds = self._feeds
        assert feeds.ref
        segment = feeds.dist.segment_at(feeds.position)
        age = segment.age(max(feeds.position, segment.oldest)) if segment else 0
        return feeds.ref.time_before(delay + age)

    def _open(self) -> None:
        feeds, config = self._feeds, self._feeds.config
        if self._dist is None and (cursor := feeds.dist.cursor(feeds.position, config.dist)):
            self._dist, self._least_backlog = cursor, math.inf if feeds.ref else 0
        if feeds.ref and self._ref is None:
            self._ref = feeds.ref.cursor(self._ref_position, config.ref)
        ref, dist = self._ref, self._dist
        is_due = not self._is_fitted and self._now() > self._refit_at
        if is_due and ref and dist and _is_ready(ref) and _is_ready(dist, _PATIENT_SECONDS):
            try:
                self._ref_video, self._dist_video, _ = feeds.videos(ref, dist, afresh=True)
                self._is_fitted = True
            except InputError as error:
                self._sink.fail("fitting", error)
                self._refit_at = self._now() + _REFIT_SECONDS
        if self._is_fitted:
            self._sink.resolve("fitting")
        if dist and not self._dist_video and _is_ready(dist):
            self._dist_video = Video("stream", dist, ref if ref and _is_ready(ref) else None)
        if ref and not dist and not self._ref_video and _is_ready(ref):
            self._ref_video = Video("reference", ref)

    def _drop_ref(self, position: float) -> None:
        if self._ref:
            self._ref.close()
        self._ref, self._ref_video, self._is_fitted, self._ref_position = None, None, False, position
        self._newest_reference = None

    def _drop_dist(self, position: float) -> None:
        if self._dist:
            self._dist.close()
        self._dist, self._dist_video, self._is_fitted, self._feeds.position = None, None, False, position

    def _add_reference(self, frame: Frame) -> None:
        form = frame.picture.size, frame.signal
        if form != (self._ref_form or form):
            # Fitting has cropped it, or settled its signal, so its older fingerprints are no use.
            self._has_gap, self._trial_ends = True, math.inf
        self._ref_form, self._newest_reference = form, frame
        self._feeds.finder.ref.add(fingerprint(frame))

    def _read_reference(self) -> bool:
        """Fingerprint the next few frames of the reference, and return whether there were any."""
        has_read = False
        for _ in range(_REFERENCE_BURST):
            patience = _POLL_SECONDS if self._ref and self._ref.backlog > 1 else 0
            if self._ref is None or (is_ready := _is_ready(self._ref, patience)) is False:
                break
            if is_ready is None:
                self._drop_ref(self._ref.resume_at)
                self._look_at = 0
            elif self._ref_video:
                self._add_reference(next(self._ref_video))
                has_read = self._has_news = True
            elif self._now() < self._refit_at:
                next(self._ref)  # It does not fit, but must not fall behind.
        return has_read

    def _read_stream(self, timeout: float) -> Step | None:
        feeds, cursor = self._feeds, self._dist
        if cursor is None:
            feeds.stopped.wait(timeout)
            return None
        if (is_ready := _is_ready(cursor, timeout)) is None:
            self._drop_dist(cursor.resume_at)
            self._look_at = 0
        if not (is_ready and self._dist_video):
            return None
        frame = next(self._dist_video)
        feeds.position = frame.time + JUST_AFTER
        if feeds.ref:
            feeds.finder.dist.add(fingerprint(frame))
            self._has_news = True
        else:
            feeds.keep_since(frame.time, math.inf)
        # A stream that led its reference begins with a backlog, which is no sign of overload.
        self._least_backlog = min(self._least_backlog, cursor.backlog)
        feeds.note_faults(self._dist_video)
        if cursor.backlog > self._least_backlog + LONGEST_BACKLOG:
            self._drop_dist(cursor.catch_up_time(cursor.backlog))
            self.jumped_to = cursor.segment.index_at(feeds.position)
        pairing = Pairing.SEARCHING if feeds.ref else Pairing.NO_REFERENCE
        # Damage is flagged some frames early, so of the damaged frames the last is the surest to show it.
        misfit = frame.time if not feeds.ref and cursor.segment.is_damaged(frame.time) else 0.0
        return feeds.step(
            View(frame, self._newest_reference, misfit), pairing, cursor.segment, cursor.backlog
        )

    def _look(self) -> None:
        feeds, now, timeout = self._feeds, self._now(), self._feeds.config.timeout
        assert feeds.ref
        are_up = feeds.ref.is_up(timeout) and feeds.dist.is_up(timeout)
        self._both_since = (self._both_since or now) if are_up else None
        waited = now - (self._both_since or now)
        if are_up and feeds.finder.ref.newest > self._ref_time(max(feeds.delay, 0) + 1):
            self._trial_ends = min(self._trial_ends, now + _TRIAL_SECONDS)
        if self._has_gap and (now > self._trial_ends or waited > LONGEST_BACKLOG):
            self._has_gap = False
            self._drop_ref(self._ref_time(feeds.reach))
        # Under overload, the frames that match may have come and not yet been read.
        unread = max((cursor.backlog for cursor in (self._ref, self._dist) if cursor), default=0)
        has_read_all = waited > feeds.reach + 1 + unread and not self._has_gap
        if self._has_news and now > self._look_at:
            self._has_news, self._look_at = False, now + _LOOK_SECONDS
            read_until = feeds.finder.ref.newest
            is_behind = self._ref and read_until < min(self._ref_time(1), self._ref.segment.newest)
            progress: SearchProgress = "reading" if self._has_gap or is_behind else "read"
            lock = feeds.look("complete" if has_read_all else progress) if now > self._refit_at else None
            self.start = lock and feeds.start_at(lock)
        if has_read_all and not self.start:
            message = f"The stream matches nothing in its reference within {feeds.config.max_delay:g} s."
            self._sink.alarms.note(finding("content_mismatch", message, input="stream"))

    def steps(self) -> Generator[Step | None]:
        """Yield a step for each frame of the stream, and None while waiting for one."""
        feeds, counters = self._feeds, self._sink.counters
        try:
            while not (feeds.stopped.is_set() or self.start or self.jumped_to is not None):
                self._open()
                is_idle = self._dist is None
                if is_idle and not feeds.needs_reference(counters.next):
                    return
                has_read = self._read_reference()
                yield self._read_stream(0 if has_read else _POLL_SECONDS if feeds.ref else _PATIENT_SECONDS)
                if feeds.ref:
                    self._look()
                    counters.expire(feeds.dist.frames, feeds.reach + REWIND_SECONDS)
                if is_idle and not feeds.dist.is_up(feeds.config.timeout):
                    self._sink.reset()
                feeds.note_faults()
                self._sink.publish()
        finally:
            self._drop_ref(self._ref_position)
            self._drop_dist(feeds.position)
