"""Running FFmpeg for an encode, and raising its own messages if it fails."""

import re
import subprocess
from collections import deque
from collections.abc import Iterator, Sequence
from contextlib import contextmanager

from hdrqc.errors import HdrqcError, cause_of
from hdrqc.ffmpeg.program import start_child
from hdrqc.threads import spawn

_LINES_SHOWN, _LONGEST_LINE = 4, 1000
"""An error quotes this many of the first lines, which often hold the cause, and as many of the last."""
_IGNORED_SETTING = re.compile(r"Unknown option: |Invalid value for |Error parsing option ")
"""FFmpeg only warns of a bad key in `-x265-params` and its like."""
_CHATTER = re.compile(r"Svt\[info\]|x265 \[info\]|\s*$|Conversion failed|encoded \d+ frames")


class EncodeError(HdrqcError):
    """FFmpeg, or its encoder, failed."""


@contextmanager
def started(command: Sequence[str], *, is_read: bool = False) -> Iterator[subprocess.Popen[bytes]]:
    """Yield FFmpeg's process, with a `stdout` if `is_read`. On leaving, wait for it, or kill it on error."""
    quiet = [command[0], "-v", "warning", "-nostdin", "-nostats", "-y", *command[1:]]
    out = subprocess.PIPE if is_read else subprocess.DEVNULL
    first, last, ignored = list[str](), deque[str](maxlen=_LINES_SHOWN), list[str]()
    try:
        process = start_child(quiet, stdin=subprocess.DEVNULL, stdout=out, stderr=subprocess.PIPE)
    except OSError as error:
        raise EncodeError(f"{command[0]} cannot be run: {cause_of(error)}") from None

    def listen() -> None:
        assert process.stderr
        with process.stderr as messages:
            while data := messages.readline(_LONGEST_LINE):
                line = re.sub(r" @ 0x\w+", "", data.decode(errors="replace").strip())
                if not _CHATTER.match(line):
                    (first if len(first) < _LINES_SHOWN else last).append(line)
                ignored.extend([line] if not ignored and _IGNORED_SETTING.search(line) else [])

    listening = spawn("messages", listen)
    try:
        yield process
        if process.stdout:
            process.stdout.close()
        process.wait()
    finally:
        process.kill()
        process.wait()
        if process.stdout:
            process.stdout.close()
    listening.result()
    if process.returncode:
        reason = " | ".join([*first, *last]) or "it gave no reason"
        raise EncodeError(f"FFmpeg failed with status {process.returncode}: {reason}")
    if ignored:
        raise EncodeError(f"the encoder would ignore a setting: {ignored[0]}")


def run_ffmpeg(command: Sequence[str]) -> None:
    with started(command):
        pass
