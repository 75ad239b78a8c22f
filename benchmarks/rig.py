"""A monitor in its own process, and senders on loopback. The benchmarks and the tests share it."""

import json
import random
import re
import socket
import subprocess
import sys
import threading
import time
import urllib.request
from collections.abc import Callable, Iterable, Mapping, Sequence
from contextlib import suppress
from pathlib import Path
from typing import Any, Self, TypeVar

import yaml
from prometheus_client.parser import text_string_to_metric_families

T = TypeVar("T")
_TS_BYTES, _DATAGRAM_BYTES = 188, 7 * 188
_DIRECT = urllib.request.build_opener(urllib.request.ProxyHandler({}))
_given_ports: set[int] = set()


def free_port() -> int:
    """Even, and with the next one free too, as RTP wants; below those that the kernel gives to clients."""
    while True:
        port = 2 * random.SystemRandom().randrange(6000, 16000)
        try:
            for kind in (socket.SOCK_DGRAM, socket.SOCK_STREAM):
                for each in (port, port + 1):
                    with socket.socket(type=kind) as probe:
                        probe.bind(("127.0.0.1", each))
        except OSError:
            continue
        if port not in _given_ports:
            _given_ports.add(port)
            return port


def udp() -> str:
    return f"udp://127.0.0.1:{free_port()}"


def get(url: str) -> str:
    with _DIRECT.open(url, timeout=10) as answer:
        return str(answer.read().decode())


def wait_for(what: Callable[[], T | None], seconds: float = 40, why: Callable[[], object] = str) -> T:
    deadline = time.monotonic() + seconds
    while not (result := what()):
        if time.monotonic() > deadline:
            raise TimeoutError(f"it did not happen in {seconds:g} s: {why()}")
        time.sleep(0.15)
    return result


def stat_of(pid: int) -> list[str]:
    """The fields of /proc/PID/stat from the state on. The name before them may hold spaces."""
    return Path(f"/proc/{pid}/stat").read_text().rpartition(")")[2].split()


def children_of(parent: int) -> list[int]:
    found = []
    for pid in (int(folder.name) for folder in Path("/proc").glob("[0-9]*")):
        with suppress(OSError):
            if int(stat_of(pid)[1]) == parent:
                found.append(pid)
    return found


def usage_of(parent: int) -> dict[str, float]:
    """Resident and peak memory in MB, threads, descriptors and processor seconds, with its children."""
    usage: dict[str, float] = dict.fromkeys(("memory", "peak", "threads", "descriptors", "cpu"), 0)
    for pid in (parent, *children_of(parent)):
        proc = Path(f"/proc/{pid}")
        with suppress(OSError, KeyError):  # It has just ended.
            status = dict(re.findall(r"(\w+):\s+(\d+)", (proc / "status").read_text()))
            usage["memory"] += int(status["VmRSS"]) * 1024 / 1e6
            usage["peak"] += int(status["VmHWM"]) * 1024 / 1e6
            usage["threads"] += int(status["Threads"])
            usage["descriptors"] += len(list((proc / "fd").iterdir()))
            usage["cpu"] += sum(map(int, stat_of(pid)[11:13])) / 100
    return usage


def frames_of(clip: str | Path) -> list[bytes]:
    """A transport stream, cut before each video frame."""
    data, starts = Path(clip).read_bytes(), []
    for at in range(0, len(data), _TS_BYTES):
        payload = at + 4 + (1 + data[at + 4] if data[at + 3] & 0x20 else 0)
        if data[at + 1] & 0x40 and data[payload : payload + 4] == b"\0\0\1\xe0":
            start = at
            # The tables that come just before a frame go with it.
            while start and (data[start - 187] & 0x1F) << 8 | data[start - 186] in (0, 0x11, 0x1000):
                start -= _TS_BYTES
            starts.append(start)
    return [data[a:b] for a, b in zip([0, *starts[1:]], [*starts[1:], len(data)], strict=True)]


