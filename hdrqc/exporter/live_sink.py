"""The sink behind live gauges, for the monitor and for filters alike."""

import math
import os
import re
import traceback
from collections.abc import Sequence
from dataclasses import replace
from typing import Literal

from hdrqc.align.coverage import NOTABLE_SECONDS
from hdrqc.align.log import NO_SLIPS, Slips
from hdrqc.checks.signal import SignalChanges
from hdrqc.clock import SYSTEM_CLOCK, Clock
from hdrqc.engine.plan import Plan
from hdrqc.engine.sampling import LONGEST_GAPS
from hdrqc.engine.steps import FrameResult, Pairing
from hdrqc.errors import HdrqcError
from hdrqc.exporter.alarms import Alarms
from hdrqc.exporter.counters import FrameCounters, FrameOutcome
from hdrqc.exporter.incident_tracker import IncidentTracker
from hdrqc.exporter.log import log
from hdrqc.exporter.snapshots import PictureMaker
from hdrqc.exporter.status import Status
from hdrqc.exporter.window import RecentValues, ScoreWindow
from hdrqc.findings import finding
from hdrqc.phrases import counted
from hdrqc.report.grade import assumed

MISMATCH_SECONDS = 1.0
"""Pictures that differ for this long are other content. Less may be a cut that is a few frames out."""
_ERROR_SECONDS = 5.0
"""An error holds for at least this long, so that one which keeps recurring shows without a break."""
_JUDGE_SECONDS = 0.5
Stage = Literal["reading", "fitting", "frame", "sample"]
"""What can fail. Each stage's error holds until that stage has worked again."""


