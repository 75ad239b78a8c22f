"""`--workers N`: sharing the streams among child processes, and starting any again that dies."""

import math
import os
import signal
import socket
import subprocess
import sys
import threading
import time
from collections.abc import Iterable, Iterator
from contextlib import suppress
from multiprocessing.connection import Connection
from typing import Any, NamedTuple

from prometheus_client import ProcessCollector
from prometheus_client.core import CounterMetricFamily, GaugeMetricFamily, Metric
from prometheus_client.registry import Collector

from hdrqc.clock import HEARTBEAT
from hdrqc.errors import cause_of
from hdrqc.exporter.incident_store import IncidentStore
from hdrqc.exporter.log import log
from hdrqc.exporter.status import Status
from hdrqc.monitor.shards import balanced
from hdrqc.monitor.watchers import Assignment
from hdrqc.threads import spawn

REPORT_SECONDS = 0.5
_STALE_SECONDS, _HUNG_SECONDS = 5.0, 60.0
"""A worker's gauges are absent once its last report is this old, and it is killed once it is this old."""
_FIRST_PAUSE, _LONGEST_PAUSE = 0.5, 30.0
_EXIT_SECONDS = 3.0


class Report(NamedTuple):
    time: float
    """By the monotonic clock, which all processes share."""
    is_ready: bool
    statuses: list[Status]


_NO_REPORT = Report(-math.inf, False, [])


def _ending(status: int) -> str:
    with suppress(ValueError):
        return f"was ended by {signal.Signals(-status).name}"
    return f"ended with status {status}"


class _Worker:
    """One child process at a time, and the thread that attends to it."""

    def __init__(self, number: int, store: IncidentStore, stopped: threading.Event) -> None:
        self.number, self._store, self._stopped = number, store, stopped
        self.assignment = Assignment([], False)
        self.report, self.restarts = _NO_REPORT, 0
        self.process: subprocess.Popen[bytes] | None = None
        self._connection: Connection[Any, Any] | None = None
        self._sending = threading.RLock()
        self._has_begun = False

    @property
    def is_up(self) -> bool:
        return time.monotonic() - self.report.time < _STALE_SECONDS

    def assign(self, assignment: Assignment) -> None:
        with self._sending, suppress(OSError):  # If it has just died, the next gets the assignment.
            self.assignment = assignment
            if self._connection:
                self._connection.send(assignment)
        if not self._has_begun:
            self._has_begun = True
            spawn("worker", self._attend)

    def _launch(self) -> "Connection[Any, Any]":
        ours, theirs = socket.socketpair()
        with ours, theirs, self._sending:
            self.process = subprocess.Popen(
                [sys.executable, "-P", "-m", "hdrqc.monitor.worker", str(theirs.fileno())],
                stdin=subprocess.DEVNULL,
                pass_fds=[theirs.fileno()],
                env=os.environ | {"PYTHONPATH": os.pathsep.join(sys.path)},
                start_new_session=True,  # Ctrl-C and SIGHUP are for the monitor alone.
            )
            self._connection = Connection(ours.detach())
            return self._connection

    def _listen(self, connection: "Connection[Any, Any]") -> None:
        """Take the worker's messages until it dies or hangs."""
        with suppress(EOFError, OSError):
            while connection.poll(_HUNG_SECONDS) or HEARTBEAT.has_just_resumed:
                if isinstance(message := connection.recv(), Report):
                    self.report = message
                else:
                    self._store.take(message)

    def _run_once(self) -> str:
        """Run a process to its end, and return what became of it."""
        try:
            connection = self._launch()
        except OSError as error:
            return f"cannot be started: {cause_of(error)}"
        assert self.process
        with self._sending:
            self.assign(self.assignment)
        try:
            self._listen(connection)
        except Exception as error:
            log("error", "worker_failed", f"A worker's message cannot be read: {error!r}")
        streams, self.report = {status.name for status in self.report.statuses}, _NO_REPORT
        with suppress(ProcessLookupError):
            os.killpg(self.process.pid, signal.SIGKILL)  # With any relay, which would hold its port.
        with self._sending, connection:
            self._connection = None
        self._store.interrupt(streams)
        return _ending(self.process.wait())

    def _attend(self) -> None:
        pause = _FIRST_PAUSE
        while not self._stopped.is_set():
            started, fate = time.monotonic(), self._run_once()
            if self._stopped.is_set():
                return
            is_crashing = self.restarts and time.monotonic() - started < _LONGEST_PAUSE
            pause = min(2 * pause, _LONGEST_PAUSE) if is_crashing else _FIRST_PAUSE
            message = f"Worker {self.number} {fate}, and is started again in {pause:g} s."
            names = [stream.name for stream in self.assignment.streams]
            log("error", "worker_restarted", message, worker=self.number, streams=names)
            self.restarts += 1
            self._stopped.wait(pause)


