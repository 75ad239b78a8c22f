"""Running FFmpeg for an encode: no hang, its own error shown, and no child left."""

import re
import subprocess
from collections import deque
from collections.abc import Iterator, Sequence
from contextlib import contextmanager

from hdrqc.errors import HdrqcError, cause_of
from hdrqc.media.ffmpeg import tied_to_us
from hdrqc.threads import spawn

_LINES_SHOWN, _LONGEST_LINE = 4, 1000
"""Of the first and of the last: the cause is often first, and FFmpeg then tells of each stage that stops."""
_IGNORED_SETTING = re.compile(r"Unknown option: |Invalid value for |Error parsing option ")
"""FFmpeg only warns of a bad key in `-x265-params` and its like."""
_CHATTER = re.compile(r"Svt\[info\]|x265 \[info\]|\s*$|Conversion failed|encoded \d+ frames")


class EncodeError(HdrqcError):
    """FFmpeg, or its encoder, failed."""


@contextmanager
def started(command: Sequence[str], *, is_read: bool = False) -> Iterator["subprocess.Popen[bytes]"]:
    """Leaving the block waits for FFmpeg or, after an error, ends it. If `is_read`, it has a `stdout`."""
    quiet = [command[0], "-v", "warning", "-nostdin", "-nostats", "-y", *command[1:]]
    out = subprocess.PIPE if is_read else subprocess.DEVNULL
    first, last, ignored = list[str](), deque[str](maxlen=_LINES_SHOWN), list[str]()
    try:
        process = subprocess.Popen(
            quiet, stdin=subprocess.DEVNULL, stdout=out, stderr=subprocess.PIPE, preexec_fn=tied_to_us()
        )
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
