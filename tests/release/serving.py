"""Watching the gauges, routes and log of a monitor or a filter, on loopback."""

import http.client
import json
import os
import shlex
import signal
import socket
import subprocess
import time
from contextlib import contextmanager, suppress
from pathlib import Path

from prometheus_client.parser import text_string_to_metric_families

from .support import HDRQC, PATIENCE, missing, shape

ROUTES = ("/", "/metrics", "/healthz", "/readyz", "/status.json", "/nowhere")
SELECTORS = ("stream", "stat", "plane", "outcome", "check", "rule", "category")
"""The labels whose values queries name. Of other labels only the names are kept."""
LOG_KEYS = (
    "time",
    "level",
    "message",
    "stream",
    "id",
    "severity",
    "start",
    "end",
    "url",
    "started",
    "removed",
)
"""Those that do not vary with the finding."""
RECORDING_SECONDS = 16


def _free_port():
    with socket.create_server(("127.0.0.1", 0)) as server:
        return server.getsockname()[1]


@contextmanager
def _running(line, **variables):
    with Path("log.txt").open("w") as log:
        process = subprocess.Popen(
            [*HDRQC, *shlex.split(line)], stdin=subprocess.DEVNULL, stderr=log, env=os.environ | variables
        )
    try:
        yield process
    finally:
        process.terminate()
        with suppress(subprocess.TimeoutExpired):
            process.wait(60)
        process.kill()


def _look(port, seen):
    """Add what is served and logged now to `seen`."""
    for route in ROUTES:
        connection = http.client.HTTPConnection("127.0.0.1", port, timeout=10)
        with suppress(OSError, http.client.HTTPException):
            connection.request("GET", route)
            response = connection.getresponse()
            body, kind = response.read().decode(), response.getheader("Content-Type", "").split(";")[0]
            if response.status != 503:  # It is not ready yet, or too busy.
                is_typed = route in ("/", "/metrics", "/status.json")
                seen["routes"][route] = f"{response.status} {kind if is_typed else ''}".strip()
            if route == "/metrics" and response.status == 200:
                _add_series(body, seen["series"])
        connection.close()
    for line in Path("log.txt").read_text().splitlines():
        with suppress(ValueError, TypeError, KeyError):
            entry = json.loads(line)
            seen["events"][entry["event"]] = {key: shape(entry[key]) for key in LOG_KEYS if key in entry}


def _add_series(text, series):
    for family in text_string_to_metric_families(text):
        for sample in family.samples:
            if sample.name.startswith(("hdrqc_", "process_")):
                labels = series.setdefault(sample.name, {"type": family.type, "labels": {}})["labels"]
                for name, value in sample.labels.items():
                    labels[name] = sorted({*labels.get(name, ()), value}) if name in SELECTORS else []


def _watch(process, port, seen, is_enough):
    deadline = time.monotonic() + PATIENCE / 3
    while not is_enough() and time.monotonic() < deadline:
        assert process.poll() is None, Path("log.txt").read_text()
        time.sleep(0.3)
        _look(port, seen)


def _watch_for(process, port, seen, wanted):
    """Watch until all that is wanted has been seen, or for a fixed time when recording."""
    _watch(process, port, seen, lambda: "hdrqc_pq_psnr_db" in seen["series"])
    end = time.monotonic() + RECORDING_SECONDS
    _watch(process, port, seen, lambda: not missing(wanted, seen) if wanted else time.monotonic() > end)


def monitor(wanted=None):
    port, seen = _free_port(), {"routes": {}, "series": {}, "events": {}}
    refusing = socket.socket()  # Bound but not listening, so that one feed is down.
    refusing.bind(("127.0.0.1", 0))
    line = f"monitor --config monitor.yaml --listen 127.0.0.1:{port}"
    with refusing, _running(line, REFUSING_PORT=str(refusing.getsockname()[1])) as process:
        _watch(process, port, seen, lambda: "ready" in seen["events"])
        process.send_signal(signal.SIGHUP)
        _watch(process, port, seen, lambda: "config_reloaded" in seen["events"])
        Path("monitor.yaml").write_text("no_such_key: 1")
        process.send_signal(signal.SIGHUP)
        _watch_for(process, port, seen, wanted)
    assert process.returncode == 0, "SIGTERM is how a monitor is meant to end"
    return seen


def ffmpeg_filter(wanted=None):
    port, seen = _free_port(), {"routes": {}, "series": {}, "events": {}}
    inputs = "-re -stream_loop 200 -i dist.mkv -stream_loop 200 -i ref.mkv"
    options = f"metrics=fast|fsim@i:require=pq_psnr>=30:align=index:name=tap:window=2:listen=127.0.0.1:{port}"
    with _running(f"ffmpeg -v error {inputs} -lavfi [0:v][1:v]hdrqc={options} -f null -") as process:
        _watch_for(process, port, seen, wanted)
    return seen
