"""Whole commands by the stopwatch: hdrqc beside FFmpeg with VMAF v1, on two compressed 1080p files.

Start-up, decoding, alignment and checks all count, and each run must show that it scored every frame. The
commands take turns, and a figure is the median of the rounds' own ratios. The pair is timed as it is, and
looped. A busy pair is made by panning over a clip and coding it at 20 and at 6 Mb/s.
"""

import math
import os
import re
import sys
import tempfile
from collections.abc import Mapping
from pathlib import Path

from benchmarks.common import FFMPEG, THREADS, VMAF_V1, Targets, begin, hdrqc, looped, parser, run
from benchmarks.live import MEGABITS, feed
from hdrqc.tuning.sample_encode import packet_sizes

_LOOPED_FRAMES, _BUSY_SECONDS = 650, 22
FAST, DEFAULT, FILTER = "`compare -m fast`", "`compare`, the default set", "`hdrqc ffmpeg`, the fast three"
DECODING = "Decoding alone"


def _ffmpeg_arguments(ref: Path, dist: Path, *how: str) -> list[str]:
    return ["-v", "error", "-nostdin", "-i", f"file:{dist}", "-i", f"file:{ref}", *how, "-f", "null", "-"]


def _our_seconds(name: str, ref: Path, dist: Path, frames: int) -> float:
    if name == DECODING:
        return run([FFMPEG, *_ffmpeg_arguments(ref, dist, "-map", "0:v:0", "-map", "1:v:0")]).seconds
    graph = f"[0:v][1:v]hdrqc=metrics=fast:transfer=pq:threads={THREADS}"
    filtering = [sys.executable, "-m", "hdrqc", "ffmpeg", *_ffmpeg_arguments(ref, dist, "-lavfi", graph)]
    done = run({FAST: hdrqc(ref, dist, "-m", "fast"), DEFAULT: hdrqc(ref, dist), FILTER: filtering}[name])
    if not re.search(rf"(?<![\d,]){frames:,} frames scored", done.output):
        raise SystemExit(f"{done.output}{name} did not score all {frames} frames")
    return done.seconds


def _vmaf_seconds(ref: Path, dist: Path, frames: int, log: Path) -> float:
    graph = f"[0:v][1:v]{VMAF_V1}:log_fmt=csv:log_path={log}"
    seconds = run([FFMPEG, *_ffmpeg_arguments(ref, dist, "-lavfi", graph)]).seconds
    if (scored := len(log.read_text().splitlines()) - 1) != frames:
        raise SystemExit(f"VMAF scored {scored} frames of {frames}")
    return seconds


def compare(
    title: str, pair: list[Path], least: Mapping[str, float], rounds: int, folder: Path
) -> list[tuple[str, list[float], float]]:
    """Return each command's row: its title, its speed over VMAF's in each round, and its target."""
    (ref, dist), frames = pair, len(packet_sizes(pair[1]))
    ratios: dict[str, list[float]] = {name: [] for name in least}
    for turn in range(rounds):
        seconds = {}
        for name in ["VMAF", *least][:: -1 if turn % 2 else 1]:
            is_vmaf = name == "VMAF"
            seconds[name] = (
                _vmaf_seconds(ref, dist, frames, folder / "vmaf.csv")
                if is_vmaf
                else _our_seconds(name, ref, dist, frames)
            )
        for name in least:
            ratios[name].append(seconds["VMAF"] / seconds[name])
    return [(f"{title}, {frames} frames: {name}", ratios[name], least[name]) for name in least]


def main() -> int:
    flags = parser(__doc__)
    flags.add_argument("--rounds", type=int, default=5)
    flags.add_argument("--busy", type=Path, metavar="CLIP", help="to pan over (default: the reference)")
    flags.add_argument("--only", nargs="+", choices=["short", "looped", "busy"])
    flags.add_argument("--keep", type=Path, metavar="DIR", help="keep the busy pair here, for the next run")
    given = flags.parse_args()
    os.environ["HDRQC_FFMPEG"] = FFMPEG
    with tempfile.TemporaryDirectory() as name:
        clips = begin(given.clips, folder := Path(name))
        run([sys.executable, "-m", "hdrqc", "warm-up"])
        (kept := given.keep or folder).mkdir(exist_ok=True)
        targets, parts = Targets("Speed over FFmpeg with VMAF v1"), given.only or ["short", "looped", "busy"]
        for part in parts:
            pair, least = list(clips), {FAST: 1.25}
            if part == "looped":
                times = math.ceil(_LOOPED_FRAMES / len(packet_sizes(clips[0])))
                pair = [looped(clip, folder / f"looped{k}.mp4", times) for k, clip in enumerate(clips)]
                least = {FAST: 1.6, DEFAULT: 1.2, FILTER: 1.2, DECODING: 0}
            elif part == "busy":
                feeds = (
                    feed(given.busy or clips[0], kept, "1920x1080", one, _BUSY_SECONDS)
                    for one in MEGABITS["1920x1080"]
                )
                pair, least = [one.with_suffix(".mp4") for one in feeds], {FAST: 1.6, DECODING: 0}
            for row in compare(part.capitalize(), pair, least, given.rounds, folder):
                targets.add(*row)
    return targets.status


if __name__ == "__main__":
    raise SystemExit(main())
