"""Comparing two videos from start to end."""

import math
import time
from collections import Counter
from collections.abc import Callable, Generator, Iterator
from dataclasses import replace

from hdrqc.align.aligner import Aligner
from hdrqc.checks.checker import Checker, Seen
from hdrqc.checks.signal import SignalChanges
from hdrqc.engine.examiner import examine
from hdrqc.engine.neighbours import in_threes
from hdrqc.engine.opening import Input, open_both
from hdrqc.engine.plan import Plan
from hdrqc.engine.pooling import ScoreTable
from hdrqc.engine.result import Report
from hdrqc.engine.run import Run
from hdrqc.engine.sampling import Sampler
from hdrqc.engine.scorer import FrameScores, Job, Scorer
from hdrqc.engine.segments import Segmenter
from hdrqc.engine.settings import Settings
from hdrqc.findings import Finding, Severity, finding
from hdrqc.media.fit import Fit
from hdrqc.media.frame import TIME_SLACK, burst_of
from hdrqc.media.options import InputOptions
from hdrqc.media.video import WholeVideo
from hdrqc.phrases import counted
from hdrqc.threads import map_in_order


class Comparison(Run[Report]):
    """Iterate over it for each frame's scores as they come; `report` pools those so far.

    Use it in a `with` block, or `close` it, if you may stop early.
    """

    def __init__(
        self,
        reference: Input,
        distorted: Input,
        settings: Settings,
        ref: InputOptions,
        dist: InputOptions,
        *,
        on_seen: Callable[[Seen], None] | None = None,
        on_pair: Callable[[Job, FrameScores], None] | None = None,
    ) -> None:
        """`on_pair` is called in the scoring threads, in no order, while the pictures are still at hand."""
        self._on_seen, self._on_pair = on_seen, on_pair
        self._plan = plan = Plan.of(settings)
        self._sources = first, second = open_both([(reference, ref), (distorted, dist)], plan.reading())
        try:
            self._videos = WholeVideo("reference", first, second), WholeVideo("distorted", second, first)
            self._fit = Fit(*self._videos)
        except BaseException:
            first.close()
            second.close()
            raise
        self._aligner = Aligner(*self._videos, settings.align, settings.max_offset)
        self._table = ScoreTable(plan.metrics)
        self._scorer = Scorer(plan.metrics, plan.display)
        self._segmenter = Segmenter(plan.metrics, second.rate)
        self._checker = Checker("distorted", plan.profile, 1 / second.rate)
        self._changes = SignalChanges("reference"), SignalChanges("distorted")
        self._undefined: Counter[str] = Counter()
        self._read_until = (0.0, 0.0)
        self._leftovers: list[Finding] = []
        self._began = self._latest = time.perf_counter()
        self._scores = self._run()

    @property
    def expected_frames(self) -> int | None:
        return self._plan.expected_frames(self._sources[1].rate, [one.seconds_left for one in self._sources])

    @property
    def is_aligned(self) -> bool:
        """Whether the latest pair shows one picture."""
        return self._aligner.is_aligned

    def _jobs(self) -> Iterator[tuple[Job, bool]]:
        """Each with whether the distorted picture is held still."""
        plan, settings = self._plan, self._plan.settings
        expected = self.expected_frames
        sampler = Sampler(plan.sample, settings.seed, expected and (expected - 1) / self._sources[1].rate)
        duration, count, start = float(settings.duration or math.inf), 0, None
        waiting: tuple[Job, bool] | None = None
        sampled = not any(metric.heavy for metric in plan.metrics.values())
        matches = (match for match in self._aligner if match.reference)
        for before, (reference, distorted, is_held, _), after in in_threes(
            matches, self._scorer.reads_neighbours
        ):
            assert reference
            start = distorted.time if start is None else start
            if distorted.time - start >= duration - TIME_SLACK and count:
                break
            self._read_until = reference.time, distorted.time
            for changes, frame in zip(self._changes, (reference, distorted), strict=True):
                changes.see(frame)
            if not self._fit.admits(reference, distorted):
                continue
            if waiting:
                yield waiting
            neighbours = before and before.reference, after and after.reference
            job = Job(reference, distorted, sampler.takes(distorted), neighbours)
            sampled |= job.with_heavy
            # Until a sample is taken each job waits for the next, so that the last can be the sample.
            waiting = None if sampled else (job, is_held)
            if sampled:
                yield job, is_held
            count += 1
            if count == settings.frames:
                break
        else:
            self._leftovers = self._ending()
            self._read_until = math.inf, math.inf
        if waiting:
            yield waiting[0]._replace(with_heavy=True), waiting[1]

    def _ending(self) -> list[Finding]:
        """Count what is left of the longer input."""
        findings = []
        for video, unpaired in zip(self._videos, self._aligner.unpaired(), strict=True):
            rest, is_all = video.source.count_rest()
            count = unpaired + rest
            seconds = count / video.source.rate
            is_reference = video is self._videos[0]
            # At half the rate, the last distorted frame stands for two of the reference.
            if not count or (is_reference and seconds < 1 / self._sources[1].rate - TIME_SLACK):
                continue
            shorter = "distorted" if is_reference else "reference"
            message = (
                f"The {shorter} input ends {'' if is_all else 'at least '}{seconds:.2f} s early, "
                f"leaving {counted(count)} of the {video.role} input unscored."
            )
            severity: Severity | None = "error" if is_reference and seconds > 1 + TIME_SLACK else None
            details = {"input": video.role, "count": count, "seconds": round(seconds, 6)}
            findings.append(finding("frames_unmatched", message, severity=severity, **details))
        return findings

    def _work(self, task: tuple[Job, bool]) -> tuple[FrameScores, Seen | None]:
        scores, seen = examine(self._scorer, self._plan, *task, exact=bool(self._on_seen))
        if self._on_pair:
            self._on_pair(task[0], scores)
        return scores, seen

    def _examined(self) -> Generator[FrameScores]:
        burst = burst_of(*self._videos[0].first.picture.size)
        for frame, seen in map_in_order(self._work, self._jobs(), self._plan.threads, burst):
            if seen:
                self._checker.add(seen)
                if self._on_seen:
                    self._on_seen(seen)
            yield frame

    def _run(self) -> Generator[FrameScores]:
        examined = self._examined()
        try:
            for frame in self._segmenter.scored(examined):
                self._table.append(frame)
                self._latest = time.perf_counter()
                self._undefined.update(frame.raw.keys() - frame.scores.keys())
                yield frame
        finally:
            examined.close()
            self._release()

    def __iter__(self) -> Iterator[FrameScores]:
        return self

    def __next__(self) -> FrameScores:
        return next(self._scores)

    def _all_findings(self) -> Iterator[Finding]:
        for video, until, changes in zip(self._videos, self._read_until, self._changes, strict=True):
            yield from video.findings(self._plan.settings.film_grain, until)
            yield from changes.findings
        yield from self._fit.findings()
        yield from self._aligner.log.findings()
        yield from self._leftovers
        # Decoded video has no place for metadata, so nothing was lost from it.
        is_raw = self._sources[1].info.codec == "rawvideo"
        yield from (one for one in self._checker.findings() if not (is_raw and one.id.startswith("metadata")))
        first, second = (video.first for video in self._videos)
        size = [-(-side // self._plan.display.downscale) for side in first.picture.size]
        for name, metric in self._plan.metrics.items():
            if metric.size_caveat and (caveat := metric.size_caveat(*size)):
                yield finding("scales_reduced", f"For {name}, {caveat}.", metric=name)
            if metric.signal_caveat and (caveat := metric.signal_caveat(first.signal, second.signal)):
                yield finding("metric_caveat", f"{name} {caveat}.", metric=name)
            if metric.is_flattered_by_bars and (active := self._checker.inside_bars):
                message = (
                    f"Black bars make {name} far too good; --crop cuts them off (the encode's: {active})."
                )
                yield finding("metric_flattered", message, metric=name, crop=active._asdict())
            if channels := metric.rewards_damage_to:
                message = f"{name} weighs {channels} negatively: damage there raises it, even past perfect."
                yield finding("metric_caveat", message, metric=name)
            if 1 < len(self._table) <= (length := self._segmenter.lengths.get(name, 0)):
                message = f"{name} needs at least {counted(length + 1)} at this rate, and is left out."
                yield finding("score_undefined", message, metric=name, count=len(self._table))
            if count := self._undefined[name]:
                message = (
                    f"{name} is undefined on {counted(count)}, {metric.undefined_on}, and left out there."
                )
                yield finding("score_undefined", message, metric=name, count=count)

    def _placed(self, one: Finding) -> Finding:
        """On the reference's clock, which is that of the scores."""
        times = [time for stretch in one.timeline for time in stretch]
        times = times or [one.details[edge] for edge in ("start", "end") if edge in one.details]
        if times and one.details.get("input") == "distorted":
            times = self._table.reference_times(times).tolist()
        rounded = [round(time, 6) for time in times]
        return replace(one, timeline=list(zip(rounded[::2], rounded[1::2], strict=True)))

    def report(self) -> Report:
        plan = self._plan
        pools = {name: self._table.pool(name) for name in plan.metrics}
        pooled = {name: stats for name, (stats, _) in pools.items()}
        return Report(
            reference=self._videos[0].describe(),
            distorted=self._videos[1].describe(),
            settings=plan.describe(),
            frames=self._table,
            pooled=pooled,
            worst={name: worst for name, (_, worst) in pools.items() if worst},
            requirements=[rule.judge(pooled) for rule in plan.requirements],
            findings=[self._placed(plan.graded(one)) for one in self._all_findings()],
            metrics=plan.metrics,
            frames_per_second=len(self._table) / (self._latest - self._began or 1),
        )

    def _release(self) -> None:
        self._aligner.close()
        for source in self._sources:
            source.close()

    def close(self) -> None:
        self._scores.close()
        self._release()
