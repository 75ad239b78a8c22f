"""The verdict on the viewers' scale in words: the grade, what it leaves out, and the worst shot."""

from collections.abc import Mapping
from itertools import count
from typing import Any

from hdrqc.metrics.display import SCREENS, STANDARD_VIEWING
from hdrqc.metrics.vision.jod import grade_of
from hdrqc.phrases import timestamp_text

Json = Mapping[str, Any]
ABOUT_GRADES = "The grades' limits are hdrqc's own, and it has made no study with viewers."
_LOWER_RATE = 0.85
"""An encode with less than this share of the frames that it stands for has a lower frame rate."""
_SCREEN_NAMES = {"tv": "TV"}


def jod_text(jod: float) -> str:
    """Format a JOD to two decimals, or to as many more as keep it within its grade."""
    return next(text for places in count(2) if grade_of(float(text := f"{jod:.{places}f}")) == grade_of(jod))


def meaning(verdict: Json) -> str:
    """Return the sentence that follows the grade."""
    share = min(round(100 * verdict["prefer_reference"]), 99)
    amount = "over 99%" if verdict["prefer_reference"] > 0.995 else f"about {share}%"
    preference = f"side by side, {amount} of viewers would pick the reference, where 50% is a guess"
    return f"{jod_text(verdict['jod'])} JOD out of 10: {preference}."


def assumed(display: Json) -> str:
    name, figures = display["name"], f"{display['peak']:,g} cd/m2 at {display['ppd']:.3g} pixels per degree"
    if screen := SCREENS.get(name):
        where = f"a {screen.inches:g}-inch {_SCREEN_NAMES.get(name, name)} seen from {screen.metres:g} m"
        return f"cvvdp assumes {where}: {figures}."
    if name == STANDARD_VIEWING.name:
        return f"cvvdp assumes its authors' standard HDR display, {figures}; --screen chooses another."
    return f"cvvdp assumes a display of {figures}."


def _unseen(report: Json) -> list[str]:
    own = (one for one in report["findings"] if one["severity"] != "info" and not one.get("shared"))
    ids = dict.fromkeys(one["id"] for one in own if one.get("metric", "cvvdp") == "cvvdp")
    return [f"The score may not show these findings: {', '.join(ids)}."] if ids else []


def _judder(coverage: Json) -> list[str]:
    scored, covered = coverage["distorted_frames_scored"], coverage["programme_frames_covered"]
    if scored >= _LOWER_RATE * covered or covered - scored < 3:
        return []
    frames = f"{scored:,} frames for {covered:,} of the reference's"
    return [f"The encode has {frames}, and the score does not see judder."]


def _worst_shot(shots: list[Json]) -> list[str]:
    rated = [(shot["pooled"]["cvvdp"]["mean"], k) for k, shot in enumerate(shots) if "grade" in shot]
    if len(shots) < 2 or not rated or min(rated)[0] == max(rated)[0]:
        return []
    jod, k = min(rated)
    span = " to ".join(timestamp_text(shots[k][edge]) for edge in ("start", "end"))
    rating = f"{grade_of(jod)}, {jod_text(jod)} JOD"
    return [f"The worst shot is number {k + 1} of {len(shots)}, from {span}: {rating}."]


def details(report: Json) -> list[str]:
    """Return the sentences that follow `meaning`, for a comparison or a tuning."""
    return [
        *_unseen(report),
        *(_judder(report["coverage"]) + _worst_shot(report["shots"]) if "coverage" in report else []),
    ]
