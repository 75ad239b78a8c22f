"""Clips and timed runs for the benchmarks."""

import argparse
import math
import os
import platform
import re
import subprocess
import sys
import tempfile
import time
from pathlib import Path
from statistics import median
from typing import NamedTuple

import av
import ffmpeg
import imageio_ffmpeg

from hdrqc.demo.sunset import make_clips
from hdrqc.tuning.sample_encode import packet_sizes

THREADS = 2
FFMPEG: str = os.environ.get("HDRQC_FFMPEG") or imageio_ffmpeg.get_ffmpeg_exe()
VMAF_V1 = f"libvmaf=n_threads={THREADS}:model=version=vmaf_v1.0.16_3d0h"
PQ_TAGS = "setparams=color_primaries=bt2020:color_trc=smpte2084:colorspace=bt2020nc"


class Run(NamedTuple):
    seconds: float
    peak_megabytes: float
    output: str
    processor_seconds: float = math.nan


def run(command: list[str]) -> Run:
    started = time.perf_counter()
    with tempfile.TemporaryFile("w+", errors="replace") as said:
        process = subprocess.Popen(command, stdin=subprocess.DEVNULL, stdout=said, stderr=said)
        _, status, usage = os.wait4(process.pid, 0)
        seconds = time.perf_counter() - started
        said.seek(0)
        if status:
            raise SystemExit(f"{said.read()}this failed: {' '.join(command)}")
        return Run(seconds, usage.ru_maxrss * 1024 / 1e6, said.read(), usage.ru_utime + usage.ru_stime)


class Targets:
    """Prints a table of figures beside their targets. `status` is 1 once any has been missed."""

    def __init__(self, heading: str) -> None:
        self.status = 0
        print(f"| {heading} | Median | Rounds | Target |\n|---|---|---|---|", flush=True)

    def add(self, title: str, rounds: list[float], least: float = 0, most: float = math.inf) -> None:
        target = f"{least:g} or more" if least else f"{most:g} or less" if most < math.inf else ""
        if not least <= median(rounds) <= most:
            self.status, target = 1, f"{target}, **not met**"
        print(
            f"| {title} | {median(rounds):.2f} | {min(rounds):.2f} to {max(rounds):.2f} | {target} |",
            flush=True,
        )


def run_ffmpeg(*arguments: object) -> None:
    subprocess.run([FFMPEG, "-v", "error", "-y", "-nostdin", *map(str, arguments)], check=True)


def hdrqc(reference: Path, distorted: Path, *flags: str) -> list[str]:
    command = [sys.executable, "-m", "hdrqc", "compare", str(reference), str(distorted)]
    return [*command, "--threads", str(THREADS), "--transfer", "pq", *flags]


def convert(source: Path, target: Path, size: str, frames: int, rate: int = 60, **encoding: str) -> Path:
    """Loop a clip to this many 10-bit frames of this size."""
    video = ffmpeg.input(f"file:{source}", stream_loop=-1).video.filter("scale", size=size)
    video = video.filter("settb", f"1/{rate}").setpts("N").filter("fps", rate)
    output = video.output(f"file:{target}", vframes=frames, pix_fmt="yuv420p10le", strict=-1, **encoding)
    output.global_args("-v", "error", "-nostdin").run(cmd=FFMPEG, overwrite_output=True)
    return target


def hevc(source: Path, target: Path, size: str, frames: int, crf: int, rate: int = 60) -> Path:
    parameters = {"x265-params": f"crf={crf}:keyint=60:log-level=none"}
    return convert(source, target, size, frames, rate, vcodec="libx265", preset="superfast", **parameters)


def looped(clip: Path, target: Path, times: int) -> Path:
    """Repeat a clip's video without coding it again."""
    once = target.with_suffix(".once.mp4")  # Without sound, whose length would space the loops.
    run_ffmpeg("-i", f"file:{clip}", "-map", "0:v:0", "-c", "copy", once)
    run_ffmpeg("-stream_loop", times - 1, "-i", once, "-c", "copy", target)
    return target


def parser(about: str | None) -> argparse.ArgumentParser:
    made = argparse.ArgumentParser(description=about)
    made.add_argument(
        "clips", nargs="*", type=Path, help="a PQ reference and its encode (default: the demo's)"
    )
    return made


def begin(clips: list[Path], folder: Path, *, are_a_pair: bool = True) -> tuple[Path, Path]:
    """Hold this process and its children to two cores, name the machine, and find the clips."""
    os.sched_setaffinity(0, sorted(os.sched_getaffinity(0))[:THREADS])
    cpu = Path("/proc/cpuinfo").read_text()
    model = re.search(r"model name\s*: (.*)", cpu)
    vectors = "AVX-512" if "avx512f" in cpu else "AVX2" if "avx2" in cpu else platform.machine()
    version = subprocess.check_output([FFMPEG, "-version"], text=True).split()[2]
    machine = f"{model[1] if model else platform.machine()}, {vectors}, {THREADS} cores"
    print(f"{machine}; FFmpeg {version}; PyAV {av.__version__}\n", flush=True)
    if len({len(packet_sizes(clip)) for clip in clips[:2]}) > 1 and are_a_pair:
        raise SystemExit("the two clips differ in length, so they would no longer pair once they are looped")
    return (clips[0], clips[1]) if clips else make_clips(folder)
