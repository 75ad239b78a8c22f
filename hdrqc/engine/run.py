"""Opening inputs that are read from start to end, and driving the pipeline over them."""

from abc import ABC, abstractmethod
from collections.abc import Generator, Iterator, Sequence
from concurrent.futures import FIRST_EXCEPTION, Future, wait
from contextlib import ExitStack, closing
from dataclasses import replace
from functools import partial
from typing import Generic, Self, TypeVar

from hdrqc.engine.pipeline import Pipeline
from hdrqc.engine.plan import Plan
from hdrqc.engine.steps import FrameResult, Step
from hdrqc.errors import UsageError
from hdrqc.io.location import PathOrUrl, Pipe
from hdrqc.io.push_source import PushSource
from hdrqc.io.source import RateExchange, ReadOptions, Source
from hdrqc.threads import spawn
from hdrqc.video.options import InputOptions
from hdrqc.video.source import FiniteSource

Result = TypeVar("Result", covariant=True)
Input = PathOrUrl | Pipe | PushSource


def open_input(where: Input, options: InputOptions, reading: ReadOptions) -> FiniteSource:
    return where.opened() if isinstance(where, PushSource) else Source(where, options, reading)


def _open_beside(
    where: Input, options: InputOptions, reading: ReadOptions, rates: RateExchange
) -> FiniteSource:
    rate = None
    try:
        if not isinstance(where, PushSource):
            return Source(where, options, reading, rates)
        rate = where.opened().rate
        return where
    finally:
        if not rates.own.done():
            rates.own.set_result(rate)


def _holds_separate_fields(source: FiniteSource, woven: FiniteSource) -> bool:
    """Whether an input has the size of the other's fields, as it has if FFmpeg made one from the other."""
    width, height = source.first.picture.size
    is_half = (width, 2 * height) == woven.first.picture.size and source.rate > 1.5 * woven.rate
    return is_half and woven.info.is_field_coded and not (source.info.is_field_coded or woven.may_stall)


def open_both(inputs: list[tuple[Input, InputOptions]], reading: ReadOptions) -> list[FiniteSource]:
    """Open both at once: one program may be writing both, and an error should not wait for the other."""
    if all((where.path if isinstance(where, Pipe) else where) == "-" for where, _ in inputs):
        raise UsageError("only one input can be standard input")
    rates = Future[float | None](), Future[float | None]()
    exchanges = RateExchange(*rates), RateExchange(*reversed(rates))
    openings = [
        spawn("open", partial(_open_beside, where, options, reading, exchange))
        for (where, options), exchange in zip(inputs, exchanges, strict=True)
    ]
    try:
        wait(openings, return_when=FIRST_EXCEPTION)
        wait(openings[:1], timeout=0.3)  # If both are faulty, always name the same one.
        for opening in openings:
            if opening.done():
                opening.result()
        sources = [opening.result() for opening in openings]
        for k, (where, options) in enumerate(inputs):
            if _holds_separate_fields(sources[1 - k], sources[k]):
                sources[k].close()
                sources[k] = open_input(where, options, replace(reading, weaves_fields=False))
        return sources
    except BaseException:
        for opening in openings:
            opening.add_done_callback(lambda done: None if done.exception() else done.result().close())
        raise


class Run(ABC, Generic[Result]):
    """A run reads its frames as it is iterated over, and holds threads and files until it is closed."""

    def __init__(self, plan: Plan, sources: Sequence[FiniteSource]) -> None:
        """The distorted input is the last of `sources`. They are closed if they turn out to be unusable."""
        self._plan, self._sources = plan, sources
        with ExitStack() as opened:
            for source in sources:
                opened.callback(source.close)
            self._pipeline = opened.enter_context(closing(self._prepare(opened)))
            self._opened = opened.pop_all()
        self._results = self._run()

    @abstractmethod
    def _prepare(self, opened: ExitStack) -> Pipeline:
        """Return the pipeline. What is added to `opened` is closed with the run."""

    @abstractmethod
    def _steps(self) -> Iterator[Step]: ...

    @abstractmethod
    def report(self) -> Result:
        """Return a report of the frames so far. It never changes afterwards, and does not affect the run."""

    @property
    def expected_frames(self) -> int | None:
        """About how many frames there will be, if that can be known."""
        settings, rate = self._plan.settings, self._sources[-1].rate
        lengths = *(one.seconds_left for one in self._sources), settings.duration
        counts = [max(1, round(float(seconds) * rate)) for seconds in lengths if seconds]
        return min(filter(None, [*counts, settings.frames]), default=None)

    def _run(self) -> Generator[FrameResult]:
        with self._opened:
            for result in self._pipeline.run(self._steps()):
                if result.error:
                    raise result.error
                yield result

    def __iter__(self) -> Iterator[object]:
        return self._results

    def finish(self) -> Result:
        with self:
            for _ in self:
                pass
            return self.report()

    def close(self) -> None:
        self._results.close()
        self._opened.close()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()
