"""The process that answers HTTP. It has its own GIL, so an overloaded monitor cannot keep a scraper waiting.

It runs as a script, on the standard library alone. It asks for a page with a byte on standard output, gets
each on standard input after a line of "READY SIZE", and ends when that input does.
"""

import gzip
import os
import socket
import socketserver
import sys
import threading
import time
from http import HTTPStatus
from http.server import BaseHTTPRequestHandler
from typing import Any, NamedTuple

PUSH_SECONDS = 1.0
"""A page comes this often unasked, to stand in for one that is late."""
_PATIENCE, _OLDEST, _LONGEST_WAIT = 0.08, 2 * PUSH_SECONDS, 4.0
_HUNG_SECONDS = 60.0


class _Page(NamedTuple):
    text: bytes
    is_ready: bool
    came: float


class _Front(socketserver.ThreadingTCPServer):
    daemon_threads = True

    def __init__(self, listener: socket.socket) -> None:
        super().__init__(listener.getsockname(), _Handler, bind_and_activate=False)
        self.socket.close()
        self.socket = listener
        self.page = _Page(b"", False, time.monotonic() - _OLDEST)
        self._changed = threading.Condition()

    def take_pages(self) -> None:
        while header := sys.stdin.buffer.readline():
            is_ready, size = map(int, header.split())
            if len(text := sys.stdin.buffer.read(size)) == size:
                with self._changed:
                    self.page = _Page(text, bool(is_ready), time.monotonic())
                    self._changed.notify_all()

    def recent_page(self) -> _Page | None:
        asked = time.monotonic()
        os.write(sys.stdout.fileno(), b"?")
        with self._changed:
            self._changed.wait_for(lambda: self.page.came > asked, _PATIENCE)
            is_recent = self._changed.wait_for(lambda: self.page.came > asked - _OLDEST, _LONGEST_WAIT)
            return self.page if is_recent else None

    def handle_error(self, request: Any, client_address: Any) -> None:
        """A scraper that hangs up is no news."""


class _Handler(BaseHTTPRequestHandler):
    server: _Front
    timeout = 10

    def do_GET(self) -> None:
        path = self.path.partition("?")[0].rstrip("/")
        if path == "/healthz" and time.monotonic() < self.server.page.came + _HUNG_SECONDS:
            self._answer(HTTPStatus.OK, b"ok\n")
        elif path not in ("/metrics", "/healthz", "/readyz"):
            routes = b"hdrqc serves /metrics, /healthz and /readyz\n"
            self._answer(HTTPStatus.NOT_FOUND if path else HTTPStatus.OK, routes)
        elif (page := self.server.recent_page()) is None:
            self._answer(HTTPStatus.SERVICE_UNAVAILABLE, b"the monitor does not respond\n")
        elif path == "/metrics":
            self._answer(HTTPStatus.OK, page.text, "text/plain; version=0.0.4")
        elif page.is_ready or path == "/healthz":
            self._answer(HTTPStatus.OK, b"ok\n")
        else:
            self._answer(HTTPStatus.SERVICE_UNAVAILABLE, b"starting\n")

    do_HEAD = do_GET  # noqa: N815

    def _answer(self, status: HTTPStatus, body: bytes, kind: str = "text/plain") -> None:
        self.send_response(status)
        self.send_header("Content-Type", f"{kind}; charset=utf-8")
        if "gzip" in self.headers.get("Accept-Encoding", ""):
            body = gzip.compress(body, 1)
            self.send_header("Content-Encoding", "gzip")
        self.send_header("Content-Length", str(len(body)))
        self.end_headers()
        if self.command == "GET":
            self.wfile.write(body)

    def log_message(self, *_: Any, **__: Any) -> None:
        """Standard error is the monitor's log."""


if __name__ == "__main__":
    front = _Front(socket.socket(fileno=int(sys.argv[1])))
    threading.Thread(target=front.serve_forever, daemon=True).start()
    front.take_pages()
