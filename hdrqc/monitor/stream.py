"""Watching one stream beside its reference."""

import random
import threading
import time
from collections.abc import Iterator
from contextlib import closing

from hdrqc.align.aligner import Aligner
from hdrqc.engine.sampling import LONGEST_GAPS, Sampler
from hdrqc.engine.scorer import Job, Scorer
from hdrqc.errors import HdrqcError
from hdrqc.media.fit import Fit
from hdrqc.media.source import Source
from hdrqc.media.video import Video
from hdrqc.monitor.config import StreamConfig
from hdrqc.monitor.connection import Connection, log
from hdrqc.monitor.gauges import OUTCOMES, Status
from hdrqc.monitor.window import Window
from hdrqc.threads import spawn

_POLL_SECONDS = 0.05
_JOIN_SECONDS = 5.0
"""How long one feed waits for the other to open. Feeds join at keyframes, so it adds to their delay."""
_EASY_BACKLOG = 4.0
"""Seconds behind at which frames begin to be skipped. At twice that, all are."""
_PAUSE_AFTER_ERROR = 5.0


class Stream:
    def __init__(self, config: StreamConfig) -> None:
        self._config = config
        self._window = Window(config.plan.metrics, config.window, LONGEST_GAPS[config.plan.sample])
        self._frames = dict.fromkeys(OUTCOMES, 0)
        self._aligner: Aligner | None = None
        self._stopped = threading.Event()
        self._last_problem = ""
        self._random = random.Random(config.plan.settings.seed)
        reading = config.plan.reading(timeout=config.timeout, live=True)
        self._dist = Connection(config.name, config.url, config.dist, reading)
        self._ref = None
        if config.reference:
            self._ref = Connection(f"{config.name} (reference)", config.reference, config.ref, reading)
        self._connections = [self._dist, self._ref] if self._ref else [self._dist]
        self._watching = spawn("watch", self._watch)

    def status(self) -> Status:
        is_up, aligner = self._dist.is_up, self._aligner
        is_aligned = bool(is_up and self._ref.is_up and aligner and aligner.is_aligned) if self._ref else None
        scores = list(self._window.pooled(time.monotonic())) if is_up else []
        return Status(self._config.name, is_up, is_aligned, dict(self._frames), scores)

    def _watch(self) -> None:
        rest_until = 0.0
        while not self._stopped.is_set():
            try:
                ref, dist = self._ref and self._ref.source, self._dist.source
                if ref and dist and time.monotonic() > rest_until:
                    self._score(ref, dist)
                elif not any([self._pass_over(connection) for connection in self._connections]):  # noqa: C419
                    self._stopped.wait(_POLL_SECONDS)
            except Exception as error:
                self._report(error)
                rest_until = time.monotonic() + _PAUSE_AFTER_ERROR

    def _report(self, error: Exception) -> None:
        if str(error) != self._last_problem and not self._stopped.is_set():
            log.error("%s: %s", self._config.name, error, exc_info=not isinstance(error, HdrqcError))
        self._last_problem = str(error)

    def _pass_over(self, connection: Connection) -> bool:
        """Take a frame, if one is ready, from a feed that has nothing to be compared with."""
        source = connection.source
        if source is None or (self._ref and time.monotonic() < connection.opened_at + _JOIN_SECONDS):
            return False
        if connection.backlog > self._longest_backlog:
            self._start_afresh(connection)
            return False
        if _has_ended(source):
            connection.drop()
        elif source.has_frame_ready:
            source.release(next(source).mark)
            self._frames["unmatched" if self._ref else "skipped"] += connection is self._dist
            return True
        return False

    @property
    def _longest_backlog(self) -> float:
        return 2 * (self._config.max_delay + _JOIN_SECONDS + _EASY_BACKLOG)

    def _start_afresh(self, connection: Connection) -> None:
        log.warning("%s: decoding cannot keep up, so the frames that wait are skipped", self._config.name)
        if connection is self._dist and connection.source and connection.source.tape:
            self._frames["skipped"] += connection.source.tape.waiting
        connection.drop()

    def _score(self, ref: Source, dist: Source) -> None:
        """Score until either feed ends."""
        plan = self._config.plan
        try:
            if _has_ended(ref) or _has_ended(dist):
                return
            videos = Video("reference", ref, dist), Video("distorted", dist, ref)
            fit = Fit(*videos)
            with closing(Aligner(*videos, "auto", self._config.max_delay + _JOIN_SECONDS)) as aligner:
                self._aligner = aligner
                try:
                    for scores in Scorer(plan.metrics, plan.display).score_all(
                        self._jobs(aligner, fit), plan.threads
                    ):
                        self._window.add(scores, time.monotonic())
                        self._frames["scored"] += 1
                finally:
                    self._aligner = None
                    self._frames["unmatched"] += aligner.unpaired()[1]
                    self._window.clear()
        finally:
            for connection in self._connections:
                if connection.source and _has_ended(connection.source):
                    connection.drop()
                elif connection.backlog > self._longest_backlog:
                    self._start_afresh(connection)

    def _jobs(self, aligner: Aligner, fit: Fit) -> Iterator[Job]:
        sampler = Sampler(self._config.plan.sample, self._config.plan.settings.seed)
        for reference, distorted in aligner:
            backlogs = [connection.backlog for connection in self._connections]
            # One feed always waits for the other. Only when both wait are we the cause.
            excess = min(backlogs) / _EASY_BACKLOG - 1
            if reference is None or not aligner.is_aligned or not fit.admits(reference, distorted):
                self._frames["unmatched"] += 1
            elif self._random.random() < excess:  # At random, since a stride could lock onto the GOP.
                self._frames["skipped"] += 1
            else:
                yield Job(reference, distorted, sampler.takes(distorted))
            if max(backlogs) > self._longest_backlog:
                return

    def stop(self) -> None:
        self._stopped.set()
        for connection in self._connections:
            connection.stop()


def _has_ended(source: Source) -> bool:
    try:
        return source.peek(0) is None
    except TimeoutError:
        return False
    except HdrqcError as error:
        log.error("%s", error)
        return True
