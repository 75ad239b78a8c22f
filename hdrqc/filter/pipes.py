"""Moving raw video between processes as cheaply as the system allows."""

import ctypes
import fcntl
import socket
from contextlib import suppress

_BUFFER_BYTES = 1 << 20  # The largest pipe that Linux allows a user by default.
# glibc's settings, each with its number for `mallopt`.
_KEEP_FREED = {"MMAP_THRESHOLD": (-3, 32 << 20), "TRIM_THRESHOLD": (-1, 256 << 20), "TOP_PAD": (-2, 64 << 20)}
REUSE_MEMORY = {f"MALLOC_{name}_": str(size) for name, (_, size) in _KEEP_FREED.items()}
"""Variables that do for a child what `reuse_memory` does for this process."""


def reuse_memory() -> None:
    """Make glibc keep freed memory: getting a frame's worth from the system costs as much as copying it."""
    if mallopt := getattr(ctypes.CDLL(None), "mallopt", None):
        for setting in _KEEP_FREED.values():
            mallopt(*setting)


def fast_pipe() -> tuple[int, int]:
    """Return descriptors to read and to write: sockets, whose ends, unlike a pipe's, can copy at once."""
    reading, writing = socket.socketpair()
    with suppress(OSError):
        writing.setsockopt(socket.SOL_SOCKET, socket.SO_SNDBUF, _BUFFER_BYTES)
    return reading.detach(), writing.detach()


def widen(pipe: int) -> None:
    """Enlarge a pipe's buffer, if allowed. At the usual 64 kB, a frame would take a hundred writes."""
    with suppress(AttributeError, OSError):
        fcntl.fcntl(pipe, fcntl.F_SETPIPE_SZ, _BUFFER_BYTES)
