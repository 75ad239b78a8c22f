"""Reading a stream in step with its reference, as `compare` reads two files."""

import math
from collections import deque
from collections.abc import Generator
from contextlib import ExitStack, closing
from statistics import median

import numpy as np

from hdrqc.align.aligner import AlignedPair, Aligner
from hdrqc.align.fingerprint import Fingerprint, error, is_blank
from hdrqc.align.live_offset import move_apart
from hdrqc.align.log import NO_SLIPS, Slips
from hdrqc.engine.overload import LONGEST_BACKLOG
from hdrqc.engine.steps import Pairing, Step, View
from hdrqc.exporter.live_sink import MISMATCH_SECONDS
from hdrqc.io.live.cursor import Cursor
from hdrqc.monitor.feeds import JUST_AFTER, REWIND_SECONDS, Feeds, Start

_NEAR_SECONDS = 0.5
"""How far the aligner looks. It has to wait for those frames, so further steps are left to the finder."""
_LOOK_SECONDS = 1.0
_GRACE_SECONDS, _GRACE_SHARE = 60.0, 0.6
"""Pairing begins with the frames that came during the search. This share of them is excused, fading out."""
_MOTION_STRIDE = 4
"""The two feeds' motion is compared on every fourth frame, which is soon enough and costs less."""
_CUT_OFF_SECONDS = 0.5
"""A feed that is cut off lacks some frames this near its end, which were to be sent later."""
_MOVED_FRAMES = 1.5
"""A delay that differs by more is a new one. The aligner itself follows a single frame."""


