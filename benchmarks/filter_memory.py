"""The memory of `hdrqc ffmpeg` on two 1080p HEVC files, also when they are far out of step."""

import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path

from benchmarks.common import FFMPEG, THREADS, begin, parser
from benchmarks.live import MEGABITS, RATE, feed
from benchmarks.rig import usage_of

SECONDS = 10
FRAMES = SECONDS * RATE
OURS = f"hdrqc=metrics=fast:transfer=pq:threads={THREADS}"
HDRQC = [sys.executable, "-m", "hdrqc", "ffmpeg"]


def arguments(ref: Path, dist: Path, graph: str, loops: int = 1) -> list[str]:
    inputs = [word for clip in (dist, ref) for word in ("-stream_loop", str(loops - 1), "-i", str(clip))]
    return ["-v", "fatal", "-nostdin", *inputs, "-lavfi", graph, "-f", "null", "-"]


def peak_memory(command: list[str]) -> float:
    """Of hdrqc and FFmpeg together, in MB."""
    peak = 0.0
    with subprocess.Popen(command) as process:
        while process.poll() is None:
            peak = max(peak, usage_of(process.pid)["memory"])
            time.sleep(0.1)
    if process.returncode not in (0, 1):
        raise SystemExit(f"this failed: {' '.join(command)}")
    return peak


def memory(ref: Path, dist: Path) -> bool:
    graphs = {
        "Inputs level": f"[0:v][1:v]{OURS}",
        "The reference's timestamps an hour ahead": f"[1:v]setpts=PTS+3600/TB[r];[0:v][r]{OURS}",
        "The encode lacks its first 4 s": f"[0:v]trim=start=4[d];[d][1:v]{OURS}",
        "The encode ends after 1 s": f"[0:v]trim=end=1[d];[d][1:v]{OURS}",
    }
    print(f"| hdrqc and FFmpeg together | {FRAMES} frames | {3 * FRAMES} frames |\n|---|---|---|")
    growths = []
    for name, graph in graphs.items():
        short, long = (peak_memory([*HDRQC, *arguments(ref, dist, graph, loops)]) for loops in (1, 3))
        print(f"| {name} | {short:,.0f} MB | {long:,.0f} MB |", flush=True)
        growths.append(long / short)
    return max(growths) < 1.25


def main() -> int:
    flags = parser(__doc__)
    flags.add_argument("--keep", type=Path, metavar="DIR", help="keep the encodes here, for the next run")
    given = flags.parse_args()
    os.environ["HDRQC_FFMPEG"] = FFMPEG
    with tempfile.TemporaryDirectory() as name:
        folder = given.keep or Path(name)
        folder.mkdir(exist_ok=True)
        source, _ = begin(given.clips * 2, folder)
        ref, dist = (
            feed(source, folder, "1920x1080", megabits, SECONDS).with_suffix(".mp4")
            for megabits in MEGABITS["1920x1080"]
        )
        return 0 if memory(ref, dist) else 1


if __name__ == "__main__":
    raise SystemExit(main())
