"""The display on which both inputs are taken to be shown, and how closely it is looked at."""

import math
from typing import NamedTuple, TypeVar

from hdrqc.color import pq
from hdrqc.errors import UsageError
from hdrqc.schema import Choices, Schema, between, option
from hdrqc.video.frame import Picture

T = TypeVar("T", bound=Schema)
_FILTERS = Choices("chroma filter", ("bilinear", "nearest", "bicubic"))
_ANY_LIGHT, _WHITE = between(0, pq.PEAK, "cd/m2"), between(1, pq.PEAK, "cd/m2")
USUAL_PPD, _PPD_RANGE = 60.0, (5, 500)
_PPD = between(*_PPD_RANGE, "pixels per degree")


class Screen(NamedTuple):
    inches: float
    metres: float
    """From the viewer."""
    peak: float


SCREENS = {"tv": Screen(65, 2.4, 1000), "monitor": Screen(32, 0.7, 1000), "phone": Screen(6.5, 0.35, 1200)}


class Viewing(NamedTuple):
    """The display as ColorVideoVDP takes it."""

    name: str
    peak: float
    ppd: float

    def describe(self) -> dict[str, str | float]:
        return self._asdict() | {"ppd": round(self.ppd, 2)}


STANDARD_VIEWING = Viewing("standard_hdr_pq", 1500.0, 75.4024)
"""Its authors' 2160p monitor, seen from two heights, whatever the size of the video."""


class Viewer(Schema):
    screen: str | None = option(
        None,
        "",
        "a typical display for the vision models, which the picture fills",
        Choices("screen", SCREENS),
    )
    downscale: int = option(1, "N", "shrink planes by N before scoring; 2 suits 2160p", between(1, 16))
    ppd: float | None = option(
        None, "N", f"pixels per degree, for the vision models (default: {USUAL_PPD:g}; cvvdp, 75.4)", _PPD
    )
    display_size: float | None = option(
        None, "INCHES", "the diagonal; with the distance, in place of --ppd", between(1, 2000, "inches")
    )
    viewing_distance: float | None = option(
        None, "METRES", "from the viewer to the display", between(0.05, 50, "metres")
    )

    def __post_init__(self) -> None:
        super().__post_init__()
        if not self.screen and (self.display_size is None) != (self.viewing_distance is None):
            raise UsageError("--display-size and --viewing-distance go together")
        if (self.display_size or self.viewing_distance) and self.ppd:
            raise UsageError("give --ppd, or else --display-size and --viewing-distance")

    @property
    def size_and_distance(self) -> tuple[float, float] | None:
        """The diagonal in inches and the distance in metres, if they decide the pixels per degree."""
        if self.display_size and self.viewing_distance:
            return self.display_size, self.viewing_distance
        if not self.screen or self.ppd:
            return None
        screen = SCREENS[self.screen]
        return self.display_size or screen.inches, self.viewing_distance or screen.metres

    def _height_over_distance(self, aspect: float) -> float | None:
        if not (geometry := self.size_and_distance):
            return None
        return 0.0254 * geometry[0] / math.hypot(1, aspect) / geometry[1]

    def pixels_per_degree(self, picture: Picture, downscale: int = 1) -> float:
        """Return the mean over the height of a picture that fills the display, as HDR-VDP does."""
        if not (height := self._height_over_distance(picture.aspect)):
            return self.ppd or USUAL_PPD
        ppd = picture.height / downscale / math.degrees(2 * math.atan(height / 2))
        if not _PPD_RANGE[0] <= ppd <= _PPD_RANGE[1]:
            where = "{:g} inches seen from {:g} metres".format(*self.size_and_distance or ())
            limits = "{} to {}".format(*_PPD_RANGE)
            raise UsageError(f"{where} give {ppd:.3g} pixels per degree, outside {limits}")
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
    def stated_peak(self) -> float | None:
        """The peak that the vision models take in place of their own."""
        return self.display_peak or (SCREENS[self.screen].peak if self.screen else None)

    def viewing(self, lines: int, aspect: float) -> Viewing:
        """Return ColorVideoVDP's display for a picture. Its authors count pixels per degree at the centre."""
        height = self._height_over_distance(aspect)
        ppd = lines / math.degrees(height) if height else self.ppd
        is_custom = self.display_peak or self.ppd or self.display_size or self.viewing_distance
        name = "custom" if is_custom else self.screen or STANDARD_VIEWING.name
        return Viewing(name, self.stated_peak or STANDARD_VIEWING.peak, ppd or STANDARD_VIEWING.ppd)

    @property
    def has_limits(self) -> bool:
        return self.display_peak is not None or self.display_black is not None
