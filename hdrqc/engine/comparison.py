"""Comparing two videos from start to end."""

import math
import time
from collections.abc import Callable, Iterator, Sequence
from contextlib import ExitStack
from copy import deepcopy
from dataclasses import replace
from itertools import chain

from hdrqc.align.aligner import AlignedPair, Aligner
from hdrqc.diagnosis.wording import cause_finding, causes_first
from hdrqc.engine.caveats import metric_caveats
from hdrqc.engine.pipeline import Pipeline
from hdrqc.engine.plan import Plan
from hdrqc.engine.result import Report
from hdrqc.engine.run import Input, Run, open_both
from hdrqc.engine.score_table import RollingScoreTable, ScoreTable
from hdrqc.engine.scorer import FrameScores, PairJob
from hdrqc.engine.settings import Settings
from hdrqc.engine.steps import Pairing, Sink, Step
from hdrqc.engine.summary import Summary
from hdrqc.findings import Finding, Severity, finding
from hdrqc.io.source import ReadOptions
from hdrqc.phrases import counted
from hdrqc.video.frame import TIME_SLACK, burst_of
from hdrqc.video.geometry_match import GeometryMatch
from hdrqc.video.options import InputOptions
from hdrqc.video.video import FiniteVideo

_MOST_THREADS_PER_INPUT = 8
"""Every thread of a decoder holds frames of its own, so more cost memory."""
_EARLY_END_SECONDS = 1.0
"""An encode that ends earlier than this fails. Less may be an encoder's delay, or a cut at a keyframe."""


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
        sinks: Sequence[Sink] = (),
        on_pair: Callable[[PairJob, FrameScores], None] | None = None,
        most_rows: int | None = None,
    ) -> None:
        """`sinks` and `on_pair` are the pipeline's. With `most_rows`, older scores are kept only pooled."""
        plan = Plan.of(settings)
        table = RollingScoreTable(plan.metrics, most_rows) if most_rows else ScoreTable(plan.metrics)
        self._summary, self._sinks, self._on_pair = Summary(plan.profile, table), sinks, on_pair
        self.is_aligned = False
        """Whether the pair last yielded shows one picture."""
        self._read_until = (0.0, 0.0)
        self._leftovers: list[Finding] = []
        # One input is often much the harder to decode, so each may use every core. One thread each is slower.
        reading = ReadOptions(min(plan.threads, _MOST_THREADS_PER_INPUT), settings.film_grain)
        super().__init__(plan, open_both([(reference, ref), (distorted, dist)], reading))
        self._began = self._latest = time.perf_counter()

    def _prepare(self, opened: ExitStack) -> Pipeline:
        plan, (ref, dist), expected = self._plan, self._sources, self.expected_frames
        self._videos = FiniteVideo("reference", ref, dist), FiniteVideo("distorted", dist, ref)
        self._fit = GeometryMatch(*self._videos, stretch=plan.settings.stretch)
        self._aligner = Aligner(*self._videos, plan.settings.align, plan.settings.max_offset)
        opened.callback(self._aligner.close)
        return Pipeline(
            plan,
            (self._summary, *self._sinks),
            threads=plan.threads,
            burst=burst_of(*self._videos[0].first.picture.size),
            expected_seconds=expected and (expected - 1) / dist.rate,
            exact_light=bool(self._sinks),
            on_pair=self._on_pair,
        )

    def _step(self, match: AlignedPair) -> Step:
        reference, distorted, rate = match.reference, match.distorted, self._sources[1].rate
        if not (reference and self._fit.admits(reference, distorted)):
            return Step(distorted, reference, Pairing.UNMATCHED, rate)
        pairing = Pairing.MATCHED if self._aligner.is_aligned else Pairing.UNRELATED
        return Step(distorted, reference, Pairing.FROZEN if match.is_held else pairing, rate)

    def _steps(self) -> Iterator[Step]:
        """Yield a step for each distorted frame. `frames` and `duration` count from the first pair."""
        settings, matches = self._plan.settings, iter(self._aligner)
        count, end = 0, math.inf
        for match in matches:
            if count and match.distorted.time >= end:
                matches = chain([match], matches)
                break
            if match.reference:
                self._read_until = match.reference.time, match.distorted.time
                end = min(end, match.distorted.time + float(settings.duration or math.inf) - TIME_SLACK)
            yield (step := self._step(match))
            count += step.pairing is not Pairing.UNMATCHED
            if count == settings.frames:
                break
        else:
            self._leftovers, self._read_until = self._count_leftovers(), (math.inf, math.inf)
            return
        if self._plan.reads_next and (after := next((one for one in matches if one.reference), None)):
            yield Step(after.distorted, after.reference, Pairing.MATCHED, step.rate, is_context=True)

    def _count_leftovers(self) -> list[Finding]:
        """Count the frames that are left of the longer input, and return the findings that say so."""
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
            is_cut_short = is_reference and seconds > _EARLY_END_SECONDS + TIME_SLACK
            severity: Severity | None = "error" if is_cut_short else None
            details = {"input": video.role, "count": count, "seconds": round(seconds, 6)}
            findings.append(finding("frames_unmatched", message, severity=severity, **details))
        return findings

    def __iter__(self) -> Iterator[FrameScores]:
        return self

    def __next__(self) -> FrameScores:
        scores, pairing = next((one.scores, one.pairing) for one in self._results if one.scores)
        self._latest, self.is_aligned = time.perf_counter(), pairing.is_certain
        return scores

    def _findings(self, summary: Summary) -> Iterator[Finding]:
        yield from (cause_finding(one, "distorted") for one in summary.causes.causes())
        all_changes = summary.ref_changes, summary.dist_changes
        for video, until, changes in zip(self._videos, self._read_until, all_changes, strict=True):
            yield from video.findings(self._plan.settings.film_grain, until)
            yield from changes.findings(video.role)
        yield from self._fit.findings()
        yield from deepcopy(self._aligner.log.findings())
        yield from self._leftovers
        # Decoded video has no place for metadata, so nothing was lost from it.
        is_raw = self._sources[1].info.codec == "rawvideo"
        checks = summary.checker.findings("distorted")
        yield from (one for one in checks if not (is_raw and one.id.startswith("metadata")))
        ref, dist = (video.first for video in self._videos)
        yield from metric_caveats(self._plan, summary, ref, dist, self._sources[1].rate)

    def report(self) -> Report:
        plan, summary = self._plan, self._summary.snapshot()
        table = summary.table
        pools = {name: table.pool(name) for name in plan.metrics}
        pooled = {name: stats for name, (stats, _) in pools.items()}
        return Report(
            reference=self._videos[0].describe(),
            distorted=self._videos[1].describe(),
            settings=plan.describe(),
            frames=table,
            pooled=pooled,
            worst={name: worst for name, (_, worst) in pools.items() if worst},
            requirements=[rule.judge(pooled) for rule in plan.requirements],
            findings=[
                _with_timeline(plan.graded(one), table) for one in causes_first(self._findings(summary))
            ],
            metrics=plan.metrics,
            frames_per_second=table.total / (self._latest - self._began or 1),
        )


def _with_timeline(one: Finding, table: ScoreTable) -> Finding:
    """Return the finding with its timeline on the reference's clock, which is that of the scores."""
    times = [time for stretch in one.timeline for time in stretch]
    times = times or [one.details[edge] for edge in ("start", "end") if edge in one.details]
    if times and one.details.get("input") == "distorted":
        times = table.reference_times(times).tolist()
    rounded = [round(time, 6) for time in times]
    return replace(one, timeline=list(zip(rounded[::2], rounded[1::2], strict=True)))
