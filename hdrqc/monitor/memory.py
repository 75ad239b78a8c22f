"""Handing freed memory back to the system."""

import ctypes
import threading

_SECONDS = 3.0


def trim_until(stopped: threading.Event) -> None:
    """Trim the heap every few seconds: glibc keeps what each thread has freed, which looks like a leak."""
    trim = getattr(ctypes.CDLL(None), "malloc_trim", None)
    while trim and not stopped.wait(_SECONDS):
        trim(0)
