"""Driving the pipeline over inputs that are read from start to end."""

from abc import ABC, abstractmethod
from collections.abc import Generator, Iterator, Sequence
from typing import Generic, Self, TypeVar

from hdrqc.engine.pipeline import Pipeline
from hdrqc.engine.plan import Plan
from hdrqc.engine.steps import FrameResult, Step
from hdrqc.video.source import FiniteSource

Result = TypeVar("Result", covariant=True)


class Run(ABC, Generic[Result]):
    """It goes through its frames as it is iterated over, and holds threads and files until it is closed."""

    def __init__(self, plan: Plan, sources: Sequence[FiniteSource]) -> None:
        """The distorted input is the last of `sources`. They are closed if they turn out to be unusable."""
        self._plan, self._sources = plan, sources
        try:
            self._pipeline = self._prepare()
        except BaseException:
            for source in sources:
                source.close()
            raise
        self._results = self._run()

    @abstractmethod
    def _prepare(self) -> Pipeline: ...

    @abstractmethod
    def _steps(self) -> Iterator[Step]: ...

    @abstractmethod
    def report(self) -> Result:
        """Return a report of the frames so far. It never changes afterwards, and does not affect the run."""

    @property
    def expected_frames(self) -> int | None:
        """About how many frames there will be, if that can be known."""
        return self._plan.expected_frames(self._sources[-1].rate, [one.seconds_left for one in self._sources])

    def _run(self) -> Generator[FrameResult]:
        try:
            for result in self._pipeline.run(self._steps()):
                if result.error:
                    raise result.error
                yield result
        finally:
            self._release()

    def __iter__(self) -> Iterator[object]:
        return self._results

    def finish(self) -> Result:
        with self:
            for _ in self:
                pass
            return self.report()

    def _release(self) -> None:
        self._pipeline.close()
        for source in self._sources:
            source.close()

    def close(self) -> None:
        self._results.close()
        self._release()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()