class PairReader:
    """Its steps end when either feed breaks off, or when it is better to go on from `restart`."""

    def __init__(self, feeds: Feeds, start: Start) -> None:
        self._feeds, self._start = feeds, start
        self.restart: Start | None = None
        self.jumped_to: int | None = None
        self._pairs: deque[tuple[Fingerprint, Fingerprint]] = deque()
        self._delays: deque[float] = deque(maxlen=31)
        self._doubt_since: float | None = None
        self._are_apart = False
        self._look_at = start.time + _LOOK_SECONDS
        self._reference_damaged_at, self._last_good = -math.inf, start.time
        self._strange_frames = 0
        """Frames since the last good pair that show neither their source nor a freeze."""

    def steps(self) -> Generator[Step]:
        feeds, (start, shift) = self._feeds, self._start
        assert feeds.ref
        dist = feeds.dist.cursor(start - 1e-3, feeds.config.dist)
        segment = feeds.ref.segment_at(start + shift)
        ref_start = max(start + shift - 0.5 / segment.rate, segment.start) if segment else None
        ref = None if ref_start is None else feeds.ref.cursor(ref_start, feeds.config.ref)
        if not (ref and dist):
            return
        with ExitStack() as stack:
            for cursor in (ref, dist):
                stack.enter_context(closing(cursor)).spare = min(ref.backlog, dist.backlog)
            first_grace = _GRACE_SHARE * min(ref.backlog, dist.backlog, REWIND_SECONDS)
            ref_video, dist_video, fit = feeds.videos(ref, dist, afresh=False)
            aligner = Aligner(
                ref_video, dist_video, "auto", _NEAR_SECONDS, shift, is_damaged=dist.segment.is_damaged
            )
            stack.callback(aligner.close)
            for match in aligner:
                frame = match.distorted
                if feeds.stopped.is_set() or (match.reference and not fit.admits(match.reference, frame)):
                    return
                ref.spare = dist.spare = min(ref.backlog, dist.backlog)
                feeds.position = feeds.paired_until = frame.time + JUST_AFTER
                keep_from = frame.time - 2 * REWIND_SECONDS
                feeds.keep_since(keep_from, keep_from + aligner.timing.shift)
                feeds.note_faults(ref_video, dist_video)
                feeds.sink.resolve("fitting")
                ref_fingerprint, fingerprint = match.fingerprints
                misfit = error(fingerprint, ref_fingerprint) if ref_fingerprint else math.inf
                feeds.finder.dist.add(fingerprint, misfit)
                pairing = self._pairing(match, aligner, ref, dist)
                reference = match.reference if pairing.is_certain or pairing is Pairing.DOUBTFUL else None
                grace = first_grace * max(1 - (frame.time - start) / _GRACE_SECONDS, 0)
                view = View(frame, match.reference, misfit if ref_fingerprint else 0.0)
                step = feeds.step(view, pairing, dist.segment, ref.least_spare)
                slips = self._slips(match, aligner, pairing, ref, dist)
                yield step._replace(reference=reference, grace=grace, slips=slips)
                if self._must_restart(frame.time, aligner, ref, dist):
                    return

    def _pairing(self, match: AlignedPair, aligner: Aligner, ref: Cursor, dist: Cursor) -> Pairing:
        """Decide how far the aligner's pair can be trusted, and learn the delay from it if it can."""
        feeds, ref_fingerprint, time = self._feeds, match.fingerprints[0], match.distorted.time
        if not (match.reference and ref_fingerprint):
            return Pairing.REFERENCE_DAMAGED
        if ref_fingerprint.time != feeds.finder.ref.newest:
            feeds.finder.ref.add(ref_fingerprint)
        if ref.segment.is_damaged(match.reference.time):
            return Pairing.REFERENCE_DAMAGED
        if self._is_wrong(match, aligner, dist):
            self._doubt_since = self._doubt_since or time
            return Pairing.UNRELATED if time - self._doubt_since >= MISMATCH_SECONDS else Pairing.DOUBTFUL
        self._doubt_since = None
        self._delays.append(ref.segment.age(match.reference.time) - dist.segment.age(time))
        feeds.delay, feeds.finder.trusts_usual = median(self._delays), True
        return Pairing.FROZEN if match.is_held else Pairing.MATCHED

    def _is_wrong(self, match: AlignedPair, aligner: Aligner, dist: Cursor) -> bool:
        """Whether this pair seems to show different pictures, or different moments."""
        ref_fingerprint, fingerprint = match.fingerprints
        assert ref_fingerprint
        pairs = self._pairs
        if is_blank(fingerprint) and self._doubt_since is None:
            # An outage is damage, and says nothing of the delay.
            self._look_at = fingerprint.time + 1.5 * _LOOK_SECONDS
            pairs.clear()
            return False
        if match.is_held or dist.segment.is_damaged(fingerprint.time):
            pairs.clear()
            self._are_apart = False
        else:
            pairs.append((fingerprint, ref_fingerprint))
            while fingerprint.time - pairs[0][0].time > MISMATCH_SECONDS:
                pairs.popleft()
            is_long_enough = fingerprint.time - pairs[0][0].time > MISMATCH_SECONDS / 2
            if match.distorted.index % _MOTION_STRIDE == 0 and is_long_enough:
                self._are_apart = move_apart([pair[0] for pair in pairs], [pair[1] for pair in pairs])
        return self._are_apart or not aligner.log.is_aligned

    def _slips(self, match: AlignedPair, aligner: Aligner, pairing: Pairing, *cursors: Cursor) -> Slips:
        """Return the faults of the pairing that the stream can be blamed for."""
        slips, frame, (ref, dist) = aligner.log.take_slips(), match.distorted, cursors
        if ref.segment.is_damaged(frame.time + aligner.timing.shift):
            self._reference_damaged_at = frame.time
        if aligner.log.is_sound and pairing is Pairing.MATCHED:
            self._last_good, self._strange_frames = frame.time, 0
        else:
            self._strange_frames += not match.is_held
        if slips is NO_SLIPS:
            return slips
        is_cut_off = any(one.segment.has_ended and one.backlog < _CUT_OFF_SECONDS for one in cursors)
        lasted = slips.damaged / dist.rate + slips.inserted + _CUT_OFF_SECONDS
        if is_cut_off or frame.time - self._reference_damaged_at < lasted:
            return NO_SLIPS
        is_unsure = self._doubt_since is not None or is_blank(match.fingerprints[1])
        return slips._replace(dropped=0, repeated=0) if is_unsure else slips

    def _note_jump(self, old_shift: float, new_shift: float, rate: float) -> None:
        """Report the programme that a change of delay has skipped, or what it has made room for."""
        history, start = self._feeds.finder.ref, self._last_good + old_shift
        if self._reference_damaged_at > self._last_good:
            return
        slots = np.flatnonzero((start < history.times) & (history.times <= self._last_good + new_shift))
        programme = sum(not is_blank(history[slot]) for slot in slots.tolist()) / max(slots.size, 1)
        inserted = min(old_shift - new_shift, self._strange_frames / rate)
        self._feeds.sink.note_slips(
            Slips(missing=programme * (new_shift - old_shift), inserted=max(inserted, 0))
        )

    def _must_restart(self, time: float, aligner: Aligner, ref: Cursor, dist: Cursor) -> bool:
        if (backlog := ref.least_spare) > LONGEST_BACKLOG:
            self.restart = Start(dist.catch_up_time(backlog), aligner.timing.shift)
            self.jumped_to = dist.segment.index_at(self.restart.time)
        elif time > self._look_at:
            self._look_at = time + _LOOK_SECONDS
            lock = self._feeds.look()
            if lock and abs(lock.shift - aligner.timing.shift) > _MOVED_FRAMES / min(ref.rate, dist.rate):
                self.restart = self._feeds.start_at(lock)
                is_on_the_same_clocks = self._feeds.segments_at(lock) == (ref.segment, dist.segment)
                if self.restart and is_on_the_same_clocks:
                    self._note_jump(aligner.timing.shift, lock.shift, dist.rate)
        return self.restart is not None
