"""Checking one input from start to end: measurements go in, findings come out."""

from collections import deque
from collections.abc import Iterator
from typing import NamedTuple

from hdrqc.checks.active import MEMORY_SECONDS, ActivePicture
from hdrqc.checks.fault import View
from hdrqc.checks.judge import Judge
from hdrqc.checks.measure import Measurement
from hdrqc.checks.profile import Profile
from hdrqc.checks.spans import Span, Spans
from hdrqc.findings import Finding
from hdrqc.media.options import Crop

_JOIN_SECONDS = 2.0
_MOST_LISTED = 100


class Seen(NamedTuple):
    """One frame, and its reference if it has one."""

    picture: Measurement
    reference: Measurement | None = None
    is_held: bool = False
    """The aligner found it standing still while the reference moved."""


class Checker:
    """Frames wait here, as measurements, until those after them have shown where the bars are."""

    def __init__(self, role: str, profile: Profile, period: float) -> None:
        self._role, self._period = role, period
        self._judge, self._spans = Judge(profile), Spans(_JOIN_SECONDS)
        self._waiting: deque[tuple[Seen, ActivePicture]] = deque()
        self._ended: dict[str, list[Span]] = {}
        self._start: float | None = None
        self._end = 0.0
        self._active: ActivePicture | None = None

    def add(self, seen: Seen) -> list[View]:
        """Returns the frames that were judged in consequence."""
        time = seen.picture.time
        self._start, self._end = time if self._start is None else self._start, time + self._period
        self._active = ActivePicture.after(self._active, seen.picture, time)
        self._waiting.append((seen, self._active))
        return list(self._judge_until(time - MEMORY_SECONDS))

    @property
    def inside_bars(self) -> Crop | None:
        """The active picture at the end, if there are black bars around it."""
        active = self._active and self._active.at(self._end)
        return active if active and (active.x or active.y) else None

    def flush(self) -> list[View]:
        return list(self._judge_until(self._end))

    def _judge_until(self, until: float) -> Iterator[View]:
        while self._waiting and self._waiting[0][0].picture.time <= until:
            (picture, reference, is_held), active = self._waiting.popleft()
            view = View(picture, picture.time, active.at(picture.time))
            for span in self._spans.update(view, self._period, self._judge.faults(view, reference, is_held)):
                self._keep(span)
            yield view

    def _keep(self, span: Span) -> None:
        if not span.lasts_long_enough():
            return
        listed = self._ended.setdefault(span.worst.id, [])
        alike = [one for one in listed if one.is_shared == span.is_shared]
        if len(alike) < _MOST_LISTED:
            listed.append(span)
        else:
            alike[-1].absorb(span)

    def findings(self) -> list[Finding]:
        self.flush()
        whole = self._end - (self._start or 0)
        spans = [span for listed in self._ended.values() for span in listed]
        spans += [span for span in self._spans.open.values() if span.lasts_long_enough(whole)]
        return [span.finding(self._role) for span in sorted(spans, key=lambda span: span.start)]
