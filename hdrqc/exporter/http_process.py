"""The process that answers HTTP. It has its own GIL, so an overloaded monitor cannot keep a scraper waiting.

It runs as a script, on the standard library alone. It asks for a page with a byte on standard output, gets
each on standard input after a line of "READY SIZE SIZE SIZE", and ends when that input does. The sizes are of
the gauges, and then of the status page's two parts, which come less often and are otherwise empty.
Requests for incidents and pictures are passed on to the monitor, over a connection of their own.
"""

import gzip
import os
import socket
import socketserver
import sys
import threading
import time
from collections import deque
from functools import cache
from http import HTTPStatus
from http.server import BaseHTTPRequestHandler
from multiprocessing.connection import Connection
from pathlib import Path
from typing import Any, NamedTuple
from urllib.parse import parse_qs

PUSH_SECONDS = 1.0
"""A page comes this often unasked, to stand in for one that is late."""
_FRESH_WAIT, _OLDEST, _LONGEST_WAIT = 0.08, 2 * PUSH_SECONDS, 4.0
"""Seconds: the wait for a fresh page, the age of one that will do instead, and the wait before a 503."""
_HUNG_SECONDS = 60.0
STATUS_SECONDS = 2.0
_HISTORY_SECONDS = 600
_NO_RESPONSE = b"the monitor does not respond\n"
_SCRIPTS = "/charts.js", "/incidents.js", "/status.js", "/bokeh.js"
_ASSETS = {"/page.css": "text/css", **dict.fromkeys(_SCRIPTS, "text/javascript")}


@cache
def _compressed(asset: bytes) -> bytes:
    return gzip.compress(asset, 6)


class _Page(NamedTuple):
    text: bytes
    is_ready: bool
    came: float


class _HttpProcess(socketserver.ThreadingTCPServer):
    daemon_threads = True

    def __init__(
        self, listener: socket.socket, monitor: "Connection[Any, Any]", assets: Path, *bokeh: Path
    ) -> None:
        super().__init__(listener.getsockname(), _Handler, bind_and_activate=False)
        self.socket.close()
        self.socket = listener
        self.page = _Page(b"", False, time.monotonic() - _OLDEST)
        self._changed = threading.Condition()
        self._monitor, self._asking, self._serial = monitor, threading.Lock(), 0
        self._status = b"null", 0.0
        self._history: deque[tuple[float, bytes]] = deque(maxlen=int(_HISTORY_SECONDS / STATUS_SECONDS))
        paths = {"bokeh.js": bokeh}
        self.asset = cache(lambda name: b"\n".join(map(Path.read_bytes, paths.get(name, [assets / name]))))

    def read_pages(self) -> None:
        while header := sys.stdin.buffer.readline():
            is_ready, *sizes = map(int, header.split())
            text, status, readings = parts = [sys.stdin.buffer.read(size) for size in sizes]
            if list(map(len, parts)) == sizes:
                with self._changed:
                    self.page = _Page(text, bool(is_ready), time.monotonic())
                    if status:
                        self._status = status, self.page.came
                        self._history.append((float(readings[1:].partition(b",")[0]), readings))
                    self._changed.notify_all()

    def status(self, after: float) -> bytes:
        """Return the status page's JSON, with the history of readings taken after this time."""
        with self._changed:
            (status, came), history = self._status, [one for when, one in self._history if when > after]
        return b'{"now":%b,"age":%.1f,"history":[%b]}' % (status, time.monotonic() - came, b",".join(history))

    def recent_page(self) -> _Page | None:
        asked = time.monotonic()
        os.write(sys.stdout.fileno(), b"?")
        with self._changed:
            self._changed.wait_for(lambda: self.page.came > asked, _FRESH_WAIT)
            is_recent = self._changed.wait_for(lambda: self.page.came > asked - _OLDEST, _LONGEST_WAIT)
            return self.page if is_recent else None

    def ask_monitor(self, path: str, query: str) -> tuple[int, bytes, str]:
        """Return the monitor's status, body and type of content for a request."""
        deadline = time.monotonic() + _LONGEST_WAIT
        if self._asking.acquire(timeout=_LONGEST_WAIT):
            try:
                self._serial += 1
                self._monitor.send((self._serial, path, query))
                while self._monitor.poll(max(deadline - time.monotonic(), 0)):
                    serial, status, body, kind = self._monitor.recv()
                    if serial == self._serial:  # Or it is the late answer to an earlier request.
                        return status, body, kind
            finally:
                self._asking.release()
        return HTTPStatus.SERVICE_UNAVAILABLE, _NO_RESPONSE, "text/plain"

    def handle_error(self, request: Any, client_address: Any) -> None:
        """Ignore a scraper that hangs up."""


