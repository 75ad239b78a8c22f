"""The monitor's side of its HTTP server: the socket, and the pages for the process that answers on it."""

import ipaddress
import os
import select
import socket
import subprocess
import sys
import threading
import time
from collections.abc import Callable, Iterable
from contextlib import suppress
from functools import partial
from multiprocessing.connection import Connection
from typing import Any

from prometheus_client import generate_latest
from prometheus_client.registry import Collector

from hdrqc.errors import UsageError, cause_of
from hdrqc.exporter import http_process
from hdrqc.exporter.gauges import registry_of
from hdrqc.exporter.incident_routes import NOT_FOUND, IncidentRoutes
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
        incidents: IncidentRoutes | None = None,
    ) -> None:
        host, port = address
        self._statuses, self._registry, self._is_ready = statuses, registry_of(statuses), is_ready
        self._incidents = incidents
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

    @property
    def is_on_loopback(self) -> bool:
        return ipaddress.ip_address(self._listener.getsockname()[0]).is_loopback

    def _start_process(self) -> "subprocess.Popen[bytes]":
        ours, theirs = socket.socketpair()
        with ours, theirs:
            numbers, pipe = (self._listener.fileno(), theirs.fileno()), subprocess.PIPE
            arguments = map(str, (*numbers, ASSETS, *bokeh_scripts()))
            command = [sys.executable, "-I", "-S", http_process.__file__, *arguments]
            # In its own session, so that Ctrl-C and SIGHUP reach only the monitor.
            process = subprocess.Popen(
                command, stdin=pipe, stdout=pipe, pass_fds=numbers, start_new_session=True
            )
            spawn("answer", partial(self._answer_requests, Connection(ours.detach())))
        return process

    def _answer_requests(self, requests: "Connection[Any, Any]") -> None:
        """Answer the requests for incidents and pictures that the HTTP process passes on, until it ends."""
        with requests, suppress(EOFError, OSError):
            while True:
                serial, path, query = requests.recv()
                status, body, kind = self._incidents.answer(path, query) if self._incidents else NOT_FOUND
                requests.send((serial, int(status), body, kind))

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
                status, readings = status_json(self._statuses(), is_ready, self._incidents)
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
