"""Probes against plain bisection, the bytes that chroma offsets and shots save, and batch throughput.

Each clip is brought to 640x360 PQ and two seconds, and encoded by x265 at its `superfast` preset.
"""

import os
import sys
import tempfile
from pathlib import Path
from statistics import fmean
from typing import Any

import hdrqc
from benchmarks.cluster import cluster
from benchmarks.common import FFMPEG, PQ_TAGS, begin, parser, run, run_ffmpeg
from hdrqc.engine.requirements import parse_requirements
from hdrqc.engine.settings import Settings
from hdrqc.tuning.cache import Cache
from hdrqc.tuning.encode_command import EncodeCommand, EncodeSetting
from hdrqc.tuning.encoder import load_encoder
from hdrqc.tuning.master import Master, SourceSegment
from hdrqc.tuning.sample_encode import SampleEncoder, packet_sizes
from hdrqc.video.options import InputOptions

PRESET = ["-preset", "superfast"]
TARGETS = (
    "delta_e_itp<=3",
    "delta_e_itp<=4,ictcp_msssim.p5>=0.99",
    "delta_e_itp.p95<=8",
    "pq_psnr>=42",
    "ictcp_msssim>=0.998",
)
JOBS = 24


def reduced(clip: Path, target: Path) -> Path:
    picture = f"settb=1/30,setpts=N,fps=30,scale=640:360,setsar=1,format=yuv420p10le,{PQ_TAGS}"
    run_ffmpeg(
        "-stream_loop", -1, "-i", f"file:{clip}", "-an", "-t", 2, "-vf", picture, "-c:v", "ffvhuff", target
    )
    return target


def bisection(samples: SampleEncoder, encoding: EncodeCommand, target: str) -> tuple[int, int]:
    """The value that it finds, and its probes."""
    passing, failing, count = -1, 52, 0
    while failing - passing > 1:
        middle, count = (passing + failing) // 2, count + 1
        pooled = samples.measure(encoding, EncodeSetting(middle)).pooled
        is_met = all(rule.judge(pooled).met for rule in parse_requirements(target))
        passing, failing = (middle, failing) if is_met else (passing, middle)
    return max(passing, 0), count


def probes(clips: list[Path], folder: Path) -> bool:
    rows = []
    for clip in clips:
        encoding = EncodeCommand(Master(clip, InputOptions()), load_encoder("libx265"), "crf", PRESET)
        with SampleEncoder(
            encoding, [SourceSegment()], Settings(metrics="fast"), Cache(folder / "cache")
        ) as samples:
            for target in TARGETS:
                ours = hdrqc.tune(clip, target, arguments=PRESET, cache=folder / "cache")
                value, count = bisection(samples, encoding, target)
                rows.append((len(ours.probes), count, ours.value == value))
    mine, theirs, agreements = zip(*rows, strict=True)
    print(
        f"Probes in {len(rows)} searches: {fmean(mine):.1f} on average and {max(mine)} at most, against "
        f"{fmean(theirs):.1f} for bisection. They chose the same value in {sum(agreements)}.\n",
        flush=True,
    )
    return fmean(mine) < fmean(theirs)


def saving(clip: Path, target: str, folder: Path, **feature: Any) -> bool:
    """Half steps, so that where the steps happen to fall counts for less."""
    how: dict[str, Any] = {
        "arguments": PRESET,
        "cache": folder / "cache",
        "step": 0.5,
        "output": folder / "out.mp4",
    }
    results = [
        (hdrqc.tune(clip, target, **how, **extra), sum(packet_sizes(how["output"])))
        for extra in ({}, feature)
    ]
    (plain, before), (tuned, after) = results
    chosen = (
        ", ".join(str(shot.value) for shot in tuned.shots) or f"{tuned.value}, offset {tuned.chroma_offset}"
    )
    print(
        f"| {clip.stem} | `{target}` | {plain.value} | {chosen} | {before:,} | {1 - after / before:.1%} |",
        flush=True,
    )
    return plain.met and tuned.met


def savings(clips: list[Path], folder: Path) -> bool:
    print("| Clip | Target | One CRF | With the search | Bytes before | Saved |\n|---|---|---|---|---|---|")
    met = [saving(clip, TARGETS[1], folder, chroma_offsets=True) for clip in clips]
    inputs = [word for clip in clips for word in ("-i", clip)]
    run_ffmpeg(
        *inputs, "-lavfi", f"concat=n={len(clips)}", "-c:v", "ffvhuff", joined := folder / "joined.mkv"
    )
    for target in ("delta_e_itp.worst_second<=5", "delta_e_itp.mean<=4"):
        met.append(saving(joined, target, folder, per_shot=True, max_step=8))
    print()
    return all(met)


def throughput(clips: list[Path], folder: Path) -> bool:
    rows = ["reference,distorted,seed"]
    for clip in clips:
        run_ffmpeg("-i", clip, "-c:v", "libx264", "-crf", 24, clip.with_suffix(".mp4"))
    rows += [f"{clips[k % len(clips)].name},{clips[k % len(clips)].stem}.mp4,{k}" for k in range(JOBS)]
    (folder / "jobs.csv").write_text("\n".join(rows))

    def jobs_a_minute(*flags: str) -> str:
        out = tempfile.mkdtemp(dir=folder)
        command = [
            sys.executable,
            "-m",
            "hdrqc",
            "batch",
            str(folder / "jobs.csv"),
            "--out",
            out,
            "--threads",
            "1",
        ]
        return f"{60 * JOBS / run([*command, *flags]).seconds:.0f}"

    print("| Workers, of one core each | Jobs a minute, on this machine | On Dask |\n|---|---|---|")
    cores = sorted(os.sched_getaffinity(0))
    for count in (1, 2):
        os.sched_setaffinity(0, cores[:count])
        here = jobs_a_minute("--workers", str(count))
        os.sched_setaffinity(0, cores)
        with cluster(count) as (address, _):
            print(f"| {count} | {here} | {jobs_a_minute('--scheduler', address)} |", flush=True)
    return True


def main() -> int:
    parts = {"probes": probes, "savings": savings, "batch": throughput}
    flags = parser(__doc__)
    flags.add_argument("--only", choices=list(parts))
    given = flags.parse_args()
    os.environ["HDRQC_FFMPEG"] = FFMPEG
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        pair = begin(given.clips * 2, folder, are_a_pair=False)
        clips = [reduced(clip, folder / f"{clip.stem}-360p.mkv") for clip in given.clips or pair[:1]]
        passed = [part(clips, folder) for key, part in parts.items() if given.only in (None, key)]
    return 0 if all(passed) else 1


if __name__ == "__main__":
    raise SystemExit(main())
