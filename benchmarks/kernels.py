"""What each metric costs on a 1080p pair, beside the fast three; and `vifp` beside FFmpeg's `vif` filter.

A cost is one thread's processor time for a pair that is already decoded, planes included. Each metric takes
turns with the fast three, and its ratio is the median of the rounds' own.
"""

import os
import tempfile
import time
from pathlib import Path
from statistics import median

os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")

import av

import hdrqc
from benchmarks import common, speed
from hdrqc.metrics.metric import AnyKernel, Metric, Plane, WeightedSpace
from hdrqc.metrics.registry import SETS, built_in, every_name, metric_named

MOST_COST, MOST_FOR_INTENT, LEAST_OVER_FFMPEG = 20, 2, 4
_VISION = ("hdr_v", "vdp_")
"""They have a benchmark, and targets, of their own."""


def representatives() -> list[str]:
    """Every plain name, each kernel on one plane, and the cheapest kernel on every other plane."""
    entries = built_in()
    planes = {one.name: one for one in entries if isinstance(one, Plane)}
    names = [one.name for one in entries if isinstance(one, Metric) and not one.name.startswith(_VISION)]
    for kernel in (one for one in entries if isinstance(one, AnyKernel)):
        plane = next(name for name in ("i", "ictcp", "ycbcr.pu21") if kernel.fits(planes[name]))
        names.append(f"{kernel.name}@{plane}")
    others = [f"psnr@{name}" for name, one in planes.items() if not isinstance(one, WeightedSpace)]
    return list(dict.fromkeys([*names, "intent", *others, "vif@itp.pq", "vif@rgb.tmg2", "vmaf@rgb.tmg2"]))


def costs(ref: Path, dist: Path, names: list[str], rounds: int) -> bool:
    frames = []
    for clip in (ref, dist):
        with av.open(clip) as container:
            frames.append(next(container.decode(video=0)))

    def seconds(metrics: str, repeats: int = 1) -> float:
        began = time.process_time()
        for _ in range(repeats):
            hdrqc.score(frames[0], frames[1], transfer="pq", metrics=metrics)
        return (time.process_time() - began) / repeats

    print("| Metric | ms | Times the fast three | As listed |\n|---|---|---|---|")
    ratios = {}
    for name in names:
        timings = [(seconds(name), seconds("fast", 3)) for _ in range(rounds + 1)][1:]
        ratios[name] = median(own / fast for own, fast in timings)
        took = 1000 * median(own for own, _ in timings)
        listed = "" if name in SETS else metric_named(name).cost
        print(f"| `{name}` | {took:.0f} | {ratios[name]:.1f} | {listed} |", flush=True)
    dearest = max(ratios, key=ratios.__getitem__)
    print(f"\nThe dearest is {dearest}: {ratios[dearest]:.1f} times (target: {MOST_COST} or less)\n")
    return ratios[dearest] <= MOST_COST and ratios.get("intent", 0) <= MOST_FOR_INTENT


def vifp(ref: Path, dist: Path, rounds: int) -> bool:
    flags = "-m", "vifp@pq_ncl", "--sample", "all", "--no-checks", "--frames"
    tools = {
        "ours": speed.Tool(lambda frames: common.hdrqc(ref, dist, *flags, str(frames)), 4, 60),
        "theirs": speed.Tool(speed.graph(ref, dist, "[in0][in1]vif"), 2, 20),
    }
    ours, theirs = speed.take_turns(tools, rounds, tools).values()
    ratios = [a / b for a, b in zip(ours, theirs, strict=True)]
    print(f"vifp: {median(ours):.1f} frames/s. FFmpeg's vif: {median(theirs):.1f}.")
    print(f"That is {median(ratios):.1f} times (target: {LEAST_OVER_FFMPEG} or more)")
    print(f"  by round: {', '.join(f'{ratio:.1f}' for ratio in ratios)}")
    return median(ratios) >= LEAST_OVER_FFMPEG


def main() -> int:
    flags = common.parser(__doc__)
    flags.add_argument("--rounds", type=int, default=5)
    flags.add_argument("--only", choices=["costs", "vifp"])
    flags.add_argument("--metrics", help="names with commas between them, or `all`")
    given = flags.parse_args()
    names = every_name(built_in()) if given.metrics == "all" else given.metrics and given.metrics.split(",")
    with tempfile.TemporaryDirectory() as name:
        clips = common.begin(given.clips, Path(name))
        ref, dist = (
            common.convert(clip, Path(name, f"{k}.y4m"), "1920x1080", 60) for k, clip in enumerate(clips)
        )
        passed = [
            given.only == "vifp" or costs(ref, dist, names or representatives(), given.rounds),
            given.only == "costs" or vifp(ref, dist, given.rounds),
        ]
    return 0 if all(passed) else 1


if __name__ == "__main__":
    raise SystemExit(main())