class Sender(threading.Thread):
    """Sends frames over UDP in real time, from the moment `at` of the monotonic clock."""

    def __init__(
        self, url: str, frames: Iterable[bytes], rate: float = 30, *, at: float = 0, loss: float = 0
    ) -> None:
        super().__init__(daemon=True)
        host, port = url.partition("//")[2].partition("?")[0].split(":")
        self._to, self._frames, self._rate, self.loss = (host, int(port)), frames, rate, loss
        self._at, self._stopped = at or time.monotonic(), threading.Event()
        self.sent = 0
        self.start()

    def run(self) -> None:
        chance = random.Random(1)
        with socket.socket(type=socket.SOCK_DGRAM) as out:
            for frame in self._frames:
                if self._stopped.wait(self._at + self.sent / self._rate - time.monotonic()):
                    return
                for count, at in enumerate(range(0, len(frame), _DATAGRAM_BYTES), start=1):
                    if chance.random() >= self.loss:
                        out.sendto(frame[at : at + _DATAGRAM_BYTES], self._to)
                    if count % 48 == 0:
                        time.sleep(0.002)  # A keyframe in one burst would overrun a small socket buffer.
                self.sent += 1

    def stop(self) -> None:
        self._stopped.set()
        self.join()


class RunningMonitor:
    """`hdrqc monitor` on a port of its own choice, with its config and log in `folder`."""

    def __init__(
        self,
        folder: Path,
        streams: Sequence[Mapping[str, Any]],
        *flags: str,
        env: Mapping[str, str] | None = None,
        **settings: Any,
    ) -> None:
        self.config, self.log = folder / "monitor.yaml", folder / "monitor.log"
        self._settings = {"listen": "127.0.0.1:0", **settings}
        self._scraping = threading.Lock()
        self._scraped: tuple[float, dict[str, dict[str, float]]] = 0.0, {}
        self.write(streams)
        command = [sys.executable, "-m", "hdrqc", "monitor", "--config", str(self.config), *flags]
        with self.log.open("w") as log:
            self.process = subprocess.Popen(command, stdin=subprocess.DEVNULL, stderr=log, env=env)
        try:
            wait_for(lambda: self.events("ready") or self.process.poll() is not None, 240)
            self.url: str = self.events("ready")[0]["url"]
        except BaseException as error:
            self.__exit__()
            raise RuntimeError(self.log.read_text()) from error

    def write(self, streams: Sequence[Mapping[str, Any]]) -> None:
        self.config.write_text(yaml.safe_dump({**self._settings, "streams": list(streams)}))

    def lines(self) -> list[dict[str, Any]]:
        return [json.loads(line) for line in self.log.read_text().split("\n")[:-1]]

    def events(self, event: str, **fields: object) -> list[dict[str, Any]]:
        return [line for line in self.lines() if line["event"] == event and fields.items() <= line.items()]

    def scrape(self) -> dict[str, dict[str, float]]:
        """By stream, and then by the series' name and its other labels' values, as "frames_total scored"."""
        with self._scraping:  # Waiting threads share a scrape, or they would be most of the load.
            if time.monotonic() > self._scraped[0] + 0.14:
                self._scraped = time.monotonic(), self._parse(get(self.url))
            return self._scraped[1]

    def _parse(self, text: str) -> dict[str, dict[str, float]]:
        found: dict[str, dict[str, float]] = {}
        for family in text_string_to_metric_families(text):
            for sample in family.samples:
                labels = [value for key, value in sorted(sample.labels.items()) if key != "stream"]
                key = " ".join([sample.name.removeprefix("hdrqc_"), *labels])
                found.setdefault(sample.labels.get("stream", ""), {})[key] = sample.value
        return found

    def when(self, stream: str, holds: Callable[[dict[str, float]], object], seconds: float = 40) -> Any:
        """The first scrape of this stream of which something holds."""
        return wait_for(
            lambda: holds(seen := self.scrape().get(stream, {})) and seen,
            seconds,
            lambda: self._story(stream),
        )

    def _story(self, stream: str) -> str:
        """A stream's series, and the end of the log without other streams' lines."""
        own = f'"stream": {json.dumps(stream)}'
        lines = [
            line for line in self.log.read_text().splitlines() if own in line or '"stream": ' not in line
        ]
        return "\n".join([f"{stream}: {self.scrape().get(stream)}", *lines[-12:]])

    def children(self) -> list[int]:
        return children_of(self.process.pid)

    def usage(self) -> dict[str, float]:
        return usage_of(self.process.pid)

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.process.terminate()
        try:
            self.process.wait(10)
        except subprocess.TimeoutExpired:
            self.process.kill()
            self.process.wait()
