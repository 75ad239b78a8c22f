"""What a comparison and an inspection have in common."""

from abc import ABC, abstractmethod
from collections.abc import Iterator
from typing import Generic, Self, TypeVar

Result = TypeVar("Result", covariant=True)


class Run(ABC, Generic[Result]):
    """It goes through its frames as it is iterated over, and holds threads and files until it is closed."""

    @property
    @abstractmethod
    def expected_frames(self) -> int | None:
        """About how many frames there will be, if that can be known."""

    @abstractmethod
    def __iter__(self) -> Iterator[object]: ...

    @abstractmethod
    def report(self) -> Result:
        """Of the frames so far."""

    @abstractmethod
    def close(self) -> None: ...

    def finish(self) -> Result:
        with self:
            for _ in self:
                pass
            return self.report()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()