class LiveSink:
    """Keeps a stream's recent scores, light, alarms, errors and frame counts.

    One thread feeds it, and any may ask for its `status`. Its contents expire by the clock, so a thread that
    is stuck leaves nothing stale.
    """

    def __init__(
        self,
        name: str,
        plan: Plan,
        window: float,
        finding_ids: Sequence[str],
        first_index: int = 0,
        clock: Clock = SYSTEM_CLOCK,
        maker: PictureMaker | None = None,
    ) -> None:
        """Incidents and thumbnails go to `maker`, if there is one."""
        self._name, self._plan, self.clock = name, plan, clock
        self.counters = FrameCounters(first_index, clock)
        self.alarms = Alarms(name, plan, window, finding_ids, clock)
        self._incidents = IncidentTracker(name, plan, window, clock, maker)
        self._judged_at = -math.inf
        self._window = ScoreWindow(plan.metrics, window, LONGEST_GAPS[plan.sample])
        self._light, self._edits = RecentValues(window), RecentValues(window)
        self._changes = SignalChanges()
        self._doubtful: list[FrameResult] = []
        self._errors: dict[Stage, str] = {}
        self._logged: dict[Stage, tuple[str, float]] = {}
        """Each stage's last cause and when it last failed. Unlike `_errors`, this outlasts a reset."""
        self._differs_since: float | None = None
        self._reference_size: tuple[int, int] | None = None
        self._cleared_at = -math.inf
        """The time of the last frame before the scores were cleared."""
        self.is_aligned = False
        self.latest: FrameResult | None = None
        self.scored_at = self.result_at = -math.inf
        """When a frame was last scored, and when the last result came, by the monotonic clock."""

    def push(self, result: FrameResult) -> None:
        now, frame = self.clock.monotonic(), result.distorted
        self.latest, self.result_at = result, now
        self._reference_size = result.reference.size if result.reference else self._reference_size
        self.resolve("reading")
        self._incidents.see(result)
        self._note_outcome("frame", result)
        if not result.is_repeat and (change := self._changes.push(frame)):
            self.alarms.note(change.finding("stream", with_times=False))
        age = 0.0 if result.arrived is None else now - result.arrived
        self.alarms.observe(result.observation, 1 / result.rate, age)
        if result.stats:
            view = self.alarms.check(result.stats, 1 / result.rate, age)
            if not result.stats.is_rough:
                self._light.add(now, view.peak, view.average)
        if result.slips is not NO_SLIPS:
            self.note_slips(result.slips)
        self._follow_alignment(result.pairing, frame.time)
        if result.pairing is Pairing.DOUBTFUL:
            self._doubtful.append(replace(result, stats=None, view=None))
        else:
            self._settle_doubtful(are_good=result.pairing.is_certain)
            self._count(result)
        for late in result.late:
            self._note_outcome("sample", late)
            if late.scores and late.distorted.time > self._cleared_at:
                self._window.add(replace(late.scores, time=late.distorted.time), now)
                self._incidents.see_scores(late)
        self.publish()

    def publish(self) -> None:
        """Log the findings and failed requirements that have begun or ended, and report their incidents."""
        self.alarms.publish()
        self._incidents.follow_findings(self.alarms.failing)
        if (now := self.clock.monotonic()) >= self._judged_at + _JUDGE_SECONDS:
            self._judged_at = now
            self._incidents.follow_requirements(self._window.judge(self._plan.requirements, now))

    def flush(self) -> None:
        self._settle_doubtful(are_good=False)
        self._differs_since = None

    def note_slips(self, slips: Slips) -> None:
        """Raise the alarms for faults of the pairing. Missing and inserted seconds add up over the window."""
        self._edits.add(now := self.clock.monotonic(), slips.missing, slips.inserted)
        missing, inserted = (round(float(column.sum()), 3) for column in self._edits.columns(now))
        raised = []
        if slips.dropped:
            raised.append(
                finding("frames_dropped", "The stream drops frames of its reference.", input="stream")
            )
        if slips.repeated:
            message = "The stream repeats frames while its reference moves on."
            raised.append(finding("frames_repeated", message, input="stream"))
        if slips.damaged:
            message = f"The stream had {counted(slips.damaged, 'broken frame')}: black, torn or garbled."
            raised.append(finding("picture_damaged", message, input="stream", count=slips.damaged))
        if slips.missing and missing > NOTABLE_SECONDS:
            message = f"The stream has left out {missing:.1f} s of its reference's programme."
            raised.append(finding("content_missing", message, input="stream", measured=missing, unit="s"))
        if slips.inserted and inserted > NOTABLE_SECONDS:
            message = f"The stream has shown {inserted:.1f} s that its reference lacks."
            raised.append(finding("content_inserted", message, input="stream", measured=inserted, unit="s"))
        for one in raised:
            self.alarms.note(one)

    def _follow_alignment(self, pairing: Pairing, time: float) -> None:
        if pairing.is_certain:
            self.is_aligned, self._differs_since = True, None
            self.alarms.withdraw("content_mismatch")
        elif pairing in (Pairing.DOUBTFUL, Pairing.UNRELATED, Pairing.UNMATCHED):
            self._differs_since = time if self._differs_since is None else self._differs_since
            is_lost = pairing is not Pairing.DOUBTFUL and time - self._differs_since >= MISMATCH_SECONDS
            self.is_aligned &= not (is_lost or pairing is Pairing.UNRELATED)
            if is_lost:
                self.clear_scores()
                message = "The stream shows other pictures than its reference."
                self.alarms.note(finding("content_mismatch", message, input="stream"))

    def _settle_doubtful(self, *, are_good: bool) -> None:
        for result in self._doubtful:
            self._count(replace(result, pairing=Pairing.MATCHED if are_good else Pairing.UNRELATED))
        self._doubtful = []

    def _count(self, result: FrameResult) -> None:
        if result.pairing is Pairing.SEARCHING:
            return  # It is counted once its partner has come, or can no longer come.
        outcome: FrameOutcome = "unmatched"
        if result.pairing.is_certain or result.pairing is Pairing.NO_REFERENCE:
            is_left_out = result.is_skipped or result.is_unsampled
            outcome = "unmatched" if result.error else "skipped" if is_left_out else "scored"
        if outcome == "scored" and result.scores:
            self.scored_at = self.clock.monotonic()
            self._window.add(replace(result.scores, time=result.distorted.time), self.scored_at)
            self._incidents.see_scores(result)
        is_unsampled = result.is_unsampled and outcome == "skipped"
        self.counters.count(result.distorted.number, outcome, is_unsampled=is_unsampled)

    def _note_outcome(self, stage: Stage, result: FrameResult) -> None:
        if result.error:
            self.fail(stage, result.error)
        elif result.scores or result.pairing is Pairing.NO_REFERENCE:
            self.resolve(stage)

    def fail(self, stage: Stage, error: Exception) -> None:
        """Put the stream in the state `error`, and log the cause unless only the frame is new."""
        cause = str(error) if isinstance(error, HdrqcError) else f"unexpected {error!r}"
        self._errors, kind = self._errors | {stage: cause}, re.sub(r"frame \d+", "", cause)
        if stage not in self._logged or self._logged[stage][0] != kind:
            where = {"traceback": traceback.format_exception(error)} if os.environ.get("HDRQC_DEBUG") else {}
            log("error", "stream_error", cause, stream=self._name, **where)
        self._logged[stage] = kind, self.clock.monotonic()

    def resolve(self, stage: Stage) -> None:
        """Note that a stage has worked."""
        if stage in self._logged and self.clock.monotonic() >= self._logged[stage][1] + _ERROR_SECONDS:
            self._errors = {other: cause for other, cause in self._errors.items() if other != stage}
            del self._logged[stage]

    def clear_scores(self) -> None:
        """Empty the window, and refuse the samples that are still being scored in the background."""
        self._cleared_at = self.latest.distorted.time if self.latest else self._cleared_at
        self._window.clear()
        self._incidents.forget_scores()

    def reset(self) -> None:
        """Forget all but the counters: the stream is down, and all that it sent has been dealt with."""
        self.alarms.end_all()
        self.clear_scores()
        self._incidents.follow_findings({})
        self._incidents.follow_requirements([])
        self._incidents.forget_pictures()
        self._light.clear()
        self._edits.clear()
        self._errors, self.latest, self.result_at = {}, None, self.clock.monotonic()

    def status(self, *, is_up: bool, with_scores: bool, with_checks: bool) -> Status:
        """Return what the results say. The caller adds what it knows of the feed."""
        now, status = self.clock.monotonic(), Status(self._name, is_up, dict(self.counters.counts))
        if is_up:
            status.error = next(iter(self._errors.values()), None)
        if with_scores:
            status.scores = list(self._window.pooled(now))
            if "cvvdp" in self._plan.metrics and (size := self._reference_size):
                status.display = assumed(self._plan.display.viewing(size[1], size[0] / size[1]).describe())
            outcomes = self._window.judge(self._plan.requirements, now)
            status.requirements = {one.rule: one.met for one in outcomes}
            status.requirement_values = {one.rule: one.value for one in outcomes if one.value is not None}
        if with_checks:
            failing = {id: one.finding for id, one in self.alarms.failing.items()}
            status.messages = {id: one.message for id, one in failing.items()}
            status.check_values = {
                id: one.measured for id, one in failing.items() if one.measured is not None
            }
            status.checks = {id: id in status.messages for id in self.alarms.ids}
            peaks, averages = self._light.columns(now)
            if peaks.size:
                status.max_cll, status.max_fall = float(peaks.max()), float(averages.max())
        return status
