"""The monitor's side of its HTTP server: the socket, and the pages for the process that answers on it."""

import os
import select
import socket
import subprocess
import sys
import threading
import time
from collections.abc import Callable, Iterable
from contextlib import suppress

from prometheus_client import generate_latest
from prometheus_client.registry import Collector

from hdrqc.errors import UsageError, cause_of
from hdrqc.exporter import http_process
from hdrqc.exporter.gauges import registry_of
from hdrqc.exporter.log import log
from hdrqc.exporter.status import Status
from hdrqc.exporter.status_json import status_json
from hdrqc.report.html.files import ASSETS, bokeh_scripts
from hdrqc.threads import spawn


class Server:
    def __init__(
        self,
        address: tuple[str, int],
        statuses: Callable[[], Iterable[Status]],
        is_ready: Callable[[], bool],
        other_series: Iterable[Collector] = (),
    ) -> None:
        host, port = address
        self._statuses, self._registry, self._is_ready = statuses, registry_of(statuses), is_ready
        for collector in other_series:
            self._registry.register(collector)
        try:
            family = socket.AF_INET6 if ":" in host else socket.AF_INET
            self._listener = socket.create_server(address, family=family, dualstack_ipv6=host == "::")
        except (OSError, ValueError) as error:
            cause = cause_of(error).partition(" (")[0]
            raise UsageError(f"cannot listen on {host}:{port}: {cause}") from None
        self.url = f"http://{f'[{host}]' if ':' in host else host}:{self._listener.getsockname()[1]}/metrics"
        self._stopped = threading.Event()
        self._process = self._start_process()
        spawn("serve", self._serve)

    def _start_process(self) -> "subprocess.Popen[bytes]":
        number, pipe = self._listener.fileno(), subprocess.PIPE
        arguments = map(str, (number, ASSETS, *bokeh_scripts()))
        command = [sys.executable, "-I", "-S", http_process.__file__, *arguments]
        # In its own session, so that Ctrl-C and SIGHUP reach only the monitor.
        return subprocess.Popen(command, stdin=pipe, stdout=pipe, pass_fds=[number], start_new_session=True)

    def _supply_pages(self) -> None:
        requests, pages = self._process.stdout, self._process.stdin
        assert requests
        assert pages
        waiting = select.poll()
        waiting.register(requests, select.POLLIN)
        status_due = 0.0
        while not waiting.poll(1000 * http_process.PUSH_SECONDS) or os.read(requests.fileno(), 1 << 16):
            is_ready, text = self._is_ready(), generate_latest(self._registry)
            status = readings = b""
            if (now := time.monotonic()) >= status_due:
                status, readings = status_json(self._statuses(), is_ready)
                status_due = now + http_process.STATUS_SECONDS
            header = b"%d %d %d %d\n" % (is_ready, len(text), len(status), len(readings))
            pages.write(b"".join((header, text, status, readings)))
            pages.flush()

    def _serve(self) -> None:
        while True:
            with suppress(OSError, ValueError), self._process:
                self._supply_pages()
            if self._stopped.wait(1):
                return
            log("error", "server_restarted", "The process that serves HTTP had ended.")
            with suppress(OSError):
                self._process = self._start_process()

    def stop(self) -> None:
        self._stopped.set()
        self._process.kill()
        self._process.wait()
        self._listener.close()
