"""What the monitor costs beside `compare` and beside decoding alone, and what a second worker adds."""

import math
import sys
import tempfile
import time
from pathlib import Path
from statistics import median
from typing import Any

from benchmarks.common import FFMPEG, Targets, begin, hdrqc, looped, parser, run
from benchmarks.live import MEGABITS, RATE, feed, frame_counts, watching
from benchmarks.rig import frames_of

_CLIP_SECONDS, _LOOPS = 22, 3
_MAX_DELAY = 5
"""Under a loop's length, so that no other repeat is within reach."""
_SMALL, _SMALL_MEGABITS = "128x72", (0.4, 0.15)
_SETTLING_SECONDS, _COUNTING_SECONDS = 6, 10
_FIRST_TRIAL, _LONGEST_LAG = 6, 2.0


def watched(folder: Path, clips: list[Path], **settings: Any) -> tuple[float, dict[str, float]]:
    """Return the monitor's processor seconds from its start to the last frame, and its counts of frames."""
    total = len(frames_of(clips[1]))
    with watching(
        folder, clips, 1, delay=1, metrics="fast", max_delay=_MAX_DELAY, timeout=1, **settings
    ) as monitor:
        time.sleep(total / RATE)
        deadline = time.monotonic() + 20
        while sum(frame_counts(monitor).values()) < total and time.monotonic() < deadline:
            time.sleep(0.5)
        return monitor.usage()["cpu"], frame_counts(monitor) | {"sent": total}


def costs(source: Path, folder: Path, rounds: int, targets: Targets) -> None:
    once = [feed(source, folder, "1920x1080", megabits, _CLIP_SECONDS) for megabits in MEGABITS["1920x1080"]]
    clips = [looped(clip, folder / f"looped-{clip.name}", _LOOPS) for clip in once]
    for role, clip in zip(("reference", "stream"), once, strict=True):
        targets.add(f"Mb/s of the {role}", [8e-6 * clip.stat().st_size / _CLIP_SECONDS])
    rows = []
    for _ in range(rounds):
        decode = FFMPEG, "-v", "error", "-threads", "1", "-i"
        decoding = sum(run([*decode, str(clip), "-f", "null", "-"]).processor_seconds for clip in clips)
        sampled, _ = watched(folder, clips, score_rate=5)
        comparing = run(hdrqc(clips[0], clips[1], "-m", "fast")).processor_seconds
        whole, counts = watched(folder, clips)
        # Skipping frames must not pass for being cheap.
        share = counts["scored"] / counts["sent"]
        rows.append((whole / share / comparing, share, whole * RATE / counts["sent"], sampled / decoding))
    over_compare, shares, cores, over_decoding = map(list, zip(*rows, strict=True))
    targets.add("Processor time for a scored frame, over `compare`", over_compare, most=1.2)
    targets.add("Share of the frames that are scored", shares, least=1)
    targets.add("Cores", cores)
    targets.add("Processor time with `score_rate: 5`, over FFmpeg decoding alone", over_decoding, most=1.4)


def carries(folder: Path, clips: list[Path], count: int, workers: int) -> tuple[bool, float]:
    """Return whether so many streams are scored on every frame without falling behind, and the cores used."""
    flags = "--workers", str(workers)
    with watching(folder, clips, count, flags=flags, metrics="fast", max_delay=_MAX_DELAY) as monitor:
        time.sleep(_SETTLING_SECONDS)
        used = monitor.usage()["cpu"]
        time.sleep(_COUNTING_SECONDS)
        cores, streams = (monitor.usage()["cpu"] - used) / _COUNTING_SECONDS, monitor.scrape().copy()
        del streams[""]
        lag = median(one.get("lag_seconds", math.inf) for one in streams.values())
        are_scored = all(one["aligned"] and not one["frames_total skipped"] for one in streams.values())
    print(f"{count} streams, {workers} workers: {cores:.2f} cores, {lag:.1f} s behind", file=sys.stderr)
    return are_scored and lag < _LONGEST_LAG, cores


def most_carried(folder: Path, clips: list[Path], workers: int) -> tuple[int, float]:
    """Return the most streams that are carried, to within a step, and the cores that they take."""
    count, best, has_failed = _FIRST_TRIAL * workers, (0, 0.0), False
    while count > 0 and not (has_failed and best[0]):
        is_carried, cores = carries(folder, clips, count, workers)
        best, has_failed = (count, cores) if is_carried else best, has_failed or not is_carried
        count += workers if is_carried else -workers
    return best


def workers(source: Path, folder: Path, rounds: int, targets: Targets) -> None:
    clips = [feed(source, folder, _SMALL, megabits, 60) for megabits in _SMALL_MEGABITS]
    results = [[most_carried(folder, clips, count) for count in (1, 2)] for _ in range(rounds)]
    for k, name in enumerate(("one worker", "two workers")):
        targets.add(f"{_SMALL} pairs at {RATE} Hz that {name} can carry", [one[k][0] for one in results])
        targets.add(f"Cores that {name} then use{'s' * (k == 0)}", [one[k][1] for one in results])
    targets.add("Two workers over one", [two[0] / max(one[0], 1) for one, two in results], least=1.6)


def main() -> int:
    parts = {"costs": costs, "workers": workers}
    flags = parser(__doc__)
    flags.add_argument("--only", choices=list(parts))
    flags.add_argument("--rounds", type=int, default=3)
    flags.add_argument("--keep", type=Path, metavar="DIR", help="keep the encodes here, for the next run")
    arguments = flags.parse_args()
    with tempfile.TemporaryDirectory() as name:
        folder = arguments.keep or Path(name)
        folder.mkdir(exist_ok=True)
        source, _ = begin(arguments.clips * 2, folder)
        targets = Targets("The monitor, with the fast three")
        for key, part in parts.items():
            if arguments.only in (None, key):
                part(source, folder, arguments.rounds, targets)
    return targets.status


if __name__ == "__main__":
    raise SystemExit(main())
