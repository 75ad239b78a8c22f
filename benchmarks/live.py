"""The monitor under load: one 1080p30 pair 20 s apart, streams per core, and four times its capacity."""

import math
import statistics
import tempfile
import time
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path

from benchmarks.common import FFMPEG, PQ_TAGS, THREADS, begin, parser, run, run_ffmpeg
from benchmarks.rig import RunningMonitor, Sender, frames_of, get, udp

RATE, CLIP_SECONDS, LOOPS = 30, 4, 20
MEGABITS = {"640x360": (3, 0.8), "1280x720": (10, 3), "1920x1080": (20, 6), "3840x2160": (50, 16)}
"""Of the reference and of the stream, by size."""
_HDR10 = (
    "master-display=G(13250,34500)B(7500,3000)R(34000,16000)WP(15635,16450)L(10000000,1):max-cll=1000,400"
)


def feed(source: Path, folder: Path, size: str, megabits: float, seconds: int = CLIP_SECONDS) -> Path:
    """An HDR10 transport stream, looped if it is short. A pan keeps its frames distinct."""
    clip, looped = (folder / f"{size}-{megabits}-{seconds}.{suffix}" for suffix in ("mp4", "ts"))
    if not looped.exists():
        pan = f"settb=1/{RATE},setpts=N,fps={RATE},crop=iw*0.9:ih*0.9:iw*0.1*t/{seconds}:0"
        x265 = f"log-level=none:keyint={2 * RATE}:repeat-headers=1:{_HDR10}"
        source_flags = "-stream_loop", -1, "-i", f"file:{source}", "-an", "-t", seconds
        picture = "-vf", f"{pan},scale={size},setsar=1,format=yuv420p10le,{PQ_TAGS}"
        coding = "-c:v", "libx265", "-preset", "superfast", "-b:v", f"{megabits}M", "-x265-params", x265
        run_ffmpeg(*source_flags, *picture, *coding, clip)
        run_ffmpeg(
            "-stream_loop", LOOPS - 1 if seconds == CLIP_SECONDS else 0, "-i", clip, "-c", "copy", looped
        )
    return looped


@contextmanager
def watching(
    folder: Path,
    clips: list[Path],
    count: int,
    *,
    rate: float = RATE,
    delay: float = 0,
    flags: Sequence[str] = (),
    **settings: object,
) -> Iterator[RunningMonitor]:
    """`count` copies of a stream, the last of `clips`, each with its own reference if there are two."""
    keys, frames = ("reference", "url")[-len(clips) :], [frames_of(clip) for clip in clips]
    streams = [{"name": str(k), **{key: udp() for key in keys}} for k in range(count)]
    with RunningMonitor(folder, streams, *flags, **settings) as monitor:  # type: ignore[arg-type]
        now = time.monotonic()
        senders = [
            Sender(stream[key], data, rate, at=now + (delay if key == "url" else 0))
            for stream in streams
            for key, data in zip(keys, frames, strict=True)
        ]
        yield monitor
        for sender in senders:
            sender.stop()


def frame_counts(monitor: RunningMonitor) -> dict[str, float]:
    streams = [series for name, series in monitor.scrape().items() if name]
    outcomes = ("scored", "skipped", "unmatched")
    return {outcome: sum(series[f"frames_total {outcome}"] for series in streams) for outcome in outcomes}


def one_pair(source: Path, folder: Path, rates: tuple[float, float]) -> bool:
    # In a loop, the monitor would rightly settle for the nearest repeat.
    clips = [feed(source, folder, "1920x1080", megabits, 44) for megabits in rates]
    total, lags, delay = len(frames_of(clips[1])), [], math.nan
    decode = [FFMPEG, "-v", "error", "-threads", "1", "-t", "10", "-i"]
    decoding = sum(run([*decode, str(clip), "-f", "null", "-"]).seconds for clip in clips) / 10
    with watching(folder, clips, 1, delay=20) as monitor:
        time.sleep(20)
        before, started = monitor.usage()["cpu"], time.monotonic()
        while sum(frame_counts(monitor).values()) < total and time.monotonic() < started + 75:
            seen = monitor.scrape()["0"]
            if time.monotonic() < started + 44 and "delay_seconds" in seen:
                lags.append(seen.get("lag_seconds", 0))
                delay = seen["delay_seconds"]
            time.sleep(1)
        counts, usage = frame_counts(monitor), monitor.usage()
    print(
        f"| {rates[0]} and {rates[1]} Mb/s | {delay:.1f} s | {counts['scored']:,.0f} of {total:,} "
        f"| {decoding:.2f} | {(usage['cpu'] - before) * RATE / total:.2f} | {usage['peak']:.0f} MB "
        f"| {statistics.median(lags):.1f} to {max(lags):.1f} s |",
        flush=True,
    )
    return counts["scored"] == total and usage["peak"] < 1000


