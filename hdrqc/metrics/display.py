"""The display on which both inputs are taken to be shown, and how closely it is looked at."""

import math
from typing import TypeVar

from hdrqc.color import pq
from hdrqc.errors import UsageError
from hdrqc.schema import Choices, Schema, between, option
from hdrqc.video.frame import Picture

T = TypeVar("T", bound=Schema)
_FILTERS = Choices("chroma filter", ("bilinear", "nearest", "bicubic"))
_ANY_LIGHT, _WHITE = between(0, pq.PEAK, "cd/m2"), between(1, pq.PEAK, "cd/m2")
USUAL_PPD, _PPD_RANGE = 60.0, (5, 500)
_PPD = between(*_PPD_RANGE, "pixels per degree")


class Viewer(Schema):
    downscale: int = option(1, "N", "shrink planes by N before scoring; 2 suits 2160p", between(1, 16))
    ppd: float | None = option(
        None, "N", f"pixels per degree, for hdr_vdp2, delta_e_s and cssim (default: {USUAL_PPD:g})", _PPD
    )
    display_size: float | None = option(
        None, "INCHES", "the diagonal; with the distance, in place of --ppd", between(1, 2000, "inches")
    )
    viewing_distance: float | None = option(
        None, "METRES", "from the viewer to the display", between(0.05, 50, "metres")
    )

    def __post_init__(self) -> None:
        super().__post_init__()
        if (self.display_size is None) != (self.viewing_distance is None):
            raise UsageError("--display-size and --viewing-distance go together")
        if self.display_size and self.ppd:
            raise UsageError("give --ppd, or else --display-size and --viewing-distance")

    def pixels_per_degree(self, picture: Picture, downscale: int = 1) -> float:
        """Return the mean over the height of a picture that fills the display, as HDR-VDP does."""
        if not (self.display_size and self.viewing_distance):
            return self.ppd or USUAL_PPD
        height = 0.0254 * self.display_size / math.hypot(1, picture.aspect)
        ppd = picture.height / downscale / math.degrees(2 * math.atan(height / 2 / self.viewing_distance))
        if not _PPD_RANGE[0] <= ppd <= _PPD_RANGE[1]:
            raise UsageError(
                f"{self.display_size:g} inches seen from {self.viewing_distance:g} metres give {ppd:.3g} "
                f"pixels per degree, outside {_PPD_RANGE[0]} to {_PPD_RANGE[1]}"
            )
        return ppd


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
