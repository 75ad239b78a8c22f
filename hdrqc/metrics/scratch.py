"""Buffers that each scoring thread keeps. Fresh memory for every frame would cost more than the maths."""

import threading

import numpy as np

from hdrqc.color.arrays import Floats32

_per_thread = threading.local()


def scratch(name: str, shape: tuple[int, ...]) -> Floats32:
    """This thread's buffer of that name, holding whatever was left in it."""
    buffers: dict[str, Floats32] = _per_thread.__dict__
    if name not in buffers or buffers[name].shape != shape:
        buffers[name] = np.empty(shape, np.float32)
    return buffers[name]
