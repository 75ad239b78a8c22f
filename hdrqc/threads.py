"""Running work beside the caller, so that the caller can always stop waiting for it."""

import math
import os
import threading
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import suppress
from pathlib import Path
from typing import Generic, TypeVar

T = TypeVar("T")
Job = TypeVar("Job")


def usable_cores() -> int:
    """The cores that this process may use, within its affinity and its container's CPU quota."""
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
    try:
        quota, period = Path("/sys/fs/cgroup/cpu.max").read_text().split()
        return max(1, min(cores, math.ceil(int(quota) / int(period))))
    except (OSError, ValueError):
        return cores


def work_in_background() -> None:
    """This thread, and those that it starts, keep their share of the cores but interrupt no other on waking.

    The one interrupted would often hold the GIL, and everything would then wait for its next turn.
    """
    with suppress(AttributeError, OSError):
        os.sched_setscheduler(0, os.SCHED_BATCH, os.sched_param(0))


def spawn(name: str, work: Callable[[], T]) -> Future[T]:
    """Run `work` in a daemon thread: one stuck on a stalled pipe must not keep the process alive."""
    future: Future[T] = Future()

    def run() -> None:
        try:
            future.set_result(work())
        except BaseException as error:
            future.set_exception(error)

    threading.Thread(target=run, name=f"hdrqc-{name}", daemon=True).start()
    return future


def map_in_order(work: Callable[[Job], T], jobs: Iterable[Job], threads: int, burst: int = 1) -> Iterator[T]:
    """Results in the order of the jobs. A thread does a whole job, so their number changes no result.

    While the threads are busy, jobs are taken `burst` at a time.
    """
    pool = ThreadPoolExecutor(threads, thread_name_prefix="hdrqc-score")
    pending: deque[Future[T]] = deque()
    room = threading.BoundedSemaphore(threads + 1 + burst)
    try:
        for job in jobs:
            # Only unfinished jobs hold pictures, so a slow heavy frame need not stop the others.
            if not room.acquire(blocking=False):
                for _ in range(burst):
                    room.acquire()
                for _ in range(burst - 1):
                    room.release()
            pending.append(pool.submit(work, job))
            pending[-1].add_done_callback(lambda _: room.release())
            while pending and pending[0].done():
                yield pending.popleft().result()
        while pending:
            yield pending.popleft().result()
    finally:
        pool.shutdown(wait=False, cancel_futures=True)


class ReadAhead(Generic[T]):
    """An iterator whose items a thread makes up to `depth` ahead. Its errors are raised to the reader."""

    def __init__(self, name: str, items: Iterator[T], depth: int) -> None:
        self._ready: deque[T] = deque()
        self._depth = depth
        self._changed = threading.Condition()
        self._closed = False
        self.done = spawn(name, lambda: self._fill(items))
        self.done.add_done_callback(lambda _: self._wake())

    def _fill(self, items: Iterator[T]) -> None:
        try:
            for item in items:
                with self._changed:
                    if not self._closed:
                        self._ready.append(item)
                    del item
                    self._changed.notify_all()
                    self._changed.wait_for(lambda: self._closed or len(self._ready) < self._depth)
                    if self._closed:
                        return
        finally:
            getattr(items, "close", lambda: None)()

    def _wake(self) -> None:
        with self._changed:
            self._changed.notify_all()

    def peek(self, timeout: float | None = None) -> T | None:
        """The next item, left in place; None at the end. Raises TimeoutError if none comes in time."""
        with self._changed:
            if not self._changed.wait_for(lambda: self._ready or self._closed or self.done.done(), timeout):
                raise TimeoutError
            if self._ready:
                return self._ready[0]
            if not self._closed:
                self.done.result()
            return None

    def __iter__(self) -> Iterator[T]:
        return self

    def __next__(self) -> T:
        with self._changed:
            if self.peek() is None:
                raise StopIteration
            self._changed.notify_all()
            return self._ready.popleft()

    def close(self) -> None:
        with self._changed:
            self._closed = True
            self._ready.clear()
            self._changed.notify_all()
