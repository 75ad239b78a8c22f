"""Buffers that each scoring thread keeps. Fresh memory for every frame would cost more than the maths."""

import math
import threading
from collections.abc import Callable, Hashable
from typing import TypeVar

import numpy as np

from hdrqc.color.arrays import Floats32

T = TypeVar("T")
_per_thread = threading.local()


def aligned_zeros(*shape: int) -> Floats32:
    """An array that starts on a cache line, so that no aligned vector of it straddles two."""
    size = math.prod(shape)
    space = np.zeros(size + 16, np.float32)
    return space[-space.ctypes.data % 64 // 4 :][:size].reshape(shape)


def kept(name: str, make: Callable[..., T], *arguments: Hashable) -> T:
    """This thread's object of that name, as it was left, unless it was made from other arguments."""
    objects: dict[str, tuple[object, T]] = _per_thread.__dict__
    if name not in objects or objects[name][0] != arguments:
        objects[name] = arguments, make(*arguments)
    return objects[name][1]


def scratch(name: str, shape: tuple[int, ...]) -> Floats32:
    return kept(name, aligned_zeros, *shape)