def pairs(source: Path, folder: Path) -> bool:
    print("| 1080p30 pair | Delay | Frames scored | Cores: FFmpeg decoding | The monitor | Memory | Lag |")
    print("|---|---|---|---|---|---|---|")
    passed = [one_pair(source, folder, rates) for rates in ((8, 3), MEGABITS["1920x1080"])]
    print()
    return all(passed)


def cost(source: Path, folder: Path, size: str, *, with_reference: bool) -> tuple[float, float]:
    """Cores for one stream at 30 Hz, and the peak memory. Large sizes are sent slowly, so none is skipped."""
    clips = [feed(source, folder, size, megabits) for megabits in MEGABITS[size][not with_reference :]]
    rate = {"3840x2160": RATE / 5, "1920x1080": RATE / 1.5}.get(size, RATE)
    with watching(folder, clips, 1, rate=rate, timeout=20) as monitor:
        monitor.when("0", lambda seen: seen["frames_total scored"] > 3 * RATE, 90)
        before, used = frame_counts(monitor)["scored"], monitor.usage()["cpu"]
        time.sleep(2 * CLIP_SECONDS * RATE / rate)
        frames, usage = frame_counts(monitor)["scored"] - before, monitor.usage()
    return (usage["cpu"] - used) / frames * RATE, usage["peak"]


def sizing(source: Path, folder: Path) -> bool:
    print("| Size, at 30 Hz | Streams per core, with a reference | Memory | Without | Memory |")
    print("|---|---|---|---|---|")
    for size in MEGABITS:
        costs = [cost(source, folder, size, with_reference=paired) for paired in (True, False)]
        cells = " | ".join(f"{1 / cores:.2g} | {memory:,.0f} MB" for cores, memory in costs)
        print(f"| {size} | {cells} |", flush=True)
    print()
    return True


def overload(source: Path, folder: Path) -> bool:
    size = "1920x1080"
    cores = cost(source, folder, size, with_reference=True)[0]
    count = math.ceil(4 * THREADS / cores)
    waits, lags, memory, known = [], [], [], []
    with watching(folder, [feed(source, folder, size, each) for each in MEGABITS[size]], count) as monitor:
        for second in range(70):
            started = time.monotonic()
            get(monitor.url)
            waits.append(time.monotonic() - started)
            if second >= 20:
                streams = [series for name, series in monitor.scrape().items() if name]
                lags += [series.get("lag_seconds", 0) for series in streams]
                known += [series["stream_up"] and "pq_psnr_db mean" in series for series in streams]
                memory.append(monitor.usage()["memory"])
            time.sleep(max(started + 1 - time.monotonic(), 0))
        counts = frame_counts(monitor)
    shares = ", ".join(f"{count / sum(counts.values()):.0%} {outcome}" for outcome, count in counts.items())
    print(
        f"{count} pairs, {count * cores / THREADS:.1f} times capacity: {shares}; scores present "
        f"{statistics.fmean(known):.0%} of the time; lag at most {max(lags):.1f} s; memory "
        f"{max(memory[:25]):,.0f} MB, then {max(memory[25:]):,.0f} MB; a scrape takes "
        f"{1000 * statistics.median(waits):.0f} ms (median) to {1000 * max(waits):.0f} ms"
    )
    return max(waits) < 0.2 and counts["skipped"] > 0


def main() -> int:
    parts = {"pair": pairs, "sizing": sizing, "overload": overload}
    flags = parser(__doc__)
    flags.add_argument("--only", choices=list(parts))
    flags.add_argument("--keep", type=Path, metavar="DIR", help="keep the encodes here, for the next run")
    arguments = flags.parse_args()
    with tempfile.TemporaryDirectory() as name:
        folder = arguments.keep or Path(name)
        folder.mkdir(exist_ok=True)
        source, _ = begin(arguments.clips * 2, folder)
        passed = [part(source, folder) for key, part in parts.items() if arguments.only in (None, key)]
    return 0 if all(passed) else 1


if __name__ == "__main__":
    raise SystemExit(main())
