"""Finding the ffmpeg program, and starting it so that it cannot outlive this process."""

import os
import shutil
import subprocess
import sys
from collections.abc import Sequence
from contextlib import suppress
from pathlib import Path
from typing import Any

from hdrqc.errors import UsageError

# A `preexec_fn` could do the launcher's work, but can deadlock in a process that has threads.
_LAUNCHER = sys.executable, "-P", "-S", str(Path(__file__).with_name("launcher.py"))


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


def inheritable_descriptors() -> list[int]:
    """Return the descriptors that a shell would pass on, which a command may name, as in pipe:3."""
    found = []
    for entry in Path("/dev/fd").glob("*"):
        with suppress(OSError):  # The listing's own descriptor is closed by now.
            if os.get_inheritable(int(entry.name)):
                found.append(int(entry.name))
    return found


def start_child(command: Sequence[str], pass_fds: Sequence[int] = (), **how: Any) -> subprocess.Popen[bytes]:
    """Start a program as `subprocess.Popen` does. On Linux, it is killed when the calling thread ends."""
    if sys.platform != "linux" or not sys.executable:
        return subprocess.Popen(command, pass_fds=pass_fds, **how)
    reading, writing = os.pipe()
    with os.fdopen(reading, "rb") as errors:
        with os.fdopen(writing, "wb"):
            launch = [*_LAUNCHER, str(os.getpid()), str(writing), *command]
            process = subprocess.Popen(launch, pass_fds=[*pass_fds, writing], **how)
        try:
            if errno := errors.read():  # A successful exec closes the pipe.
                raise OSError(int(errno), os.strerror(int(errno)), command[0])
        except BaseException:
            with process:
                process.kill()
            raise
    return process
