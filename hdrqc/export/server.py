"""The monitor's side of its HTTP server: the socket, and the pages for the process that answers on it."""

import os
import select
import socket
import subprocess
import sys
import threading
from collections.abc import Callable
from contextlib import suppress

from prometheus_client import CollectorRegistry, generate_latest

from hdrqc.errors import UsageError
from hdrqc.export import front
from hdrqc.export.log import log
from hdrqc.threads import spawn


class Server:
    def __init__(
        self, address: tuple[str, int], registry: CollectorRegistry, is_ready: Callable[[], bool]
    ) -> None:
        host, port = address
        self._registry, self._is_ready = registry, is_ready
        try:
            family = socket.AF_INET6 if ":" in host else socket.AF_INET
            self._listener = socket.create_server(address, family=family, dualstack_ipv6=host == "::")
        except (OSError, ValueError) as error:
            cause = str(getattr(error, "strerror", error)).partition(" (")[0].lower()
            raise UsageError(f"cannot listen on {host}:{port}: {cause}") from None
        self.url = f"http://{f'[{host}]' if ':' in host else host}:{self._listener.getsockname()[1]}/metrics"
        self._stopped = threading.Event()
        self._front = self._start_front()
        spawn("serve", self._serve)

    def _start_front(self) -> "subprocess.Popen[bytes]":
        number, pipe = self._listener.fileno(), subprocess.PIPE
        command = [sys.executable, "-I", "-S", front.__file__, str(number)]
        # In its own session, so that Ctrl-C and SIGHUP reach only the monitor.
        return subprocess.Popen(command, stdin=pipe, stdout=pipe, pass_fds=[number], start_new_session=True)

    def _supply_pages(self) -> None:
        requests, pages = self._front.stdout, self._front.stdin
        assert requests
        assert pages
        waiting = select.poll()
        waiting.register(requests, select.POLLIN)
        while not waiting.poll(1000 * front.PUSH_SECONDS) or os.read(requests.fileno(), 1 << 16):
            is_ready, text = self._is_ready(), generate_latest(self._registry)
            pages.write(b"%d %d\n%b" % (is_ready, len(text), text))
            pages.flush()

    def _serve(self) -> None:
        while True:
            with suppress(OSError, ValueError), self._front:
                self._supply_pages()
            if self._stopped.wait(1):
                return
            log("error", "server_restarted", "The process that serves HTTP had ended.")
            with suppress(OSError):
                self._front = self._start_front()

    def stop(self) -> None:
        self._stopped.set()
        self._front.kill()
        self._front.wait()
        self._listener.close()
