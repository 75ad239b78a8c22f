"""The thresholds of the creative-intent metrics. They are apart from intent.py, which loads Numba."""

from msgspec import Meta

from hdrqc.color import jnd
from hdrqc.errors import UsageError
from hdrqc.schema import POSITIVE, Choices, Schema, between, option

_MODELS = Choices("JND model", tuple(jnd.MODELS))
_SHARE = Meta(gt=0, le=1, description="above 0 and at most 1")


def _model(text: str) -> str:
    name = text.lower().replace("_", "-")
    return jnd.IN_THE_THESIS.get(name, name)


class IntentSettings(Schema):
    jnd_model: str = option(
        "linear", "", "how the JND follows luminance", _MODELS, parse=_model, read=str.lower
    )
    jnd_background: bool = option(True, "", "raise the JND with the picture's mean luminance")
    slight_jnd: float = option(1.0, "N", "a colour change is slight from this many JNDs", POSITIVE)
    significant_jnd: float = option(2.0, "N", "and significant from this many", POSITIVE)
    slight_codes: float = option(2.0, "N", "a luma shift is slight from this many codes", POSITIVE)
    significant_codes: float = option(5.0, "N", "and significant from this many", POSITIVE)
    intent_window: int = option(16, "PIXELS", "the square that shifts are averaged over", between(1, 256))
    segment_share: float = option(0.05, "N", "of a ninth's pixels, to count it as changed", _SHARE)
    local_segments: int = option(4, "N", "the most ninths that are still a small part", between(0, 8))

    def __post_init__(self) -> None:
        super().__post_init__()
        for unit in ("jnd", "codes"):
            slight, significant = getattr(self, f"slight_{unit}"), getattr(self, f"significant_{unit}")
            if slight > significant:
                raise UsageError(
                    f"--slight-{unit} ({slight:g}) must not be above --significant-{unit} ({significant:g})"
                )
