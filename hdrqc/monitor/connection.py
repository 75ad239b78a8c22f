"""One live input, opened again whenever it stops."""

import logging
import threading
import time

from hdrqc.errors import HdrqcError
from hdrqc.media.options import InputOptions
from hdrqc.media.source import Reading, Source
from hdrqc.threads import spawn

_RETRY_SECONDS = 1.0
log = logging.getLogger("hdrqc.monitor")


class Connection:
    """`source` is None while there is nothing to read. Whoever reads it to its end calls `drop`."""

    def __init__(self, label: str, url: str, options: InputOptions, reading: Reading) -> None:
        self._label, self._url, self._options, self._reading = label, url, options, reading
        self._wanted = threading.Event()
        self._stopped = threading.Event()
        self.source: Source | None = None
        self.opened_at = 0.0
        self._wanted.set()
        spawn("connect", self._connect)

    def _connect(self) -> None:
        last_problem = None
        while self._wanted.wait() and not self._stopped.is_set():
            started = time.monotonic()
            try:
                source = Source(self._url, self._options, self._reading)
            except Exception as error:
                problem = str(error) if isinstance(error, HdrqcError) else type(error).__name__
                if problem != last_problem:
                    log.warning("%s: %s", self._label, problem)
                last_problem = problem
            else:
                last_problem = None
                log.info("%s: receiving %s", self._label, source.name)
                self._wanted.clear()
                self.opened_at, self.source = time.monotonic(), source
                if self._stopped.is_set():
                    self.drop()
            self._stopped.wait(started + _RETRY_SECONDS - time.monotonic())

    @property
    def is_up(self) -> bool:
        """By when packets arrive, not by when they are decoded: an early feed waits as packets."""
        tape = (source := self.source) and source.tape
        return bool(
            tape and not tape.done.done() and time.monotonic() - tape.last_arrival < self._reading.timeout
        )

    @property
    def backlog(self) -> float:
        """Seconds of video received but not yet decoded."""
        source = self.source
        return source.tape.waiting / source.rate if source and source.tape else 0.0

    def drop(self) -> None:
        source, self.source = self.source, None
        if source:
            source.close()
        self._wanted.set()

    def stop(self) -> None:
        self._stopped.set()
        self.drop()
