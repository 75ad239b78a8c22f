"""`variants: all`: learning the rungs of a master playlist or an MPD, each of which is then a stream."""

import threading
import time
from collections.abc import Callable
from contextlib import closing
from dataclasses import replace

from hdrqc.errors import InputError
from hdrqc.exporter.log import log
from hdrqc.io.location import locate
from hdrqc.io.packages.model import PackageError
from hdrqc.io.packages.package import Package
from hdrqc.monitor.config import StreamConfig
from hdrqc.monitor.shards import MAX_STREAMS
from hdrqc.threads import spawn

_RETRY_SECONDS, _REFRESH_SECONDS = 2.0, 30.0
_MISSED_SECONDS = 600.0
"""A rung that has left the manifest is watched for this long, so that its loss can raise an alert."""


def rungs_of(stream: StreamConfig) -> list[StreamConfig]:
    """Fetch a stream's manifest, and return a stream for each of its variants, named by its size."""
    location = locate(stream.url, stream.dist)
    with closing(Package(location.url or "", location.trust, stream.timeout)) as package:
        if not package.has_variants:
            return [replace(stream, variants="best")]
    if len(package.variants) > MAX_STREAMS:
        raise PackageError(f"it has over {MAX_STREAMS} variants")
    return [
        replace(stream, name=f"{stream.name}/{name}", variants="best", dist=replace(stream.dist, stream=name))
        for name in package.by_name()
    ]


class RungFinder:
    """Keeps `rungs` up to date, and calls `on_change` when they differ. They outlast an outage."""

    def __init__(self, config: StreamConfig, on_change: Callable[[], None]) -> None:
        self.config, self._on_change = config, on_change
        self.rungs: list[StreamConfig] = []
        self.problem: str | None = None
        self._listed: dict[str, tuple[StreamConfig, float]] = {}
        """Each rung, and when the manifest last listed it."""
        self._stopped = threading.Event()
        spawn("variants", self._follow)

    def _refresh(self) -> None:
        found, now = rungs_of(self.config), time.monotonic()
        listed = self._listed | {one.name: (one, now) for one in found}
        self._listed = {name: one for name, one in listed.items() if now - one[1] < _MISSED_SECONDS}
        if (rungs := [one for one, _ in self._listed.values()]) != self.rungs and not self._stopped.is_set():
            self.rungs, names = rungs, list(self._listed)
            message = f"These are watched: {', '.join(names)}."
            log("info", "variants_found", message, stream=self.config.name, variants=names)
            self._on_change()

    def _follow(self) -> None:
        while not self._stopped.is_set():
            try:
                self._refresh()
            except PackageError as error:
                self._note_problem(str(error))
            except Exception as error:  # Another library's message may quote the URL.
                self._note_problem(error.cause if isinstance(error, InputError) else type(error).__name__)
            self._stopped.wait(_REFRESH_SECONDS if self.rungs else _RETRY_SECONDS)

    def _note_problem(self, problem: str) -> None:
        if problem != self.problem and not self.rungs:
            self.problem = problem
            log(
                "warning",
                "feed_down",
                f"The stream is down: {problem}.",
                stream=self.config.name,
                input="stream",
            )

    def stop(self) -> None:
        self._stopped.set()
