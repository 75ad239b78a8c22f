"""How closely the pictures are looked at, and how much change the viewer will overlook."""

import math
from dataclasses import dataclass

from hdrqc.color import jnd
from hdrqc.errors import UsageError, flag_of, unknown
from hdrqc.media.frame import Picture

USUAL_PPD, _PPD_RANGE = 60.0, (5, 500)


@dataclass(frozen=True, kw_only=True)
class Viewer:
    ppd: float | None = None
    """Pixels per degree of the viewer's field."""
    display_size: float | None = None
    """The diagonal, in inches."""
    viewing_distance: float | None = None
    """In metres."""
    downscale: int = 1
    jnd_model: str = "linear"
    jnd_background: bool = True
    slight_jnd: float = 1.0
    significant_jnd: float = 2.0
    slight_codes: float = 2.0
    significant_codes: float = 5.0
    intent_window: int = 16
    segment_share: float = 0.05
    local_segments: int = 4

    def __post_init__(self) -> None:
        for name, low, high, unit in (
            ("ppd", *_PPD_RANGE, "pixels per degree"),
            ("display_size", 1, 2000, "inches"),
            ("viewing_distance", 0.05, 50, "metres"),
        ):
            if (value := getattr(self, name)) is not None and not low <= value <= high:
                raise UsageError(f"{flag_of(name)} must be from {low:g} to {high:g} {unit}, not {value:g}")
        for name, least, most in (("downscale", 1, 16), ("intent_window", 1, 256), ("local_segments", 0, 8)):
            if (value := getattr(self, name)) not in range(least, most + 1):
                raise UsageError(
                    f"{flag_of(name)} must be a whole number from {least} to {most}, not {value}"
                )
            object.__setattr__(self, name, int(value))
        model = self.jnd_model.lower().replace("_", "-")
        object.__setattr__(self, "jnd_model", jnd.IN_THE_THESIS.get(model, model))
        if self.jnd_model not in jnd.MODELS:
            raise unknown("JND model", model, jnd.MODELS)
        for name in ("slight_jnd", "significant_jnd", "slight_codes", "significant_codes"):
            if not 0 < (value := getattr(self, name)) < math.inf:
                raise UsageError(f"{flag_of(name)} must be more than 0, not {value:g}")
        if not 0 < self.segment_share <= 1:
            raise UsageError(f"--segment-share must be above 0 and at most 1, not {self.segment_share:g}")

    def pixels_per_degree(self, picture: Picture, downscale: int = 1) -> float:
        """The mean over the height of a picture that just fills the display, as HDR-VDP works it out."""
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

    def check_together(self) -> None:
        """Apart from the rest, since a config's keys are first checked one by one."""
        if (self.display_size is None) != (self.viewing_distance is None):
            raise UsageError("--display-size and --viewing-distance go together")
        if self.display_size and self.ppd:
            raise UsageError("give --ppd, or else --display-size and --viewing-distance")
        for unit in ("jnd", "codes"):
            slight, significant = getattr(self, f"slight_{unit}"), getattr(self, f"significant_{unit}")
            if slight > significant:
                raise UsageError(
                    f"--slight-{unit} ({slight:g}) must not be above --significant-{unit} ({significant:g})"
                )
