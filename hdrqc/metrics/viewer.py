"""How closely the pictures are looked at, and how much change the viewer will overlook."""

import math
from dataclasses import dataclass

from hdrqc.color import jnd
from hdrqc.errors import UsageError, flag_of, unknown


@dataclass(frozen=True, kw_only=True)
class Viewer:
    ppd: float = 60.0
    """Pixels per degree of the viewer's field."""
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
        if not 5 <= self.ppd <= 500:
            raise UsageError(f"--ppd must be from 5 to 500 pixels per degree, not {self.ppd:g}")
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

    def check_order(self) -> None:
        """Apart from the rest, since a config's keys are first checked one by one."""
        for unit in ("jnd", "codes"):
            slight, significant = getattr(self, f"slight_{unit}"), getattr(self, f"significant_{unit}")
            if slight > significant:
                raise UsageError(
                    f"--slight-{unit} ({slight:g}) must not be above --significant-{unit} ({significant:g})"
                )
