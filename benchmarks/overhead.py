"""Time what the default alignment and diagnosis add to pairing by timestamp, on a pair looped five times."""

import tempfile
from pathlib import Path
from statistics import median

from benchmarks.common import begin, hdrqc, looped, parser, run

_MOST_ADDED = 0.08


def main() -> int:
    flags = parser(__doc__)
    flags.add_argument("--rounds", type=int, default=9)
    arguments = flags.parse_args()
    with tempfile.TemporaryDirectory() as name:
        clips = begin(arguments.clips, Path(name))
        ref, dist = (looped(clip, Path(name, f"{k}.mkv"), 5) for k, clip in enumerate(clips))
        commands = [
            hdrqc(ref, dist, "-m", "fast", *more) for more in ((), ("--align=timestamp", "--no-diagnosis"))
        ]
        ratios = []
        for turn in range(arguments.rounds + 1):
            order = -1 if turn % 2 else 1
            default, plain = [run(command).seconds for command in commands[::order]][::order]
            ratios.append(default / plain)
    del ratios[0]  # It compiled the kernels, and filled the page cache.
    spread = f"{min(ratios) - 1:+.0%} to {max(ratios) - 1:+.0%}"
    print(f"They add {median(ratios) - 1:.1%} (rounds: {spread}; target: {_MOST_ADDED:.0%} or less)")
    return int(median(ratios) - 1 > _MOST_ADDED)


if __name__ == "__main__":
    raise SystemExit(main())
