"""Live gauges for a filter: those of the monitor, as far as a filter can know them."""

import math
import time
from collections.abc import Iterable
from contextlib import ExitStack

from hdrqc.engine.plan import Plan
from hdrqc.exporter.alarms import finding_ids
from hdrqc.exporter.live_sink import LiveSink
from hdrqc.exporter.server import Server
from hdrqc.exporter.status import Status
from hdrqc.filter.options import FilterOptions

_TIMEOUT = 5.0
"""Seconds without a frame after which the stream is down, as in the monitor by default."""


class Gauges:
    """Give `sink` to the filter's pipeline. `status` may be read from any thread."""

    def __init__(self, options: FilterOptions, *, has_reference: bool) -> None:
        assert options.listen
        self.address, self._has_reference, plan = options.listen, has_reference, Plan.of(options.settings)
        ids = finding_ids(plan, has_reference=has_reference, receives_feeds=False)
        self.sink = LiveSink(options.name, plan, options.window, ids)

    def status(self) -> Status:
        silence = time.monotonic() - self.sink.result_at
        is_up = silence < _TIMEOUT
        is_aligned = is_up and self.sink.is_aligned
        status = self.sink.status(
            is_up=is_up, with_scores=is_aligned or (is_up and not self._has_reference), with_checks=is_up
        )
        status.is_aligned = is_aligned if self._has_reference else None
        status.last_frame = time.time() - silence if math.isfinite(silence) else None
        return status


def serve(everyone: Iterable[Gauges | None], until: ExitStack) -> list[str]:
    """Start a server for each address that these filters name, and return the servers' URLs."""
    by_address: dict[tuple[str, int], list[Gauges]] = {}
    for one in filter(None, everyone):
        by_address.setdefault(one.address, []).append(one)

    def start(address: tuple[str, int], sharing: list[Gauges]) -> str:
        server = Server(address, lambda: [one.status() for one in sharing], lambda: True)
        until.callback(server.stop)
        return server.url

    return [start(*entry) for entry in by_address.items()]
