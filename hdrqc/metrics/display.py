"""The display on which both inputs are taken to be shown."""

import math
from dataclasses import dataclass

from hdrqc.color import pq
from hdrqc.errors import UsageError, flag_of, unknown
from hdrqc.metrics.viewer import Viewer

CHROMA_FILTERS = ("bilinear", "nearest", "bicubic")


@dataclass(frozen=True, kw_only=True)
class Display(Viewer):
    """How code values become light, and how it is viewed. All levels are in cd/m2."""

    hlg_peak: float = 1000.0
    sdr_white: float = 100.0
    linear_scale: float = 100.0
    display_peak: float | None = None
    display_black: float | None = None
    chroma_filter: str = "bilinear"

    def __post_init__(self) -> None:
        super().__post_init__()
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
                raise UsageError(
                    f"{flag_of(name)} must be from {lowest:g} to {highest:g} cd/m2, not {value:g}"
                )
        if (self.display_black or 0) >= (self.display_peak or pq.PEAK):
            raise UsageError("--display-black must be below --display-peak")

    @property
    def has_limits(self) -> bool:
        return self.display_peak is not None or self.display_black is not None
