"""The display on which both inputs are taken to be shown."""

from typing import TypeVar

from hdrqc.color import pq
from hdrqc.errors import UsageError
from hdrqc.metrics.viewer import Viewer
from hdrqc.schema import Choices, Schema, between, option

T = TypeVar("T", bound=Schema)
_FILTERS = Choices("chroma filter", ("bilinear", "nearest", "bicubic"))
_ANY_LIGHT, _WHITE = between(0, pq.PEAK, "cd/m2"), between(1, pq.PEAK, "cd/m2")


class Display(Viewer):
    """How code values become light, and how it is viewed. All levels are in cd/m2."""

    hlg_peak: float = option(1000.0, "NITS", "peak of the HLG display", between(10, pq.PEAK, "cd/m2"))
    sdr_white: float = option(100.0, "NITS", "white of the SDR display", _WHITE)
    linear_scale: float = option(100.0, "NITS", "light of 1.0 in linear input", between(1e-6, 1e6, "cd/m2"))
    display_peak: float | None = option(None, "NITS", "clip light to this peak (default: off)", _WHITE)
    display_black: float | None = option(None, "NITS", "lift light to this black (default: off)", _ANY_LIGHT)
    chroma_filter: str = option("bilinear", "", "how chroma is upsampled", _FILTERS)
    metric_settings: tuple[Schema, ...] = ()

    def __post_init__(self) -> None:
        super().__post_init__()
        if (self.display_black or 0) >= (self.display_peak or pq.PEAK):
            raise UsageError("--display-black must be below --display-peak")

    def settings_of(self, kind: type[T]) -> T:
        """Return a metric's own settings for this run, or their defaults."""
        return next((one for one in (self, *self.metric_settings) if isinstance(one, kind)), None) or kind()

    @property
    def has_limits(self) -> bool:
        return self.display_peak is not None or self.display_black is not None
