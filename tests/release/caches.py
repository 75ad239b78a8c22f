"""The names under which the release keeps work that it has done."""

import hashlib
import json
import subprocess
from pathlib import Path

from .support import RELEASE

BATCH = "batch resumed.csv --out results --workers 1"


def report_name():
    """The report of the job in resumed.csv. Its name rests on absolute paths, so it cannot be stored."""
    files = [Path(name).absolute() for name in ("ref.mkv", "dist.mkv")]
    stamps = [(str(file), file.stat().st_size, file.stat().st_mtime_ns) for file in files]
    options = {"metrics": ["pq_psnr"], "frames": 3, "require": ["pq_psnr>=30"], "ref_transfer": "pq"}
    parts = [RELEASE, "compare", [str(file) for file in files], options, stamps]
    return f"dist-{hashlib.sha256(json.dumps(parts, sort_keys=True).encode()).hexdigest()[:16]}.json"


def ffmpeg_build():
    """A digest of what `ffmpeg -version` prints, which is a part of each probe's key."""
    return hashlib.sha256(subprocess.check_output(["ffmpeg", "-version"])).hexdigest()
