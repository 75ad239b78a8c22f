"""Findings: what hdrqc noticed about the inputs, beside their scores."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any, Literal, get_args

Severity = Literal["error", "warning", "info"]
SEVERITIES: tuple[Severity, ...] = get_args(Severity)

DEFAULT_SEVERITY: Mapping[str, Severity] = {
    "content_mismatch": "error",
    "decode_error": "error",
    "aspect_differs": "warning",
    "frames_dropped": "warning",
    "frames_repeated": "warning",
    "frames_unmatched": "warning",
    "frozen": "warning",
    "scales_reduced": "warning",
    "signal_assumed": "warning",
    "signal_changed": "warning",
    "signal_conflict": "warning",
    "cropped": "info",
    "film_grain": "info",
    "interlaced": "info",
    "offset": "info",
    "resized": "info",
    "score_undefined": "info",
    "stream_chosen": "info",
}


@dataclass(frozen=True)
class Finding:
    """One observation. `id` is stable; `details` holds the facts of `message` as data."""

    id: str
    severity: Severity
    message: str
    details: Mapping[str, Any] = field(default_factory=dict)

    def to_dict(self) -> dict[str, Any]:
        return {"id": self.id, "severity": self.severity, "message": self.message, **self.details}


def finding(id: str, message: str, *, severity: Severity | None = None, **details: Any) -> Finding:
    return Finding(id, severity or DEFAULT_SEVERITY[id], message, details)


def counted(count: int, noun: str = "frame") -> str:
    return f"{count:,} {noun}{'' if count == 1 else 's'}"
