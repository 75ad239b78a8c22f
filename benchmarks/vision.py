"""What a 1080p frame of a vision model costs, in frames of VMAF v1 on the same two threads, and in memory."""

import tempfile
from functools import partial
from pathlib import Path
from statistics import median

from benchmarks import common, speed

MOST_FRAMES = {"hdr_vdp2": 100, "hdr_vqm": 15}
MOST_MEGABYTES = 1500


def main() -> int:
    flags = common.parser(__doc__)
    flags.add_argument("--rounds", type=int, default=3)
    given, passed = flags.parse_args(), True
    with tempfile.TemporaryDirectory() as name:
        clips = common.begin(given.clips, Path(name))
        ref, dist = (
            common.convert(one, Path(name, f"{k}.y4m"), "1920x1080", speed.FRAMES)
            for k, one in enumerate(clips)
        )

        def command(metric: str, frames: int) -> list[str]:
            return common.hdrqc(ref, dist, "-m", metric, "--sample", "all", "--frames", str(frames))

        tools = {
            speed.VMAF: speed.tools(ref, dist)[speed.VMAF],
            "hdr_vdp2": speed.Tool(partial(command, "hdr_vdp2"), 2, 12),
            "hdr_vqm": speed.Tool(partial(command, "hdr_vqm"), 4, 74),
        }
        megabytes = {
            metric: common.run(command(metric, tools[metric].many)).peak_megabytes for metric in MOST_FRAMES
        }
        rates = speed.take_turns(tools, given.rounds, tools)
    print(f"VMAF v1: {median(rates[speed.VMAF]):.1f} frames/s")
    for metric, most in MOST_FRAMES.items():
        costs = [theirs / ours for theirs, ours in zip(rates[speed.VMAF], rates[metric], strict=True)]
        print(
            f"{metric}: {median(rates[metric]):.2f} frames/s, which costs {median(costs):.1f} VMAF frames "
            f"({min(costs):.1f} to {max(costs):.1f}; target: {most} or less), in {megabytes[metric]:.0f} MB"
        )
        passed &= median(costs) <= most and megabytes[metric] < MOST_MEGABYTES
    return 0 if passed else 1


if __name__ == "__main__":
    raise SystemExit(main())
