"""Looking one pair back and one ahead, for the metrics that measure motion."""

from collections.abc import Iterable, Iterator
from typing import TypeVar

T = TypeVar("T")


def in_threes(items: Iterable[T], is_needed: bool) -> Iterator[tuple[T | None, T, T | None]]:
    """Each item between those before and after it. Unless they are needed, none is held or waited for."""
    if not is_needed:
        yield from ((None, item, None) for item in items)
        return
    before = current = None
    for after in items:
        if current is not None:
            yield before, current, after
        before, current = current, after
    if current is not None:
        yield before, current, None
