"""Passing a pipe's bytes on as they are read."""

import io
import os
import select
import threading

from hdrqc.errors import HdrqcError, cause_of

_CHUNK = 1 << 20


class Tee(io.RawIOBase):
    """Reads `source` and copies each read to `sink` at once, so the next program never waits for a score."""

    def __init__(self, source: int, sink: int) -> None:
        self._source, self._sink = source, sink
        self._lock = threading.Lock()
        self.has_ended = False
        self.failure: Exception | None = None

    def read(self, size: int = _CHUNK) -> bytes:
        with self._lock:
            if self.has_ended:
                return b""
            try:
                data = os.read(self._source, size)
                self._write(memoryview(data))
            except OSError as error:
                cause = HdrqcError(f"the video cannot be passed on: {cause_of(error)}")
                data, self.failure = b"", error if isinstance(error, BrokenPipeError) else cause
            if not data:
                self._end()
            return data

    def _write(self, data: memoryview) -> None:
        while data:
            try:
                data = data[os.write(self._sink, data) :]
            except BlockingIOError:
                select.select([], [self._sink], [])

    def _end(self) -> None:
        """Close the sink's pipe, so that the next program can finish while the last frames are scored."""
        self.has_ended = True
        nowhere = os.open(os.devnull, os.O_WRONLY)
        os.dup2(nowhere, self._sink)
        os.close(nowhere)

    def has_lost_its_reader(self) -> bool:
        """Whether the sink's reader has gone. This works even while there is nothing to write."""
        waiting = select.poll()
        waiting.register(self._sink, select.POLLERR)
        return isinstance(self.failure, BrokenPipeError) or bool(waiting.poll(0))

    def pass_the_rest(self) -> None:
        while self.read():
            pass
