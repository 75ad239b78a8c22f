"""Time whole commands beside those of an earlier commit, taking turns, and check that the scores agree."""

import argparse
import json
import subprocess
import sys
import tempfile
from pathlib import Path
from statistics import median

from benchmarks.common import THREADS, begin, convert, run

ROOT = Path(__file__).parents[1]
_RELEASED_SET = "fast,fsim@i,vifp@pu21"
"""The first release's default metrics, so that both do the same work."""
_SLOWEST = 1.05
"""The highest median ratio of times that counts as no slower, since a shared machine is this noisy."""


def command(tree: Path, arguments: list[str], report: Path) -> list[str]:
    start = ["env", f"PYTHONPATH={tree}", sys.executable, "-P", "-m", "hdrqc"]
    return [*start, *arguments, "--threads", str(THREADS), "--json", str(report)]


def cases(ref: Path, dist: Path, folder: Path) -> dict[str, list[str]]:
    """Return each command by its name. Small frames are mostly Python, so they time the pipeline."""
    found = {
        "compare": ["compare", str(ref), str(dist), f"-m={_RELEASED_SET}"],
        "inspect": ["inspect", str(dist)],
    }
    for size, frames in (("1920x1080", 240), ("64x36", 1000)):
        raw = [
            str(convert(clip, folder / f"{size}-{k}.y4m", size, frames)) for k, clip in enumerate((ref, dist))
        ]
        found[f"compare -m fast, {frames} frames of {size} Y4M"] = [
            "compare",
            *raw,
            "-m=fast",
            "--transfer=pq",
        ]
    return found


def main() -> int:
    flags = argparse.ArgumentParser(description=__doc__)
    flags.add_argument("revision", help="a commit, such as the last release")
    flags.add_argument(
        "clips", nargs="*", type=Path, help="a PQ reference and its encode (default: the demo's)"
    )
    flags.add_argument("--rounds", type=int, default=7)
    arguments, passed = flags.parse_args(), True
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        package = subprocess.check_output(["git", "-C", str(ROOT), "archive", arguments.revision, "hdrqc"])
        subprocess.run(["tar", "-x", "-C", name], input=package, check=True)
        reports = {ROOT: folder / "now.json", folder: folder / "then.json"}
        timed = cases(*begin(arguments.clips, folder), folder)
        print(f"| Command | Time over {arguments.revision} | Range | Memory over it | Same results |")
        print("|---|---|---|---|---|")
        for title, words in timed.items():
            commands = [command(tree, words, report) for tree, report in reports.items()]
            rounds = []
            for turn in range(arguments.rounds + 1):
                order = -1 if turn % 2 else 1
                rounds.append([run(one) for one in commands[::order]][::order])
            del rounds[0]  # It compiled the kernels, and filled the page cache.
            times = [now.seconds / then.seconds for now, then in rounds]
            memory = median(now.peak_megabytes / then.peak_megabytes for now, then in rounds)
            now, then = (json.loads(report.read_text()) for report in reports.values())
            is_same = all(now.get(key) == then.get(key) for key in ("frames", "pooled", "light", "passed"))
            spread = f"{min(times):.2f} to {max(times):.2f}"
            print(
                f"| {title} | {median(times):.2f} | {spread} | {memory:.2f} | {'yes' if is_same else 'NO'} |"
            )
            passed &= is_same and median(times) <= _SLOWEST
    return 0 if passed else 1


if __name__ == "__main__":
    raise SystemExit(main())
