"""Live gauges for a filter: those of the monitor, as far as a filter can know them."""

import math
import time
from collections.abc import Iterable
from contextlib import ExitStack

from hdrqc.checks.checker import Seen
from hdrqc.engine.plan import Plan
from hdrqc.engine.sampling import LONGEST_GAPS
from hdrqc.engine.scorer import FrameScores
from hdrqc.export.alarms import Alarms
from hdrqc.export.gauges import Status
from hdrqc.export.ledger import Ledger
from hdrqc.export.server import Server
from hdrqc.export.window import Recent, Window
from hdrqc.filter.options import FilterOptions
from hdrqc.findings import CHECKS

_TIMEOUT = 5.0
_USUAL_PERIOD = 1 / 25


class Gauges:
    """One thread feeds it. `status` may be read from any."""

    def __init__(self, options: FilterOptions, *, has_reference: bool) -> None:
        assert options.listen
        self.address, self._name, self._has_reference = options.listen, options.name, has_reference
        self._plan = plan = Plan.of(options.settings)
        self._window = Window(plan.metrics, options.window, LONGEST_GAPS[plan.sample])
        self._light, self._ledger = Recent(options.window), Ledger(0)
        self._alarms = Alarms(options.name, plan, options.window, has_reference=has_reference)
        self._last_frame, self._is_aligned = -math.inf, False

    def see(self, seen: Seen) -> None:
        view = self._alarms.see(seen, _USUAL_PERIOD, 0.0)
        self._alarms.publish()
        self._last_frame = time.monotonic()
        self._light.add(self._last_frame, view.peak, view.average)
        if not self._has_reference:
            self._ledger.count(seen.picture.index, "scored")

    def score(self, frame: FrameScores, *, is_aligned: bool) -> None:
        self._last_frame, self._is_aligned = time.monotonic(), is_aligned
        self._ledger.count(frame.dist, "scored" if is_aligned else "unmatched")
        if is_aligned:
            self._window.add(frame, self._last_frame)

    def status(self) -> Status:
        now = time.monotonic()
        status = Status(self._name, now - self._last_frame < _TIMEOUT, dict(self._ledger.counts))
        if math.isfinite(self._last_frame):
            status.last_frame = time.time() - (now - self._last_frame)
        if self._has_reference:
            status.is_aligned = status.is_up and self._is_aligned
        if status.is_aligned:
            status.scores = list(self._window.pooled(now))
            status.requirements = self._window.judge(self._plan.requirements, now)
        if status.is_up:
            status.messages = failing = self._alarms.failing
            status.checks = {id: id in failing for id in self._alarms.ids if id in CHECKS}
            peaks, averages = self._light.columns(now)
            if peaks.size:
                status.max_cll, status.max_fall = float(peaks.max()), float(averages.max())
        return status


def serve(everyone: Iterable[Gauges | None], until: ExitStack) -> list[str]:
    """Filters that name one address share a server. Returns the URLs."""
    by_address: dict[tuple[str, int], list[Gauges]] = {}
    for one in filter(None, everyone):
        by_address.setdefault(one.address, []).append(one)

    def start(address: tuple[str, int], sharing: list[Gauges]) -> str:
        server = Server(address, lambda: [one.status() for one in sharing], lambda: True)
        until.callback(server.stop)
        return server.url

    return [start(*entry) for entry in by_address.items()]
