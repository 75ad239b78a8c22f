"""The cache of probes on disk, by content and settings. Its failures are ignored: they only cost time."""

import hashlib
import json
from contextlib import suppress
from pathlib import Path
from typing import NamedTuple

from hdrqc.errors import UsageError
from hdrqc.report.destination import writing

VERSION = 1


class Scored(NamedTuple):
    """One encode of one sample: its size in bytes, and each frame's time and scores."""

    size: int
    times: list[float]
    scores: list[dict[str, float | None]]
    weights: list[float] | None = None
    """Absent from the probes of the first release, in which all were 1."""


def digest(*parts: object) -> str:
    return hashlib.sha256(json.dumps(parts, sort_keys=True, default=str).encode()).hexdigest()


class Cache:
    def __init__(self, folder: Path | None) -> None:
        self._folder = folder

    def get(self, key: str) -> Scored | None:
        if self._folder:
            with suppress(OSError, ValueError, TypeError, KeyError, AttributeError):
                stored = json.loads((self._folder / f"{key}.json").read_text())
                if stored.pop("version") == VERSION:
                    return Scored(**stored)
        return None

    def put(self, key: str, scored: Scored) -> None:
        if self._folder:
            with suppress(OSError, UsageError):
                self._folder.mkdir(parents=True, exist_ok=True)
                with writing(str(self._folder / f"{key}.json")) as file:
                    json.dump({"version": VERSION, **scored._asdict()}, file)
