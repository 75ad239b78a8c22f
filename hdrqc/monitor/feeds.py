"""A stream's two feeds, and what is known of how they line up."""

import math
import threading
from typing import NamedTuple

from hdrqc.align.finder import Finder, Lock, Progress
from hdrqc.export.alarms import Alarms
from hdrqc.findings import finding
from hdrqc.live.playback import Cursor
from hdrqc.live.receiver import Need, Receiver
from hdrqc.media.fit import Fit
from hdrqc.media.video import Video
from hdrqc.monitor.config import StreamConfig
from hdrqc.monitor.scoring import LONGEST_BACKLOG

DELAY_SLACK = 2.0
"""Seconds beyond max_delay that still pass: a delay is known no better than packets arrive."""
REWIND_SECONDS = 4.0
"""How far back scoring begins, once the feeds are aligned."""


class Start(NamedTuple):
    """Where to begin pairing."""

    time: float
    shift: float


class Feeds:
    def __init__(self, config: StreamConfig, dist: Receiver, ref: Receiver | None) -> None:
        self.config, self.dist, self.ref = config, dist, ref
        self.reach = config.max_delay + DELAY_SLACK
        self.finder = Finder(self.reach + 4)
        self.stopped = threading.Event()
        self.position = dist.time_before(0) if dist.frames else -math.inf
        """The stream's frames before this time have been read."""
        self.paired_until = self.position
        self.delay = 0.0
        """Seconds by which the stream trailed its reference, when last they were aligned."""
        self.is_aligned = False
        self._fit: tuple[object, Fit] | None = None
        self._errors_noted = {"stream": dist.last_error, "reference": ref.last_error if ref else 0.0}
        self.keep_since(-math.inf, -math.inf)

    def keep_since(self, dist_time: float, ref_time: float) -> None:
        seconds = LONGEST_BACKLOG + 5 + (self.reach if self.ref else 0)
        for role, receiver, since in (("dist", self.dist, dist_time), ("ref", self.ref, ref_time)):
            if receiver:
                receiver.needs[self, role] = Need(self.config.timeout, seconds, since)

    def release(self) -> None:
        for role, receiver in (("dist", self.dist), ("ref", self.ref)):
            if receiver:
                receiver.needs.pop((self, role), None)

    def needs_reference(self, settled: int) -> bool:
        """It is read even while the stream is down, so that any delay is found as soon as that is back."""
        return bool(self.ref and (settled < self.dist.frames or self.ref.is_up(self.config.timeout)))

    def videos(self, ref: Cursor, dist: Cursor, *, afresh: bool) -> tuple[Video, Video, Fit]:
        """Finding black bars takes a while, so they are remembered for as long as the takes last."""
        videos = Video("reference", ref, dist), Video("stream", dist, ref)
        key = ref.take.start, dist.take.start, [video.first.picture.size for video in videos]
        known = self._fit[1].crops if self._fit and self._fit[0] == key and not afresh else None
        self._fit = key, Fit(*videos, known)
        return *videos, self._fit[1]

    def look(self, progress: Progress = "read") -> Lock | None:
        assert self.ref
        in_step = self.ref.time_before(0) - self.dist.time_before(0)
        allowed = in_step - self.reach, in_step + self.reach
        return self.finder.look(allowed, in_step - self.delay, progress)

    def start_at(self, lock: Lock) -> Start | None:
        assert self.ref
        dist, ref = self.dist.take_at(lock.time), self.ref.take_at(lock.time + lock.shift)
        if not (dist and ref):
            return None
        frontier = min(dist.newest, ref.newest - lock.shift)
        earliest = max(
            dist.oldest, ref.oldest - lock.shift - 0.4 / dist.rate, min(self.paired_until, lock.time)
        )
        if earliest > frontier:
            return None
        start = max(earliest, min(frontier, lock.time + LONGEST_BACKLOG) - REWIND_SECONDS)
        self.finder.dist.forget_since(-math.inf)
        return Start(start, lock.shift)

    def note_errors(self, alarms: Alarms) -> None:
        for role, receiver in (("reference", self.ref), ("stream", self.dist)):
            if receiver and (latest := receiver.last_error) > self._errors_noted[role]:
                self._errors_noted[role] = latest
                alarms.note(finding("decode_error", f"The {role} has damaged data.", input=role))
