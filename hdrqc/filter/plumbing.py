"""Moving raw video between processes as cheaply as the system allows."""

import ctypes
import fcntl
import socket
from contextlib import suppress

# glibc's settings, each with its number for `mallopt`.
_KEEP_FREED = {"MMAP_THRESHOLD": (-3, 32 << 20), "TRIM_THRESHOLD": (-1, 256 << 20), "TOP_PAD": (-2, 64 << 20)}
REUSE_MEMORY = {f"MALLOC_{name}_": str(size) for name, (_, size) in _KEEP_FREED.items()}
"""Variables that do for a child what `reuse_memory` does for this process."""


def reuse_memory() -> None:
    """glibc would give each frame's memory back, and getting it again costs as much as copying the frame."""
    if mallopt := getattr(ctypes.CDLL(None), "mallopt", None):
        for setting in _KEEP_FREED.values():
            mallopt(*setting)


def fast_pipe() -> tuple[int, int]:
    """The ends to read and to write. They are sockets, which unlike a pipe's can copy at the same time."""
    reading, writing = socket.socketpair()
    with suppress(OSError):
        writing.setsockopt(socket.SOL_SOCKET, socket.SO_SNDBUF, 1 << 20)
    return reading.detach(), writing.detach()


def widen(pipe: int) -> None:
    """The usual 64 kB would have the two ends take a hundred turns at each frame."""
    with suppress(AttributeError, OSError):
        fcntl.fcntl(pipe, fcntl.F_SETPIPE_SZ, 1 << 20)
