"""Watching one stream: searching for its place in the reference, pairing from there, and searching again."""

import time
from contextlib import closing

from hdrqc.errors import HdrqcError
from hdrqc.export.gauges import Status
from hdrqc.export.log import log
from hdrqc.live.receiver import Receiver
from hdrqc.monitor.config import StreamConfig
from hdrqc.monitor.feeds import Feeds, Start
from hdrqc.monitor.pairing import Pairing
from hdrqc.monitor.scoring import Scoring
from hdrqc.monitor.search import Search
from hdrqc.threads import spawn, work_in_background

_IDLE_SECONDS = 0.05
_PAUSE_AFTER_ERROR = 2.0


class Stream:
    def __init__(self, config: StreamConfig, dist: Receiver, ref: Receiver | None) -> None:
        self.config = config
        self._feeds = Feeds(config, dist, ref)
        self._scoring = Scoring(config, dist.frames)
        self._last_problem = ""
        self._earlier = dist.reconnects, dist.corrupt_packets

    def take_over_from(self, old: "Stream") -> None:
        """New settings for the same feeds leave their delay as it was."""
        if old.config.addresses == self.config.addresses:
            self._feeds.delay = old._feeds.delay
            self._feeds.finder.trusts_usual = old._feeds.finder.trusts_usual

    def start(self) -> None:
        spawn("watch", self._watch)

    def stop(self) -> None:
        self._feeds.stopped.set()

    def _watch(self) -> None:
        work_in_background()
        feeds, start = self._feeds, None
        while not feeds.stopped.is_set():
            try:
                start = self._pair(start) if start else self._search()
            except Exception as error:
                start, feeds.is_aligned = None, False
                self._report(error)
                feeds.stopped.wait(_PAUSE_AFTER_ERROR)
                feeds.position = feeds.paired_until = feeds.dist.time_before(0)
                self._scoring.ledger.settle(feeds.dist.frames, "unmatched")
        feeds.release()
        self._scoring.close()

    def _report(self, error: Exception) -> None:
        problem = str(error) if isinstance(error, HdrqcError) else f"unexpected {error!r}"
        if problem != self._last_problem:
            self._last_problem = problem
            log("error", "stream_error", problem, stream=self.config.name)

    def _search(self) -> Start | None:
        feeds, scoring = self._feeds, self._scoring
        feeds.is_aligned = False
        if not (feeds.dist.take_at(feeds.position) or feeds.needs_reference(scoring.ledger.next)):
            if not feeds.dist.is_up(self.config.timeout):
                scoring.forget()
                scoring.ledger.expire(feeds.dist.frames, self.config.timeout)
            feeds.keep_since(feeds.position, -float("inf"))
            feeds.stopped.wait(_IDLE_SECONDS)
            return None
        feeds.keep_since(feeds.paired_until, -float("inf"))
        search = Search(feeds, scoring, self._report)
        with closing(search.tasks()) as tasks:
            scoring.run(tasks)
        if search.jumped_to is not None:
            scoring.ledger.settle(search.jumped_to, "skipped")
        if search.start:
            self._last_problem = ""
            log("info", "aligned", "The stream is aligned with its reference.", stream=self.config.name)
        return search.start

    def _pair(self, start: Start) -> Start | None:
        pairing = Pairing(self._feeds, self._scoring, start)
        with closing(pairing.tasks()) as tasks:
            self._scoring.run(tasks)
        if pairing.jumped_to is not None:
            self._scoring.ledger.settle(pairing.jumped_to, "skipped")
        elif pairing.restart:
            self._scoring.window.clear()  # Its last scores were of the wrong pairs.
            log("info", "aligned", "The stream's delay has changed.", stream=self.config.name)
        return pairing.restart

    def status(self) -> Status:
        config, feeds, scoring, now = self.config, self._feeds, self._scoring, time.monotonic()
        dist, ref = feeds.dist, feeds.ref
        status = Status(config.name, dist.is_up(config.timeout), dict(scoring.ledger.counts))
        status.reconnects = dist.reconnects - self._earlier[0]
        status.corrupt_packets = dist.corrupt_packets - self._earlier[1]
        if dist.last_frame > 0:
            status.last_frame = time.time() - (now - dist.last_frame)
        if ref:
            status.is_reference_up = ref.is_up(config.timeout)
            # A reference that has ended may still have frames waiting for a stream that trails it.
            is_pairing = now - scoring.scored_at < config.timeout
            status.is_aligned = status.is_up and feeds.is_aligned and (is_pairing or status.is_reference_up)
            if status.is_aligned:
                status.delay = feeds.delay
            if status.is_aligned or (status.is_up and is_pairing):
                status.scores = list(scoring.window.pooled(now))
                status.requirements = scoring.window.judge(config.plan.requirements, now)
        if status.is_up and scoring.info and now - scoring.checked_at < config.timeout + config.window:
            status.info, status.lag = scoring.info, scoring.lag + now - scoring.checked_at
            status.messages = failing = scoring.alarms.failing
            status.checks = {id: id in failing for id in scoring.alarms.ids}
            peaks, averages = scoring.light.columns(now)
            if peaks.size:
                status.max_cll, status.max_fall = float(peaks.max()), float(averages.max())
        return status