class _Handler(BaseHTTPRequestHandler):
    server: _HttpProcess
    timeout = 10

    def do_GET(self) -> None:
        path, _, query = self.path.partition("?")
        if not (path := path.rstrip("/")):
            page_text = self.server.asset("status.html").replace(b"STATUS", self.server.status(0))
            self._answer(HTTPStatus.OK, page_text, "text/html")
        elif path == "/status.json":
            self._answer_status(parse_qs(query).get("after", ["0"])[0])
        elif path in ("/incidents.json", "/thumbnail.jpg") or path.startswith("/pictures/"):
            self._answer(*self.server.ask_monitor(path, query))
        elif path in _ASSETS:
            self._answer(HTTPStatus.OK, self.server.asset(path[1:]), _ASSETS[path])
        elif path == "/healthz" and time.monotonic() < self.server.page.came + _HUNG_SECONDS:
            self._answer(HTTPStatus.OK, b"ok\n")
        elif path not in ("/metrics", "/healthz", "/readyz"):
            self._answer(
                HTTPStatus.NOT_FOUND, b"hdrqc serves /, /metrics, /incidents.json, /healthz and /readyz\n"
            )
        elif (page := self.server.recent_page()) is None:
            self._answer(HTTPStatus.SERVICE_UNAVAILABLE, _NO_RESPONSE)
        elif path == "/metrics":
            self._answer(HTTPStatus.OK, page.text, "text/plain; version=0.0.4")
        elif page.is_ready or path == "/healthz":
            self._answer(HTTPStatus.OK, b"ok\n")
        else:
            self._answer(HTTPStatus.SERVICE_UNAVAILABLE, b"starting\n")

    do_HEAD = do_GET  # noqa: N815

    def _answer_status(self, after: str) -> None:
        try:
            self._answer(HTTPStatus.OK, self.server.status(float(after)), "application/json")
        except ValueError:
            self._answer(HTTPStatus.BAD_REQUEST, b"after must be a time, in seconds since 1970\n")

    def _answer(self, status: int, body: bytes, kind: str = "text/plain") -> None:
        self.send_response(status)
        self.send_header("Cache-Control", "no-store")
        is_text = not kind.startswith("image/")
        self.send_header("Content-Type", f"{kind}; charset=utf-8" if is_text else kind)
        if not is_text:  # Another site, open in the operator's browser, may not show them.
            self.send_header("Cross-Origin-Resource-Policy", "same-origin")
        elif "gzip" in self.headers.get("Accept-Encoding", ""):
            body = _compressed(body) if kind in _ASSETS.values() else gzip.compress(body, 1)
            self.send_header("Content-Encoding", "gzip")
        self.send_header("Content-Length", str(len(body)))
        self.end_headers()
        if self.command == "GET":
            self.wfile.write(body)

    def log_message(self, *_: Any, **__: Any) -> None:
        """Log no requests, since standard error is the monitor's JSON log."""


if __name__ == "__main__":
    listener, monitor = socket.socket(fileno=int(sys.argv[1])), Connection(int(sys.argv[2]))
    server = _HttpProcess(listener, monitor, *map(Path, sys.argv[3:]))
    threading.Thread(target=server.serve_forever, daemon=True).start()
    server.read_pages()
