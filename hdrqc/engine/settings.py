"""How a comparison is run."""

import math
import os
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path

from hdrqc.errors import UsageError, unknown
from hdrqc.findings import Severity, check_severities
from hdrqc.media.options import parse_time
from hdrqc.metrics.display import Display
from hdrqc.metrics.names import is_model, words_of

SAMPLE_MODES = ("keyframes", "interval", "all")
ALIGN_MODES = ("auto", "timestamp", "index")
WITHOUT_A_REFERENCE = ("profile", "frames", "duration", "threads", "film_grain")
"""The options of scoring that an inspection takes too."""
MAX_THREADS = 256
MAX_OFFSET = 120.0
"""Seconds. The search holds a cost for every pair of frames within the offset."""


@dataclass(frozen=True, kw_only=True)
class Settings(Display):
    """Each field takes what its command-line flag takes."""

    metrics: str | Sequence[str] = "default"
    require: str | Sequence[str] = ()
    sample: str | None = None
    """None: `interval` if a requirement names a heavy metric, else `keyframes`."""
    seed: int = 0
    frames: int | None = None
    duration: float | str | None = None
    align: str = "auto"
    max_offset: float = 30.0
    threads: int | None = None
    film_grain: bool = True
    checks: bool = True
    profile: str | None = None
    severity: Mapping[str, Severity] = field(default_factory=dict)

    @property
    def files_read(self) -> list[Path]:
        return [Path(self.profile or ""), *map(Path, filter(is_model, words_of(self.metrics)))]

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.profile is not None:
            object.__setattr__(self, "profile", os.fspath(self.profile))
        if self.sample is not None and self.sample not in SAMPLE_MODES:
            raise unknown("sampling mode", self.sample, SAMPLE_MODES)
        if self.align not in ALIGN_MODES:
            raise unknown("alignment mode", self.align, ALIGN_MODES)
        if self.frames is not None and self.frames < 1:
            raise UsageError(f"--frames must be 1 or more, not {self.frames}")
        if self.threads is not None and not 1 <= self.threads <= MAX_THREADS:
            raise UsageError(f"--threads must be from 1 to {MAX_THREADS}, not {self.threads}")
        if not (math.isfinite(self.max_offset) and 0 <= self.max_offset <= MAX_OFFSET):
            raise UsageError(f"--max-offset must be from 0 to {MAX_OFFSET:g} s, not {self.max_offset:g}")
        if self.duration is not None:
            object.__setattr__(self, "duration", parse_time(self.duration))
            if not self.duration:
                raise UsageError("--duration must be more than 0")
        check_severities(self.severity)
