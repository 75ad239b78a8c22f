"""Finding the ffmpeg program, and seeing that it does not outlive us."""

import ctypes
import os
import shutil
import signal
import sys
from collections.abc import Callable, Sequence

from hdrqc.errors import UsageError

_PR_SET_PDEATHSIG = 1


def find_ffmpeg() -> str:
    if chosen := os.environ.get("HDRQC_FFMPEG"):
        if found := shutil.which(chosen):
            return found
        raise UsageError(f"HDRQC_FFMPEG is {chosen!r}, which is not a program")
    if found := shutil.which("ffmpeg"):
        return found
    try:
        import imageio_ffmpeg

        return str(imageio_ffmpeg.get_ffmpeg_exe())
    except (ImportError, RuntimeError):
        raise UsageError("ffmpeg is needed; install it, or run: pip install 'hdrqc[ffmpeg]'") from None


def tied_to_us(pipes: Sequence[int] = (), ending: int = signal.SIGKILL) -> Callable[[], None]:
    """A `preexec_fn`: the child inherits `pipes`, and on Linux gets a signal if the calling thread dies."""
    prctl = ctypes.CDLL(None).prctl if sys.platform == "linux" else None

    def prepare() -> None:
        for pipe in pipes:
            os.set_inheritable(pipe, True)
        if prctl:
            prctl(_PR_SET_PDEATHSIG, ending)

    return prepare
