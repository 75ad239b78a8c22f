"""The findings that hold for one stream now. Each is logged when it begins and when it ends."""

import math
import time
from collections.abc import Iterable, Mapping
from typing import NamedTuple

from hdrqc.checks.active import ActivePicture
from hdrqc.checks.checker import Seen
from hdrqc.checks.fault import View
from hdrqc.checks.judge import Judge
from hdrqc.checks.spans import Spans
from hdrqc.engine.plan import Plan
from hdrqc.export.log import log, timestamp
from hdrqc.findings import CHECKS, Finding

_OF_THE_FEED = ("decode_error", "signal_changed", "signal_assumed", "signal_conflict")
_OF_A_PAIR = ("content_mismatch", "frames_dropped", "frames_repeated")
_LONGEST_STEP = 1.0
"""Seconds. A frame does not speak for more than this of what was lost or skipped before it."""
_OF_A_FILE = ("start", "end", "seconds", "time", "frame")


class _Holding(NamedTuple):
    finding: Finding
    start: float
    end: float
    """By the wall clock, when the frames arrived."""


class Alarms:
    """One thread calls it. `failing` may be read from any."""

    def __init__(self, name: str, plan: Plan, window: float, *, has_reference: bool) -> None:
        self._name, self._plan, self._window = name, plan, window
        checks = [one for one in CHECKS if has_reference or one != "metadata_lost"]
        ids = (
            *(checks if plan.settings.checks else ()),
            *_OF_THE_FEED,
            *(_OF_A_PAIR if has_reference else ()),
        )
        self.ids = [one for one in ids if one not in plan.profile.skip]
        self.failing: Mapping[str, str] = {}
        """Their messages, by id."""
        self._holding: dict[str, _Holding] = {}
        self._events: dict[str, tuple[_Holding, float]] = {}
        self._clock, self._last_time, self._wall = 0.0, -math.inf, 0.0
        self._start_afresh()

    def _start_afresh(self) -> None:
        self._judge, self._spans = Judge(self._plan.profile), Spans(self._window)
        self._active: ActivePicture | None = None

    def see(self, seen: Seen, period: float, age: float) -> View:
        """Check a frame that arrived `age` seconds ago."""
        step, self._last_time = seen.picture.time - self._last_time, seen.picture.time
        self._clock += min(step, _LONGEST_STEP) if step > 0 else period
        self._wall = time.time() - age - self._clock
        self._active = ActivePicture.after(self._active, seen.picture, self._clock)
        view = View(seen.picture, self._clock, self._active.at(self._clock))
        if self._plan.settings.checks:
            self._spans.update(view, period, self._judge.faults(view, seen.reference, seen.is_held))
        return view

    def note(self, finding: Finding, hold: float | None = None) -> None:
        """Something that has just happened. It holds for the window, unless told otherwise."""
        now = time.time()
        start = self._events[finding.id][0].start if finding.id in self._events else now
        until = time.monotonic() + (self._window if hold is None else hold)
        self._events[finding.id] = _Holding(finding, start, now), until

    def withdraw(self, id: str) -> None:
        self._events.pop(id, None)

    def _now_holding(self) -> Iterable[_Holding]:
        now = time.monotonic()
        self._events = {id: event for id, event in self._events.items() if event[1] > now}
        yield from (holding for holding, _ in self._events.values())
        for span in self._spans.open.values():
            if span.lasts_long_enough():
                made = span.finding("stream", with_times=False)
                yield _Holding(made, self._wall + span.start, self._wall + span.end)

    def publish(self) -> None:
        before = self._holding
        self._holding = {one.finding.id: one for one in self._now_holding() if one.finding.id in self.ids}
        for id in before.keys() - self._holding.keys():
            self._log("finding_ended", before[id])
        for id, holding in self._holding.items():
            if id in before:
                self._holding[id] = holding._replace(start=before[id].start)
            if id not in before or _is_minor(before[id]) > _is_minor(holding):
                self._log("finding_began", holding)
        self.failing = {id: one.finding.message for id, one in self._holding.items() if not _is_minor(one)}

    def end_all(self) -> None:
        if self._holding or self._active:
            self._events = {}
            self._start_afresh()
            self.publish()

    def _log(self, event: str, holding: _Holding) -> None:
        finding = self._plan.graded(holding.finding)
        fields = {key: value for key, value in finding.details.items() if key not in _OF_A_FILE}
        fields |= {"start": timestamp(holding.start)}
        level = finding.severity
        if event == "finding_ended":
            fields |= {"end": timestamp(holding.end), "seconds": round(holding.end - holding.start, 3)}
            level = "info"
        log(
            level,
            event,
            finding.message,
            stream=self._name,
            id=finding.id,
            severity=finding.severity,
            **fields,
        )


def _is_minor(holding: _Holding) -> bool:
    """Stray pixels over MaxCLL are in most 4:2:0 encodes. They are logged, but fail nothing."""
    return bool(holding.finding.details.get("strays_only"))
