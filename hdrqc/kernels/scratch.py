"""Buffers that each scoring thread keeps. Fresh memory for every frame would cost more than the maths."""

import math
import threading
import weakref
from collections import deque
from collections.abc import Callable, Hashable
from functools import lru_cache
from typing import TypeVar

import numpy as np

from hdrqc.color.arrays import Floats32

T = TypeVar("T")
_per_thread = threading.local()


def aligned_zeros(*shape: int) -> Floats32:
    """Return an array that starts on a cache line, so that no aligned vector of it straddles two."""
    size = math.prod(shape)
    space = np.zeros(size + 16, np.float32)
    return space[-space.ctypes.data % 64 // 4 :][:size].reshape(shape)


def kept(name: str, make: Callable[..., T], *arguments: Hashable) -> T:
    """Return this thread's object of that name, as it was left, unless it was made from other arguments."""
    objects: dict[str, tuple[object, T]] = _per_thread.__dict__
    if name not in objects or objects[name][0] != arguments:
        objects[name] = arguments, make(*arguments)
    return objects[name][1]


def scratch(name: str, shape: tuple[int, ...]) -> Floats32:
    """Return this thread's buffer of that name, for use within one call."""
    return kept(name, aligned_zeros, *shape)


class _Lender:
    def __init__(self, *shape: int) -> None:
        self.memory = aligned_zeros(*shape)
        self.loan: Callable[[], Floats32 | None] = lambda: None


def borrowed(name: str, shape: tuple[int, ...]) -> Floats32:
    """Return a buffer that is the caller's alone. Its memory is lent again once no view of it is left."""
    lender = kept(name, _Lender, *shape)
    if lender.loan() is not None:
        lender.memory = aligned_zeros(*shape)
    # Through a memoryview, so that each view of the loan keeps it alive.
    loan = np.asarray(lender.memory.data)
    lender.loan = weakref.ref(loan)
    return loan


_MOST_SPARE = 4
"""Buffers of one shape that are kept for their next use."""


@lru_cache(maxsize=4)
def _spare(shape: tuple[int, ...]) -> deque[Floats32]:
    return deque(maxlen=_MOST_SPARE)


def recycled(shape: tuple[int, ...]) -> Floats32:
    """Return a buffer that threads may share. Its memory is used again once no view of it is left."""
    spare = _spare(shape)
    try:
        memory = spare.pop()
    except IndexError:
        memory = aligned_zeros(*shape)
    loan = np.asarray(memory.data)
    weakref.finalize(loan, spare.append, memory)
    return loan
