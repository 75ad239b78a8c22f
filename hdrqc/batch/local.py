"""Running jobs on this machine, each worker a process, so that a crash costs one attempt."""

import os
import pickle
import queue
import signal
import subprocess
import sys
import threading
from collections import deque
from collections.abc import Generator, Mapping
from concurrent.futures import wait
from contextlib import suppress
from functools import partial

from hdrqc.batch.job import Job, Outcome
from hdrqc.media.ffmpeg import tied_to_us
from hdrqc.threads import spawn, usable_cores

ATTEMPTS = 2
_GRACE_SECONDS = 5.0


class _Worker:
    def __init__(self, threads: int, stopped: threading.Event) -> None:
        self._threads, self._stopped = threads, stopped
        self.process: subprocess.Popen[bytes] | None = None

    def _attempt(self, job: Job) -> Outcome:
        self.process = self.process or subprocess.Popen(
            [sys.executable, "-P", "-m", "hdrqc.batch.worker"],
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            env={"OPENBLAS_NUM_THREADS": "1", **os.environ},
            preexec_fn=tied_to_us(ending=signal.SIGTERM),
            process_group=0,  # Ctrl-C is ours to pass on.
        )
        assert self.process.stdin
        assert self.process.stdout
        self.process.stdin.write(pickle.dumps((job, self._threads)))
        self.process.stdin.flush()
        outcome: Outcome = pickle.load(self.process.stdout)
        return outcome

    def run(self, job: Job) -> Outcome:
        for _ in range(0 if self._stopped.is_set() else ATTEMPTS):
            try:
                return self._attempt(job)
            except (OSError, EOFError, pickle.UnpicklingError):
                self.close()
                if self._stopped.is_set():
                    break
        return Outcome(None, f"its worker died, {ATTEMPTS} times")

    def close(self) -> None:
        if process := self.process:
            with suppress(OSError), process:
                process.terminate()
            self.process = None


def run_here(jobs: Mapping[str, Job], workers: int | None) -> Generator[tuple[str, Outcome]]:
    """Each job's key and outcome, as they end."""
    count = min(workers or usable_cores(), len(jobs))
    waiting, ended, stopped = deque(jobs.items()), queue.SimpleQueue[tuple[str, Outcome]](), threading.Event()
    crew = [_Worker(max(usable_cores() // count, 1), stopped) for _ in range(count)]

    def work(worker: _Worker) -> None:
        with suppress(IndexError):
            while not stopped.is_set():
                key, job = waiting.popleft()
                ended.put((key, worker.run(job)))
        worker.close()

    threads = [spawn("batch", partial(work, worker)) for worker in crew]
    try:
        for _ in jobs:
            yield ended.get()
    finally:
        stopped.set()
        for end in (subprocess.Popen.terminate, subprocess.Popen.kill):
            for process in filter(None, [worker.process for worker in crew]):
                end(process)
            wait(threads, _GRACE_SECONDS)
