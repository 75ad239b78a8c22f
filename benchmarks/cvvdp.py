"""What cvvdp costs: a frame beside VMAF v1's, the default set beside the fast three, and memory."""

import tempfile
from functools import partial
from pathlib import Path
from statistics import median

from benchmarks import common, speed

MOST_FRAMES, MOST_OVER_FAST = 5, 1.6
MOST_MEGABYTES = {"1920x1080": 1000, "3840x2160": 3000}
MINUTE = 1800


def _every_frame(ref: Path, dist: Path, frames: int) -> list[str]:
    return common.hdrqc(ref, dist, "-m", "cvvdp", "--sample", "all", "--frames", str(frames))


def _cost_of_a_frame(clips: tuple[Path, Path], folder: Path, rounds: int) -> bool:
    ref, dist = (
        common.convert(one, folder / f"{k}.y4m", "1920x1080", speed.FRAMES, 30) for k, one in enumerate(clips)
    )
    tools = {
        speed.VMAF: speed.tools(ref, dist)[speed.VMAF],
        "cvvdp": speed.Tool(partial(_every_frame, ref, dist), 20, 200),
    }
    common.run(_every_frame(ref, dist, 20))
    rates = speed.take_turns(tools, rounds, tools)
    costs = [theirs / ours for theirs, ours in zip(rates[speed.VMAF], rates["cvvdp"], strict=True)]
    print(
        f"1080p30: {median(rates['cvvdp']):.1f} frames/s, which costs {median(costs):.1f} frames of VMAF v1 "
        f"({min(costs):.1f} to {max(costs):.1f}; target: {MOST_FRAMES} or less)",
        flush=True,
    )
    return median(costs) <= MOST_FRAMES


def _looped(clip: Path, target: Path, size: str, frames: int, rate: int, crf: int) -> Path:
    """Encode two seconds, and repeat them without coding them again."""
    short = common.hevc(clip, target.with_suffix(".short.mp4"), size, 2 * rate, crf, rate)
    common.run_ffmpeg("-stream_loop", -1, "-i", short, "-frames:v", frames, "-c", "copy", target)
    return target


def _pair(source: Path, folder: Path, size: str, frames: int, rate: int) -> list[Path]:
    return [_looped(source, folder / f"{size}p{rate}-{crf}.mp4", size, frames, rate, crf) for crf in (14, 26)]


def _cost_of_the_default_set(source: Path, folder: Path, rounds: int) -> bool:
    ref, dist = _pair(source, folder, "1920x1080", MINUTE, 30)
    commands = common.hdrqc(ref, dist), common.hdrqc(ref, dist, "-m", "fast")
    ratios = [common.run(commands[0]).seconds / common.run(commands[1]).seconds for _ in range(rounds)]
    print(
        f"A minute of 1080p30: the default set costs {median(ratios):.2f} times the fast three "
        f"({min(ratios):.2f} to {max(ratios):.2f}; target: {MOST_OVER_FAST} or less)",
        flush=True,
    )
    return median(ratios) <= MOST_OVER_FAST


def _memory(source: Path, folder: Path, size: str) -> bool:
    ref, dist = _pair(source, folder, size, 240, 60)
    short, long = (common.run(_every_frame(ref, dist, frames)).peak_megabytes for frames in (60, 240))
    most = MOST_MEGABYTES[size]
    print(
        f"{size} at 60 Hz: {short:.0f} MB for 60 frames, and {long:.0f} MB for 240 (target: under {most})",
        flush=True,
    )
    return long < min(most, 1.15 * short)


def main() -> int:
    flags = common.parser(__doc__)
    flags.add_argument("--rounds", type=int, default=3)
    given = flags.parse_args()
    with tempfile.TemporaryDirectory() as name:
        clips = common.begin(given.clips, folder := Path(name))
        passed = [
            _cost_of_a_frame(clips, folder, given.rounds),
            _cost_of_the_default_set(clips[0], folder, given.rounds),
        ]
        passed += [_memory(clips[0], folder, size) for size in MOST_MEGABYTES]
    return 0 if all(passed) else 1


if __name__ == "__main__":
    raise SystemExit(main())
