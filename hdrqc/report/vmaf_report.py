"""Scores in the layout of libvmaf's JSON log, for the tools that read that."""

import json
from typing import TextIO

from hdrqc.engine.result import Report
from hdrqc.version import __version__

_STATS = ("min", "max", "mean", "harmonic_mean")


def write_vmaf(report: Report, file: TextIO) -> None:
    file.write(
        f'{{\n  "version": "hdrqc {__version__}",\n  "fps": {report.frames_per_second:.2f},\n  "frames": ['
    )
    for row, frame in enumerate(report.frames):
        entry = json.dumps({"frameNum": frame.dist, "metrics": dict(frame.scores)}, allow_nan=False)
        file.write(f"{',' if row else ''}\n    {entry}")
    pooled = {
        name: {stat: stats[stat] for stat in _STATS if stat in stats}
        for name, stats in report.pooled.items()
        if "mean" in stats
    }
    rest = json.dumps({"pooled_metrics": pooled, "aggregate_metrics": {}}, indent=2, allow_nan=False)
    file.write(f"\n  ],{rest.removeprefix('{')}\n")
