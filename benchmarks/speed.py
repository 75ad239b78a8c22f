"""Time hdrqc beside libvmaf and FFmpeg's filters on the same 1080p 10-bit frames, two threads each.

Each tool runs on few frames and on many, and the difference counts, which takes start-up away. The tools
take turns, and a ratio is the median of the rounds' own ratios, since machines are noisy.
"""

import os
import tempfile
from collections.abc import Callable, Container
from functools import partial
from pathlib import Path
from statistics import median
from typing import NamedTuple

from benchmarks.common import FFMPEG, PQ_TAGS, THREADS, VMAF_V1, begin, convert, hdrqc, parser, run
from hdrqc.kernels.vector import HAS_AVX512

FRAMES = 300
LEAST_WITH_AVX2, LEAST_WITH_AVX512 = 2.4, 3
FAST, DEFAULT = "hdrqc -m fast", "hdrqc, default metrics but cvvdp"
AVX2 = "hdrqc -m fast, kernels held to AVX2"
VMAF, CLASSIC = "libvmaf, VMAF v1", "libvmaf, psnr + ms_ssim + ciede"
ONLY_AVX2 = ["env", "NUMBA_CPU_NAME=x86-64-v3", "NUMBA_CPU_FEATURES=+avx2,+fma"]


class Tool(NamedTuple):
    command: Callable[[int], list[str]]
    few: int = 60
    many: int = FRAMES


def graph(ref: Path, dist: Path, compare: str, prepare: str = "null") -> Callable[[int], list[str]]:
    def command(frames: int) -> list[str]:
        inputs = "".join(f"[{k}:v]trim=end_frame={frames},{prepare}[in{k}];" for k in (0, 1))
        start = [
            FFMPEG,
            "-v",
            "error",
            "-filter_complex_threads",
            str(THREADS),
            "-i",
            str(dist),
            "-i",
            str(ref),
        ]
        return [*start, "-lavfi", f"{inputs}{compare}", "-f", "null", "-"]

    return command


def tools(ref: Path, dist: Path) -> dict[str, Tool]:
    filtering = partial(graph, ref, dist)
    vmaf = f"[in0][in1]libvmaf=n_threads={THREADS}:model="
    both = "[in1]split[a][b];[in0][a]psnr[passed];[passed][b]ssim"
    return {
        FAST: Tool(lambda frames: hdrqc(ref, dist, "-m", "fast", "--frames", str(frames))),
        VMAF: Tool(filtering(f"[in0][in1]{VMAF_V1}")),
        AVX2: Tool(lambda frames: [*ONLY_AVX2, *hdrqc(ref, dist, "-m", "fast", "--frames", str(frames))]),
        DEFAULT: Tool(
            lambda frames: hdrqc(ref, dist, "-m", "fast,fsim@i,vifp@pu21", "--frames", str(frames))
        ),
        "libvmaf, VMAF 0.6.1": Tool(filtering(f"{vmaf}version=vmaf_v0.6.1"), 10, 70),
        CLASSIC: Tool(filtering(f"{vmaf}'':feature=name=psnr|name=float_ms_ssim|name=ciede"), 2, 8),
        "FFmpeg zscale to ICtCp + ssim": Tool(
            filtering("[in0][in1]ssim", f"{PQ_TAGS},zscale=m=ictcp"), 10, 70
        ),
        "FFmpeg psnr + ssim, on code values": Tool(filtering(both)),
    }


def frames_per_second(tool: Tool, timings: list[tuple[float, float]]) -> list[float]:
    start_up = median(few for few, _ in timings)
    return [(tool.many - tool.few) / (many - start_up) for _, many in timings]


def take_turns(contenders: dict[str, Tool], rounds: int, close: Container[str]) -> dict[str, list[float]]:
    """Frames a second, by tool and round. Those with no `close` target sit most rounds out."""
    timings: dict[str, list[tuple[float, float]]] = {name: [] for name in contenders}
    for turn in range(rounds):
        for name, tool in contenders.items():
            if name in close or turn < 2:
                timings[name].append(
                    (run(tool.command(tool.few)).seconds, run(tool.command(tool.many)).seconds)
                )
    return {name: frames_per_second(tool, timings[name]) for name, tool in contenders.items()}


def main() -> int:
    options = parser(__doc__)
    options.add_argument("--rounds", type=int, default=7)
    arguments = options.parse_args()
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        clips = begin(arguments.clips, folder)
        ref, dist = (convert(clip, folder / f"{k}.y4m", "1920x1080", FRAMES) for k, clip in enumerate(clips))
        tiny = [convert(clip, folder / f"tiny{k}.y4m", "320x180", 1) for k, clip in enumerate(clips)]
        contenders = tools(ref, dist)
        if not HAS_AVX512:
            del contenders[AVX2]
        for name in contenders.keys() & {DEFAULT, AVX2}:  # Compiles the kernels and fills the page cache.
            run(contenders[name].command(FRAMES))
        os.sync()  # Or the disk would be catching up on the clips during the first rounds.
        rates = take_turns(contenders, arguments.rounds, (FAST, VMAF, AVX2, DEFAULT))
        start_up = median(run(hdrqc(tiny[0], tiny[1])).seconds for _ in range(5))

    print("| Tool | Frames/s (median) | Range |\n|---|---|---|")
    for name, found in rates.items():
        print(f"| {name} | {median(found):.1f} | {min(found):.1f} to {max(found):.1f} |")
    ratios = {name: [a / b for a, b in zip(rates[FAST], rates[name], strict=False)] for name in rates}
    over = {name: median(found) for name, found in ratios.items()}
    least = LEAST_WITH_AVX512 if HAS_AVX512 else LEAST_WITH_AVX2
    print(f"\nThe fast three against VMAF v1: {over[VMAF]:.2f} times (target: {least} or more)")
    held = over[VMAF]
    print(f"  by round: {', '.join(f'{ratio:.2f}' for ratio in ratios[VMAF])}")
    if AVX2 in rates:
        held = median(a / b for a, b in zip(rates[AVX2], rates[VMAF], strict=True))
        print(f"With the kernels held to AVX2: {held:.2f} times (target: {LEAST_WITH_AVX2} or more)")
    print(f"Against psnr + ms_ssim + ciede: {over[CLASSIC]:.0f} times (target: 50 or more)")
    print(f"The default heavy metrics add {over[DEFAULT] - 1:.0%} at 60 Hz (target: 20% or less)")
    print(f"One 320x180 frame, start to end: {start_up:.2f} s")
    is_fast = over[VMAF] >= least and held >= LEAST_WITH_AVX2
    return 0 if is_fast and over[CLASSIC] >= 50 and over[DEFAULT] <= 1.2 else 1


if __name__ == "__main__":
    raise SystemExit(main())
