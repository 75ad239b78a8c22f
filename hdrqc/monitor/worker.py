"""A worker process. It watches what the monitor assigns it, and reports back over a socket."""

import os
import signal
import sys
import threading
import time
from contextlib import suppress
from functools import partial
from multiprocessing.connection import Connection

from hdrqc.clock import HEARTBEAT
from hdrqc.exporter.log import log, log_to_stderr
from hdrqc.kernels.jit import announce_compiling
from hdrqc.monitor.watchers import Watchers
from hdrqc.monitor.workers import REPORT_SECONDS, Report
from hdrqc.threads import spawn


def work(monitor: "Connection[object, object]") -> None:
    """Run until the monitor has gone."""
    sending = threading.Lock()

    def send(message: object) -> None:
        with sending:
            monitor.send(message)

    def report() -> None:
        with suppress(OSError):
            while True:
                send(Report(time.monotonic(), watchers.is_ready, list(watchers.statuses())))
                time.sleep(REPORT_SECONDS)
        os.kill(os.getpid(), signal.SIGTERM)  # The main thread may be busy compiling.

    watchers = Watchers(send)
    spawn("heartbeat", partial(HEARTBEAT.run_until, threading.Event()))
    try:
        watchers.assign(monitor.recv())  # type: ignore[arg-type]
        spawn("report", report)
        watchers.start()
        while True:
            watchers.assign(monitor.recv())  # type: ignore[arg-type]
    finally:
        watchers.stop()


if __name__ == "__main__":
    signal.signal(signal.SIGTERM, lambda *_: sys.exit())
    log_to_stderr()
    announce_compiling(lambda notice: log("info", "compiling", notice))
    try:
        work(Connection(int(sys.argv[1])))
    except (EOFError, ConnectionError, SystemExit):
        os._exit(0)  # A thread may be stuck inside FFmpeg, on a stalled input.
    except Exception as error:
        log("error", "worker_failed", f"A worker cannot go on: {error!r}")
        os._exit(1)
