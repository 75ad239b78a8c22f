"""From a stream's frames to its scores, light levels, findings and counts."""

import math
import random
import time
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

from hdrqc.checks.checker import Seen
from hdrqc.checks.measure import Survey
from hdrqc.checks.signal import SignalChanges
from hdrqc.engine.examiner import examine
from hdrqc.engine.sampling import LONGEST_GAPS
from hdrqc.engine.scorer import FrameScores, Job, Scorer
from hdrqc.export.alarms import Alarms
from hdrqc.export.ledger import Ledger, Outcome
from hdrqc.export.window import Recent, Window
from hdrqc.findings import Finding
from hdrqc.live.take import Take
from hdrqc.media.frame import Frame
from hdrqc.metrics.pair import Neighbours
from hdrqc.monitor.config import StreamConfig
from hdrqc.monitor.heavy import Heavy
from hdrqc.threads import map_in_order

# Seconds of video that wait for us, and what gives way at each.
_HEAVY_BACKLOG = 3.0
_EASY_BACKLOG, _HARD_BACKLOG = 5.0, 7.5
LONGEST_BACKLOG = 10.0
"""Past this, even decoding is too slow, and reading jumps ahead."""
_MOST_SKIPPED = 0.9
_REPLAY_SECONDS = 5.0
_MOST_THREADS = 8


@dataclass(frozen=True)
class Task:
    """One frame of the stream, and what is to become of it."""

    frame: Frame
    take: Take
    outcome: Outcome | None
    """None while its partner may yet come."""
    is_checked: bool = True
    reference: Frame | None = None
    is_held: bool = False
    is_doubtful: bool = False
    """The pair may be of different pictures. Its scores count only if good pairs follow soon."""
    notes: Sequence[Finding] = ()
    neighbours: Neighbours | None = None


def _with_neighbours(tasks: Iterable[Task | None]) -> Iterator[Task | None]:
    """Each waits for the next. At either end of a run of pairs, the motion is not known."""
    before: Frame | None = None
    held: Task | None = None
    for task in tasks:
        if task is None:
            yield None
            continue
        if held:
            yield replace(held, neighbours=(before, task.reference)) if before and task.reference else held
        before, held = held.reference if held else None, task
    yield held


class _Done(NamedTuple):
    """Without the pictures, which may go."""

    number: int
    time: float
    take: Take
    outcome: Outcome | None
    is_doubtful: bool
    scores: FrameScores | None
    seen: Seen | None


class Scoring:
    def __init__(self, config: StreamConfig, first_index: int) -> None:
        self._plan = plan = config.plan
        self.ledger = Ledger(first_index)
        self.window = Window(plan.metrics, config.window, LONGEST_GAPS[plan.sample])
        self.light = Recent(config.window)
        self.alarms = Alarms(config.name, plan, config.window, has_reference=config.reference is not None)
        self.info: dict[str, str] = {}
        self.lag = 0.0
        self.scored_at = self.checked_at = -math.inf
        self._fast = Scorer({name: one for name, one in plan.metrics.items() if not one.heavy}, plan.display)
        self._heavy = Heavy(config.name, plan, self.window)
        self._random = random.Random(plan.settings.seed)
        self._changes = SignalChanges("stream")
        self._newest = -math.inf
        self._in_doubt: list[_Done] = []

    def can_afford(self, backlog: float) -> bool:
        """Whether to work on a frame. It is left to chance, since a stride could lock onto the GOP."""
        strain = (backlog - _EASY_BACKLOG) / (_HARD_BACKLOG - _EASY_BACKLOG)
        return strain <= 0 or self._random.random() >= min(strain, _MOST_SKIPPED)

    def offer_heavy(self, reference: Frame, frame: Frame, rate: float, backlog: float) -> None:
        if backlog < _HEAVY_BACKLOG:
            self._heavy.offer(reference, frame, rate)

    def _admit(self, task: Task | None) -> Task | None:
        """Note what needs no work. After aligning, the last few seconds come again, and are checked once."""
        if task is None:
            return None
        frame = task.frame
        if self._newest - _REPLAY_SECONDS < frame.time <= self._newest:
            return replace(task, is_checked=False)
        self._newest, picture = frame.time, frame.picture
        self.info = {
            "codec": task.take.info.codec,
            "width": str(picture.width),
            "height": str(picture.height),
            "pix_fmt": picture.pix_fmt,
            "fps": f"{task.take.rate:.5g}",
            **{prop: getattr(frame.signal, prop) for prop in ("transfer", "primaries", "matrix", "range")},
        }
        if change := self._changes.see(frame, with_times=False):
            self.alarms.note(change)
        for note in task.notes:
            self.alarms.note(note, hold=_REPLAY_SECONDS)
        return task

    def _work(self, task: Task | None) -> _Done | None:
        if task is None:
            return None
        frame, reference, plan = task.frame, task.reference, self._plan
        scores = seen = None
        if reference and task.outcome == "scored":
            job = Job(reference, frame, False, task.neighbours)
            scores, seen = examine(self._fast, plan, job, task.is_held, exact=True)
            scores, seen = replace(scores, time=frame.time), seen if task.is_checked else None
        elif task.is_checked and plan.settings.checks:
            seen = Seen(Survey(frame, plan.display, plan.profile).exact())
        return _Done(frame.index, frame.time, task.take, task.outcome, task.is_doubtful, scores, seen)

    def _commit(self, done: _Done) -> None:
        if done.scores:
            self.scored_at = time.monotonic()
            self.window.add(done.scores, self.scored_at)
        if done.outcome:
            self.ledger.count(done.number, done.outcome)

    def _end_doubt(self, *, were_good: bool) -> None:
        for done in self._in_doubt:
            is_void = done.outcome == "scored" and not were_good
            self._commit(done._replace(outcome="unmatched", scores=None) if is_void else done)
        self._in_doubt = []

    def _apply(self, done: _Done) -> None:
        now = self.checked_at = time.monotonic()
        self.lag = done.take.age(done.time)
        if done.seen:
            view = self.alarms.see(done.seen, 1 / done.take.rate, self.lag)
            self.light.add(now, view.peak, view.average)
        if done.is_doubtful:
            self._in_doubt.append(done._replace(seen=None))
        else:
            self._end_doubt(were_good=done.outcome != "unmatched")
            self._commit(done)

    def run(self, tasks: Iterable[Task | None]) -> None:
        """None stands for a moment with nothing to do, in which finished work is taken in."""
        try:
            threads = min(self._plan.threads, _MOST_THREADS)
            admitted = map(self._admit, _with_neighbours(tasks) if self._fast.reads_neighbours else tasks)
            for done in map_in_order(self._work, admitted, threads):
                if done:
                    self._apply(done)
                self.alarms.publish()
        finally:
            self._end_doubt(were_good=False)

    def forget(self) -> None:
        """The stream is down, and all that it sent has been dealt with."""
        self.alarms.end_all()
        self.window.clear()
        self.light.clear()
        self.info = {}

    def close(self) -> None:
        self.alarms.end_all()
        self._heavy.close()
