"""A stream's two feeds, and what is known of how they line up."""

import math
import threading
from dataclasses import replace
from typing import NamedTuple

from hdrqc.align.live_offset import OffsetFinder, OffsetLock, SearchProgress
from hdrqc.engine.overload import LONGEST_BACKLOG
from hdrqc.engine.steps import Pairing, Step, View
from hdrqc.exporter.live_sink import LiveSink
from hdrqc.findings import finding
from hdrqc.io.live.cursor import Cursor
from hdrqc.io.live.receiver import Receiver
from hdrqc.io.live.recent import Retention
from hdrqc.io.live.segment import ContinuousSegment
from hdrqc.monitor.config import StreamConfig
from hdrqc.video.geometry_match import GeometryMatch
from hdrqc.video.video import Video

DELAY_SLACK = 2.0
"""Seconds beyond max_delay that still pass: a delay is known no better than packets arrive."""
REWIND_SECONDS = 4.0
"""How far back scoring begins, once the feeds are aligned."""
JUST_AFTER = 1e-5
"""Added to a frame's time, it gives a position from which the next frame is read."""
_REPLAY_SECONDS = REWIND_SECONDS + 1
"""A frame no older than this, that comes again after aligning, has been checked already."""
_SLOW_SECONDS = 0.5


class Start(NamedTuple):
    """Where to begin pairing."""

    time: float
    shift: float


class Feeds:
    def __init__(self, config: StreamConfig, dist: Receiver, ref: Receiver | None, sink: LiveSink) -> None:
        self.config, self.dist, self.ref, self.sink = config, dist, ref, sink
        self.reach = config.max_delay + DELAY_SLACK
        self.finder = OffsetFinder(self.reach + REWIND_SECONDS)
        self.stopped = threading.Event()
        self.position = dist.time_before(0) if dist.frames else -math.inf
        """The stream's frames before this time have been read."""
        self.paired_until = self.position
        self.delay = 0.0
        """Seconds by which the stream trailed its reference, when last they were aligned."""
        self.codec, self._newest_checked = "", -math.inf
        self._fit: tuple[object, GeometryMatch] | None = None
        self._receivers = {role: one for role, one in (("reference", ref), ("stream", dist)) if one}
        self._errors_noted = {role: one.last_error for role, one in self._receivers.items()}
        self.keep_since(-math.inf, -math.inf)

    def keep_since(self, dist_time: float, ref_time: float) -> None:
        """Tell the receivers that this stream needs no packets from before these times."""
        seconds = LONGEST_BACKLOG + _REPLAY_SECONDS + (self.reach if self.ref else 0)
        for role, receiver in self._receivers.items():
            since = dist_time if role == "stream" else ref_time
            receiver.needs[self, role] = Retention(self.config.timeout, seconds, since)

    def release(self) -> None:
        for role, receiver in self._receivers.items():
            receiver.needs.pop((self, role), None)

    def needs_reference(self, settled: int) -> bool:
        """Whether to read the reference: even while the stream is down, so that they pair at once later."""
        return bool(self.ref and (settled < self.dist.frames or self.ref.is_up(self.config.timeout)))

    def videos(self, ref: Cursor, dist: Cursor, *, afresh: bool) -> tuple[Video, Video, GeometryMatch]:
        """Return both videos, cropped to fit. Finding bars is slow, so they are kept unless `afresh`."""
        videos = Video("reference", ref, dist), Video("stream", dist, ref)
        key = ref.segment.start, dist.segment.start, [video.first.picture.size for video in videos]
        known = self._fit[1].crops if self._fit and self._fit[0] == key and not afresh else None
        self._fit = key, GeometryMatch(*videos, known, stretch=self.config.plan.settings.stretch)
        return *videos, self._fit[1]

    def look(self, progress: SearchProgress = "read") -> OffsetLock | None:
        """Return a shift at which the two feeds' recent fingerprints agree, if there is one within reach."""
        assert self.ref
        in_step = self.ref.time_before(0) - self.dist.time_before(0)
        allowed = in_step - self.reach, in_step + self.reach
        return self.finder.look(allowed, in_step - self.delay, progress)

    def segments_at(self, lock: OffsetLock) -> tuple[ContinuousSegment | None, ContinuousSegment | None]:
        """Return the reference's and the stream's segments in which a shift was found."""
        assert self.ref
        return self.ref.segment_at(lock.time + lock.shift), self.dist.segment_at(lock.time)

    def start_at(self, lock: OffsetLock) -> Start | None:
        """Return the earliest useful place to pair from at this shift, if both feeds still hold one."""
        ref, dist = self.segments_at(lock)
        if not (dist and ref):
            return None
        frontier = min(dist.newest, ref.newest - lock.shift)
        oldest = max(dist.oldest, ref.oldest - lock.shift - 0.4 / dist.rate)
        earliest = max(oldest, min(self.paired_until, lock.time))
        if earliest > frontier:
            return None
        start = max(earliest, min(frontier, lock.time + LONGEST_BACKLOG) - REWIND_SECONDS)
        self.finder.dist.forget_since(-math.inf)
        return Start(start, lock.shift)

    def step(self, view: View, pairing: Pairing, segment: ContinuousSegment, backlog: float) -> Step:
        """Return the pipeline's step for a frame of the stream, as yet without a reference frame."""
        frame = view.distorted
        # Copies, which leave behind the light that will be made from the frames.
        view = View(replace(frame), view.reference and replace(view.reference), view.misfit)
        is_repeat = self._newest_checked - _REPLAY_SECONDS < frame.time <= self._newest_checked
        if not is_repeat:
            self._newest_checked, self.codec = frame.time, segment.info.codec
        arrived = self.sink.clock.monotonic() - segment.age(frame.time)
        return Step(
            frame,
            None,
            pairing,
            segment.rate,
            is_repeat=is_repeat,
            arrived=arrived,
            backlog=backlog,
            view=view,
        )

    def note_faults(self, *videos: Video) -> None:
        """Raise the alarms for what the receivers have met, and for the tags of these videos."""
        for role, receiver in self._receivers.items():
            if (speed := receiver.slow_speed(self.config.timeout)) is not None:
                message = (
                    f"The {role} comes at {speed:.0%} of real time, and so falls ever further behind; "
                    "look for an overloaded encoder, or a link that is too slow."
                )
                slow = finding(
                    "feed_slow", message, input=role, measured=round(100 * (1 - speed), 1), unit="%"
                )
                self.sink.alarms.note(slow, hold=_SLOW_SECONDS)
            if (latest := receiver.last_error) > self._errors_noted[role]:
                self._errors_noted[role] = latest
                self.sink.alarms.note(finding("decode_error", f"The {role} has damaged data.", input=role))
        for video in videos:
            for one in video.signal_findings():
                self.sink.alarms.note(one, hold=_REPLAY_SECONDS)
