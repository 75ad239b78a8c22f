"""Moving raw video between processes as cheaply as the system allows."""

import ctypes
import fcntl
import socket
from contextlib import suppress

_LARGEST_FROM_HEAP, _KEPT_WHEN_FREE = 32 << 20, 256 << 20
_M_TRIM_THRESHOLD, _M_MMAP_THRESHOLD = -1, -3

REUSE_MEMORY = {
    "MALLOC_MMAP_THRESHOLD_": str(_LARGEST_FROM_HEAP),
    "MALLOC_TRIM_THRESHOLD_": str(_KEPT_WHEN_FREE),
}
"""Variables that do for a child what `reuse_memory` does for this process."""


def reuse_memory() -> None:
    """glibc would give each frame's memory back, and getting it again costs as much as copying the frame."""
    if mallopt := getattr(ctypes.CDLL(None), "mallopt", None):
        mallopt(_M_MMAP_THRESHOLD, _LARGEST_FROM_HEAP)
        mallopt(_M_TRIM_THRESHOLD, _KEPT_WHEN_FREE)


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
