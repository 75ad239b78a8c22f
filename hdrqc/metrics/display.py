"""The display on which both inputs are taken to be shown."""

import math
from dataclasses import dataclass

from hdrqc.color import pq
from hdrqc.errors import UsageError, unknown

CHROMA_FILTERS = ("bilinear", "nearest", "bicubic")


@dataclass(frozen=True, kw_only=True)
class Display:
    """How code values become light, and how it is viewed. All levels are in cd/m2."""

    hlg_peak: float = 1000.0
    sdr_white: float = 100.0
    linear_scale: float = 100.0
    display_peak: float | None = None
    display_black: float | None = None
    chroma_filter: str = "bilinear"
    ppd: float = 60.0
    """Pixels per degree of the viewer's field."""
    downscale: int = 1

    def __post_init__(self) -> None:
        if self.chroma_filter not in CHROMA_FILTERS:
            raise unknown("chroma filter", self.chroma_filter, CHROMA_FILTERS)
        for name, lowest, highest in (
            ("hlg_peak", 10, pq.PEAK),
            ("sdr_white", 1, pq.PEAK),
            ("linear_scale", 1e-6, 1e6),
            ("display_peak", 1, pq.PEAK),
            ("display_black", 0, pq.PEAK),
        ):
            value = getattr(self, name)
            if value is not None and not (math.isfinite(value) and lowest <= value <= highest):
                flag = name.replace("_", "-")
                raise UsageError(f"--{flag} must be from {lowest:g} to {highest:g} cd/m2, not {value:g}")
        if not 5 <= self.ppd <= 500:
            raise UsageError(f"--ppd must be from 5 to 500 pixels per degree, not {self.ppd:g}")
        if self.downscale not in range(1, 17):
            raise UsageError(f"--downscale must be a whole number from 1 to 16, not {self.downscale}")
        object.__setattr__(self, "downscale", int(self.downscale))
        if (self.display_black or 0) >= (self.display_peak or pq.PEAK):
            raise UsageError("--display-black must be below --display-peak")

    @property
    def has_limits(self) -> bool:
        return self.display_peak is not None or self.display_black is not None
