"""The JSON report: strict JSON, one frame to a line, written without holding it all in memory."""

import json
from typing import TextIO

from hdrqc.engine.result import Report, frame_to_dict


def write_json(report: Report, file: TextIO) -> None:
    summary = json.dumps(report.summary(), indent=2, allow_nan=False)
    file.write(summary.removesuffix("\n}") + ',\n  "frames": [')
    for row, frame in enumerate(report.frames):
        file.write(f"{',' if row else ''}\n    {json.dumps(frame_to_dict(frame), allow_nan=False)}")
    file.write("\n  ]\n}\n")