class WorkerPool(Collector):
    """It stands in for `Watchers`, and gives the series about the workers themselves."""

    def __init__(self, count: int, store: IncidentStore) -> None:
        self._stopped = threading.Event()
        self._workers = [_Worker(number, store, self._stopped) for number in range(count)]
        self._order: dict[str, int] = {}
        self.is_ready = False

    def assign(self, assignment: Assignment) -> None:
        shares = balanced(assignment.streams, [worker.assignment.streams for worker in self._workers])
        self._order = {stream.name: nth for nth, stream in enumerate(assignment.streams)}
        for worker, share in zip(self._workers, shares, strict=True):
            worker.assign(assignment._replace(streams=share))

    def start(self) -> None:
        """Wait until every worker has loaded its kernels. One that dies first does not hold up the rest."""
        while not all(one.report.is_ready or one.restarts for one in self._workers):
            time.sleep(0.05)
        self.is_ready = True

    def statuses(self) -> list[Status]:
        found: dict[str, Status] = {}
        for worker in self._workers:
            if worker.is_up:
                found |= {one.name: one for one in worker.report.statuses}
            else:
                cause = f"worker {worker.number} is not running, or does not respond"
                unwatched = (
                    Status(one.name, False, {}, problem=cause, is_watched=False)
                    for one in worker.assignment.streams
                )
                found = {one.name: one for one in unwatched} | found

        def place(status: Status) -> int:
            return self._order.get(status.name, self._order.get(status.name.rpartition("/")[0], 0))

        return sorted(found.values(), key=place)

    def _usage(self, worker: _Worker) -> Iterator[tuple[str, float]]:
        if worker.is_up and (process := worker.process):
            for family in ProcessCollector(pid=lambda: process.pid, registry=None).collect():
                yield family.name, family.samples[0].value

    def collect(self) -> Iterable[Metric]:
        labels = ["worker"]
        up = GaugeMetricFamily("hdrqc_worker_up", "Whether the worker reports", labels=labels)
        restarts = CounterMetricFamily("hdrqc_worker_restarts", "Times that it has died", labels=labels)
        usage = {
            "process_cpu_seconds": CounterMetricFamily(
                "hdrqc_worker_cpu_seconds", "Its processor time", labels=labels
            ),
            "process_resident_memory_bytes": GaugeMetricFamily(
                "hdrqc_worker_resident_memory_bytes", "Its resident memory", labels=labels
            ),
        }
        for worker in self._workers:
            number = [str(worker.number)]
            up.add_metric(number, worker.is_up)
            restarts.add_metric(number, worker.restarts)
            for name, value in self._usage(worker):
                if name in usage:
                    usage[name].add_metric(number, value)  # type: ignore[attr-defined]
        return up, restarts, *usage.values()

    def stop(self) -> None:
        self._stopped.set()
        running = [worker.process for worker in self._workers if worker.process]
        for process in running:
            process.terminate()
        for process in running:
            try:
                process.wait(_EXIT_SECONDS)
            except subprocess.TimeoutExpired:
                process.kill()
