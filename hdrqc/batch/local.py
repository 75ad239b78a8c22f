"""Running jobs on this machine, in loky's worker processes."""

import os
import signal
import threading
import warnings
from collections import deque
from collections.abc import Generator, Mapping
from concurrent.futures import FIRST_COMPLETED, BrokenExecutor, Future, wait
from multiprocessing import Pipe, resource_tracker
from multiprocessing.connection import Connection

import loky
from loky.backend import resource_tracker as loky_tracker

from hdrqc.batch.job import BatchJob, JobOutcome
from hdrqc.errors import HdrqcError, cause_of
from hdrqc.kernels.jit import announce_compiling
from hdrqc.threads import spawn, usable_cores

ATTEMPTS = 2
_GRACE_SECONDS = 5  # For a stopped job to end its encoder and remove its files.
_NO_LOCAL_IMPORTS = {"PYTHONSAFEPATH": "1"}  # Or Python would import from the current folder.


def _set_up_worker(batch: Connection) -> None:
    """Prepare a worker, which stops when the other end of `batch` closes, as it does if the batch dies."""

    def stop_with_batch() -> None:
        batch.poll(None)
        signal.alarm(_GRACE_SECONDS)
        signal.pthread_kill(main_thread, signal.SIGTERM)

    main_thread = threading.get_ident()
    os.setpgid(0, 0)  # Ctrl-C is for the batch to pass on.
    signal.signal(signal.SIGINT, lambda *_: None)
    signal.pthread_sigmask(signal.SIG_UNBLOCK, [signal.SIGINT])
    os.dup2(2, 1)  # The batch's standard output may carry a page.
    spawn("batch", stop_with_batch)
    announce_compiling()


def _run_in_worker(job: BatchJob, threads: int) -> JobOutcome:
    def unwind(*_: object) -> None:
        signal.signal(signal.SIGTERM, signal.SIG_IGN)  # A second one must not cut the cleaning short.
        raise SystemExit

    try:
        signal.signal(signal.SIGTERM, unwind)
        return job.run(threads)
    except SystemExit:
        os._exit(128 + signal.SIGTERM)
    finally:
        signal.signal(signal.SIGTERM, signal.SIG_DFL)


def _start_trackers() -> None:
    """Start the processes that remove the pools' semaphores. They inherit this process's environment."""
    before = dict(os.environ)
    os.environ.update(_NO_LOCAL_IMPORTS, PYTHONWARNINGS="ignore")
    try:
        resource_tracker.ensure_running()
        loky_tracker.ensure_running()
    finally:
        os.environ.clear()
        os.environ.update(before)


def run_here(jobs: Mapping[str, BatchJob], workers: int | None) -> Generator[tuple[str, JobOutcome]]:
    """Yield each job's key and outcome as it ends. Closing the generator stops the workers."""
    count = min(workers or usable_cores(), len(jobs))
    threads = max(usable_cores() // count, 1)
    waiting = deque((key, 1) for key in jobs)
    # A crash fails every job in a pool, so each worker has a pool to itself.
    idle: list[loky.ProcessPoolExecutor] = []
    running: dict[Future[JobOutcome], tuple[str, int, loky.ProcessPoolExecutor]] = {}
    their_end, our_end = Pipe(duplex=False)
    environment = {"OPENBLAS_NUM_THREADS": "1", **os.environ, **_NO_LOCAL_IMPORTS}
    worker_options = {"initializer": _set_up_worker, "initargs": (their_end,), "env": environment}

    def start(key: str, attempt: int) -> None:
        signal.pthread_sigmask(signal.SIG_BLOCK, [signal.SIGINT])  # Inherited, to cover a worker's start.
        pool = idle.pop() if idle else loky.ProcessPoolExecutor(1, **worker_options)
        try:
            running[pool.submit(_run_in_worker, jobs[key], threads)] = key, attempt, pool
        except BrokenExecutor:  # A worker that died while idle costs no attempt.
            start(key, attempt)

    warnings.filterwarnings("ignore", module="loky")  # It tells of replacing a worker that has grown.
    _start_trackers()
    try:
        while waiting or running:
            while waiting and len(running) < count:
                spawn("batch", lambda: start(*waiting.popleft())).result()
            for future in wait(running, return_when=FIRST_COMPLETED).done:
                key, attempt, pool = running.pop(future)
                if not future.exception():
                    idle.append(pool)
                    yield key, future.result()
                elif attempt < ATTEMPTS:
                    waiting.appendleft((key, attempt + 1))
                else:
                    yield key, JobOutcome(None, f"its worker died, {ATTEMPTS} times")
    except OSError as error:
        raise HdrqcError(f"a worker, which needs /dev/shm, cannot be started: {cause_of(error)}") from None
    finally:
        our_end.close()
        wait(list(running), _GRACE_SECONDS + 1)
