"""What HLG, 2160p and a first run add to the fast three. Rates are taken as in `speed`."""

import os
import shutil
import tempfile
from pathlib import Path
from statistics import median

import hdrqc as package
from benchmarks.common import begin, convert, hdrqc, parser, run
from benchmarks.speed import FRAMES, Tool, take_turns


def fast(ref: Path, dist: Path, *flags: str, few: int = 60, many: int = FRAMES) -> Tool:
    return Tool(lambda frames: hdrqc(ref, dist, "-m", "fast", "--frames", str(frames), *flags), few, many)


def ratio(title: str, first: Tool, second: Tool, rounds: int) -> float:
    """The first one's rate over the second's."""
    tools = {"first": first, "second": second}
    for tool in tools.values():
        run(tool.command(tool.many))
    os.sync()
    ours, theirs = take_turns(tools, rounds, tools).values()
    ratios = [a / b for a, b in zip(ours, theirs, strict=True)]
    cells = f"{median(ratios):.2f} | {min(ratios):.2f} to {max(ratios):.2f}"
    print(f"| {title} | {cells} | {median(ours):.1f} and {median(theirs):.1f} |", flush=True)
    return median(ratios)


def other_signals(clips: tuple[Path, Path], folder: Path, rounds: int) -> bool:
    hd, uhd = (
        [convert(clip, folder / f"{k}-{size}.y4m", size, frames) for k, clip in enumerate(clips)]
        for size, frames in (("1920x1080", FRAMES), ("3840x2160", FRAMES // 4))
    )
    pq, hlg = fast(hd[0], hd[1]), fast(hd[0], hd[1], "--transfer", "hlg")
    large = fast(uhd[0], uhd[1], few=15, many=FRAMES // 4)
    return all(
        [
            ratio("Cost of HLG over PQ (1.3 or less)", pq, hlg, rounds) <= 1.3,
            ratio("Cost of 2160p over 1080p (4.4 or less)", pq, large, rounds) <= 4.4,
        ]
    )


def first_run(clips: tuple[Path, Path], folder: Path, rounds: int) -> bool:
    """Of a fresh copy of the package, so that no cache of the checkout's can serve."""
    seconds = []
    for turn in range(min(rounds, 3)):
        home = folder / f"home{turn}"
        shutil.copytree(package.__path__[0], home / "hdrqc", ignore=shutil.ignore_patterns("kernels-*"))
        fresh = ["env", "--chdir", str(home), f"XDG_CACHE_HOME={home}", f"NUMBA_CACHE_DIR={home}"]
        seconds.append(run([*fresh, *hdrqc(clips[0].resolve(), clips[1].resolve(), "--frames", "2")]).seconds)
    spread = f"{min(seconds):.1f} to {max(seconds):.1f}"
    print(f"| Seconds for a first `compare` (under 20) | {median(seconds):.1f} | {spread} | |")
    return median(seconds) < 20


PARTS = {"signals": other_signals, "first-run": first_run}


def main() -> int:
    flags = parser(__doc__)
    flags.add_argument("--rounds", type=int, default=5)
    flags.add_argument("--only", choices=PARTS)
    given = flags.parse_args()
    with tempfile.TemporaryDirectory() as name:
        clips = begin(given.clips, Path(name))
        print("| Figure (target) | Median | Range | Frames/s |\n|---|---|---|---|")
        chosen = [PARTS[given.only]] if given.only else PARTS.values()
        return int(not all([part(clips, Path(name), given.rounds) for part in chosen]))  # noqa: C419


if __name__ == "__main__":
    raise SystemExit(main())
