"""Comparing two videos from start to end."""

import math
from collections import Counter
from collections.abc import Generator, Iterator
from concurrent.futures import FIRST_EXCEPTION, Future, wait
from dataclasses import replace
from functools import partial
from types import TracebackType
from typing import Self

from hdrqc.align.aligner import Aligner
from hdrqc.engine.plan import Plan
from hdrqc.engine.pooling import ScoreTable
from hdrqc.engine.result import Report
from hdrqc.engine.sampling import Sampler
from hdrqc.engine.scorer import FrameScores, Job, Scorer
from hdrqc.engine.settings import Settings
from hdrqc.errors import UsageError
from hdrqc.findings import Finding, Severity, counted, finding
from hdrqc.media.fit import Fit
from hdrqc.media.location import PathOrUrl
from hdrqc.media.options import InputOptions
from hdrqc.media.source import Reading, Source
from hdrqc.media.video import Video
from hdrqc.threads import spawn

_SLACK = 0.0011


def _close_once_open(opening: Future[Source]) -> None:
    opening.add_done_callback(lambda done: None if done.exception() else done.result().close())


def _open_both(inputs: list[tuple[PathOrUrl, InputOptions]], reading: Reading) -> list[Source]:
    """Side by side: one program may be writing both, and a fault in one should not wait for the other."""
    if all(where == "-" for where, _ in inputs):
        raise UsageError("only one input can be standard input")
    openings = [spawn("open", partial(Source, where, options, reading)) for where, options in inputs]
    try:
        wait(openings, return_when=FIRST_EXCEPTION)
        wait(openings[:1], timeout=0.3)  # If both are faulty, always name the same one.
        for opening in openings:
            if opening.done():
                opening.result()
        return [opening.result() for opening in openings]
    except BaseException:
        for opening in openings:
            _close_once_open(opening)
        raise


class Comparison:
    """Iterate over it for each frame's scores as they come; `report` pools those so far.

    Use it in a `with` block, or `close` it, if you may stop early.
    """

    def __init__(
        self,
        reference: PathOrUrl,
        distorted: PathOrUrl,
        settings: Settings,
        ref: InputOptions,
        dist: InputOptions,
    ) -> None:
        self._plan = plan = Plan.of(settings)
        self._sources = first, second = _open_both([(reference, ref), (distorted, dist)], plan.reading())
        try:
            self._videos = Video("reference", first, second), Video("distorted", second, first)
            self._fit = Fit(*self._videos)
        except BaseException:
            first.close()
            second.close()
            raise
        self._aligner = Aligner(*self._videos, settings.align, settings.max_offset)
        self._table = ScoreTable(plan.metrics)
        self._undefined: Counter[str] = Counter()
        self._read_until = (0.0, 0.0)
        self._leftovers: list[Finding] = []
        self._scores = self._run()

    @property
    def expected_frames(self) -> int | None:
        """About how many frames will be scored, if that can be known."""
        settings, rate = self._plan.settings, self._sources[1].rate
        seconds = [source.seconds_left for source in self._sources if source.seconds_left]
        seconds += [float(settings.duration)] if settings.duration else []
        counts = [max(1, round(length * rate)) for length in seconds] + (
            [settings.frames] if settings.frames else []
        )
        return min(counts, default=None)

    def _jobs(self) -> Iterator[Job]:
        plan, settings = self._plan, self._plan.settings
        expected = self.expected_frames
        sampler = Sampler(plan.sample, settings.seed, expected and (expected - 1) / self._sources[1].rate)
        duration, count, start = float(settings.duration or math.inf), 0, None
        held: Job | None = None
        sampled = not any(metric.heavy for metric in plan.metrics.values())
        for reference, distorted in self._aligner:
            if reference is None:
                continue
            start = distorted.time if start is None else start
            if distorted.time - start >= duration - _SLACK and count:
                break
            self._read_until = reference.time, distorted.time
            if not self._fit.admits(reference, distorted):
                continue
            if held:
                yield held
            job = Job(reference, distorted, sampler.takes(distorted))
            sampled |= job.with_heavy
            # Until a sample is taken each job waits for the next, so that the last can be the sample.
            held = None if sampled else job
            if sampled:
                yield job
            count += 1
            if count == settings.frames:
                break
        else:
            self._leftovers = self._ending()
            self._read_until = math.inf, math.inf
        if held:
            yield held._replace(with_heavy=True)

    def _ending(self) -> list[Finding]:
        """Count what is left of the longer input."""
        findings = []
        for video, unpaired in zip(self._videos, self._aligner.unpaired(), strict=True):
            rest, is_all = video.source.count_rest()
            count = unpaired + rest
            seconds = count / video.source.rate
            is_reference = video is self._videos[0]
            # At half the rate, the last distorted frame stands for two of the reference.
            if not count or (is_reference and seconds < 1 / self._sources[1].rate - _SLACK):
                continue
            shorter = "distorted" if is_reference else "reference"
            message = (
                f"The {shorter} input ends {'' if is_all else 'at least '}{seconds:.2f} s early, "
                f"leaving {counted(count)} of the {video.role} input unscored."
            )
            severity: Severity | None = "error" if is_reference and seconds > 1 + _SLACK else None
            details = {"input": video.role, "count": count, "seconds": round(seconds, 6)}
            findings.append(finding("frames_unmatched", message, severity=severity, **details))
        return findings

    def _run(self) -> Generator[FrameScores]:
        try:
            for frame in Scorer(self._plan.metrics, self._plan.display).score_all(
                self._jobs(), self._plan.threads
            ):
                self._table.append(frame)
                self._undefined.update(frame.raw.keys() - frame.scores.keys())
                yield frame
        finally:
            self._release()

    def __iter__(self) -> Iterator[FrameScores]:
        return self

    def __next__(self) -> FrameScores:
        return next(self._scores)

    def _all_findings(self) -> Iterator[Finding]:
        for video, until in zip(self._videos, self._read_until, strict=True):
            yield from video.findings(self._plan.settings.film_grain, until)
        yield from self._fit.findings()
        yield from self._aligner.log.findings()
        yield from self._leftovers
        size = self._videos[0].first.picture.size
        for name, metric in self._plan.metrics.items():
            if metric.size_caveat and (caveat := metric.size_caveat(*size)):
                yield finding("scales_reduced", f"For {name}, {caveat}.", metric=name)
            if count := self._undefined[name]:
                message = (
                    f"{name} is undefined on {counted(count)}, too flat or small for it, and left out there."
                )
                yield finding("score_undefined", message, metric=name, count=count)

    def report(self) -> Report:
        plan = self._plan
        pools = {name: self._table.pool(name) for name in plan.metrics}
        pooled = {name: stats for name, (stats, _) in pools.items()}
        severity = plan.settings.severity
        return Report(
            reference=self._videos[0].describe(),
            distorted=self._videos[1].describe(),
            settings=plan.describe(),
            frames=self._table,
            pooled=pooled,
            worst={name: worst for name, (_, worst) in pools.items() if worst},
            requirements=[rule.judge(pooled) for rule in plan.requirements],
            findings=[
                replace(one, severity=severity.get(one.id, one.severity)) for one in self._all_findings()
            ],
            metrics=plan.metrics,
        )

    def _release(self) -> None:
        self._aligner.close()
        for source in self._sources:
            source.close()

    def close(self) -> None:
        self._scores.close()
        self._release()

    def __enter__(self) -> Self:
        return self

    def __exit__(
        self, kind: type[BaseException] | None, error: BaseException | None, trace: TracebackType | None
    ) -> None:
        self.close()
