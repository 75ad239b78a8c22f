"""Make a short HDR clip, encode it with x265, and show its scores and gauges."""

import argparse
import sys
import tempfile
from pathlib import Path

from hdrqc import options
from hdrqc.cli import flags
from hdrqc.cli.compare import show
from hdrqc.cli.progress import run_with_progress
from hdrqc.errors import UsageError

NAME = "demo"


def add_arguments(parser: argparse.ArgumentParser) -> None:
    flags.add_config_flag(parser)
    parser.add_argument("--keep", metavar="DIR", type=Path, help="leave the two clips in this folder")


def run(arguments: argparse.Namespace) -> int:
    from prometheus_client import generate_latest

    from hdrqc.demo import FRAMES, RATE, make_clips
    from hdrqc.engine.comparison import Comparison
    from hdrqc.monitor.gauges import Status, registry_of
    from hdrqc.monitor.window import Window

    settings, ref, dist = options.combine(*flags.layers(arguments))
    with tempfile.TemporaryDirectory(prefix="hdrqc-demo-") as scratch:
        folder = arguments.keep or Path(scratch)
        print(
            f"Making {FRAMES // RATE} seconds of a PQ sunset, and encoding it with x265 ...\n",
            file=sys.stderr,
        )
        try:
            folder.mkdir(parents=True, exist_ok=True)
            clips = make_clips(folder)
        except OSError as error:
            raise UsageError(f"{folder}: {str(error.strerror).lower()}") from None
        report = run_with_progress(lambda: Comparison(*clips, settings, ref, dist))
    show(report)

    window = Window(report.metrics, seconds=FRAMES / RATE, sample_gap=0)
    for frame in report.frames:
        window.add(frame, now=0)
    status = Status("demo", True, True, {"scored": len(report.frames)}, list(window.pooled(now=0)))
    print("\nWere this a live stream, `hdrqc monitor` would serve these gauges to Prometheus:\n")
    lines = generate_latest(registry_of(lambda: [status])).decode().splitlines()
    print("\n".join(line for line in lines if not line.startswith("#")))
    print("\nNext, try your own files: hdrqc compare REFERENCE DISTORTED")
    return 0 if report.passed else 1
