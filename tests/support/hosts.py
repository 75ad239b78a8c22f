"""Clips and helpers for the tests of hdrqc inside other programs."""

import os
import re
import subprocess
from contextlib import suppress
from pathlib import Path

from benchmarks.rig import children_of, stat_of, wait_for
from tests.support.clips import HDRQC, compare, ffmpeg, scene, x265

ROOT = Path(__file__).parents[2]
HDR10 = "master-display=G(13250,34500)B(7500,3000)R(34000,16000)WP(15635,16450)L(10000000,50):max-cll=100,40"


def make_pair(folder):
    """HDR10 with top-left chroma, keyframes off the whole second, and sound; and its report by `compare`."""
    frames = scene(75, 192, 108)
    tagged = f"keyint=40:min-keyint=40:chromaloc=2:{HDR10}"
    ref, dist = folder / "ref.mp4", folder / "dist.mp4"
    x265(ref, frames, f"qp=8:{tagged}")
    silent = x265(folder / "silent.mp4", frames, f"qp=30:{tagged}")
    ffmpeg("-i", silent, "-f", "lavfi", "-i", "sine=d=2.5", "-c:v", "copy", dist)
    return str(ref), str(dist), compare(ref, dist, metrics="default")


def rows(report):
    """Of a report or its JSON."""
    frames = (report if isinstance(report, dict) else report.to_dict())["frames"]
    return [(frame["ref"], frame["dist"], frame["scores"]) for frame in frames]


def start(*arguments, **how):
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "stderr": subprocess.PIPE}
    return subprocess.Popen([*HDRQC, *map(str, arguments)], **pipes | how)


def child_of(process, program="ffmpeg"):
    def ffmpeg_child():
        for pid in children_of(process.pid):
            with suppress(FileNotFoundError, ProcessLookupError):  # A short-lived child has gone already.
                if program in Path(f"/proc/{pid}/comm").read_text():
                    return pid
        return None

    return wait_for(ffmpeg_child)


def is_gone(pid):
    try:
        return stat_of(pid)[0] == "Z"
    except OSError:
        return True


def run_commands_of(page, **variables):
    """The shell blocks of a page, in one shell. Returns what they print."""
    script = "".join(re.findall(r"```sh\n(.*?)```", page.read_text(), re.S))
    assert script
    shell = ["bash", "-euo", "pipefail", "-c", script]
    done = subprocess.run(
        shell,
        capture_output=True,
        text=True,
        env=os.environ | variables,
        timeout=300,
        stdin=subprocess.DEVNULL,
    )
    assert done.returncode == 0, done.stdout + done.stderr
    return done.stdout + done.stderr
