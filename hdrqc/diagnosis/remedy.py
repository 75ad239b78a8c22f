"""What a mistaken reading is called, and the options that apply the right one."""

from dataclasses import replace

from hdrqc.diagnosis.readings import TAGS, WHITES, Reading
from hdrqc.diagnosis.sighting import Options
from hdrqc.diagnosis.undo import with_chroma_swapped
from hdrqc.metrics.display import Display
from hdrqc.video.frame import Frame

_NAMES = {
    "pq": "PQ",
    "hlg": "HLG",
    "sdr": "SDR",
    "bt709": "BT.709",
    "bt601": "BT.601",
    "bt2020": "BT.2020",
    "bt2020nc": "BT.2020",
    "bt2020c": "BT.2020 constant luminance",
    "ictcp": "ICtCp",
    "p3": "P3",
}
_FOLLOW_OTHERS = "other input", "default", "inferred"
"""A property with one of these origins was not stated, and may change when another one is."""


def _changes(reading: Reading, tagged: Reading, side: str) -> dict[str, str]:
    new, old = getattr(reading, side), getattr(tagged, side)
    return {tag: getattr(new, tag) for tag in TAGS if getattr(new, tag) != getattr(old, tag)}


def _whites(reading: Reading, tagged: Reading) -> dict[str, float]:
    levels = {name: getattr(reading.dist, name) for name in WHITES}
    return {name: level for name, level in levels.items() if level != getattr(tagged.dist, name)}


def options_for(reading: Reading, tagged: Reading, reference: Frame, distorted: Frame) -> Options:
    """Return the options that apply a reading, with those that keep unstated tags from following them."""
    changes = {side: _changes(reading, tagged, side) for side in ("dist", "ref")}
    changed = {tag for one in changes.values() for tag in one}
    options = {f"{side}_{tag}": value for side, one in changes.items() for tag, value in one.items()}
    for side, frame in (("dist", distorted), ("ref", reference)):
        for tag in TAGS:
            origin = frame.signal.origins.get(tag)
            follows_transfer = origin == "default" and tag != "range" and "transfer" in changed
            if origin in _FOLLOW_OTHERS and (tag in changed or follows_transfer):
                is_tied = origin != "default" or tag != "range"
                options |= {f"{side}_{tag}": getattr(getattr(reading, side), tag)} if is_tied else {}
    return (*options.items(), *((name, f"{level:g}") for name, level in _whites(reading, tagged).items()))


def applied(
    reading: Reading, tagged: Reading, reference: Frame, distorted: Frame, display: Display
) -> tuple[Frame, Frame, Display] | None:
    """Return the frames and the display as the reading has them, or None if no tags can say it."""
    if reading.extra_range:
        return None
    ref, dist = (
        replace(frame, signal=replace(frame.signal, **_changes(reading, tagged, side)))  # type: ignore[arg-type]
        for side, frame in (("ref", reference), ("dist", distorted))
    )
    display = replace(display, **_whites(reading, tagged))  # type: ignore[arg-type]
    return ref, with_chroma_swapped(dist) if reading.swaps_chroma else dist, display


def _named(tag: str, value: str) -> str:
    return _NAMES.get(value, value) + ("" if tag == "transfer" else f" {tag}")


def in_words(reading: Reading, tagged: Reading) -> str:
    """Return what follows "The distorted input" in a finding."""
    if reading.swaps_chroma:
        return "has Cb and Cr swapped"
    if reading.extra_range:
        how = (
            "squeezed from full range to narrow"
            if reading.extra_range == "narrow"
            else "stretched to full range"
        )
        return f"had its levels {how} once too often"
    for side in ("dist", "ref"):
        if changes := _changes(reading, tagged, side):
            (first, *_), new = changes, [_named(*change) for change in changes.items()]
            old = getattr(getattr(tagged, side), first)
            actual = new[0] + (f" (with {' and '.join(new[1:])})" if new[1:] else "")
            if side == "dist":
                return f"reads as {actual} tagged {_NAMES.get(old, old)}"
            verb = "had" if first in ("matrix", "primaries") else "were"
            return f"was made as if its reference, which is tagged {_NAMES.get(old, old)}, {verb} {actual}"
    ((name, level),) = _whites(reading, tagged).items()
    return f"was converted for {'an SDR white' if name == 'sdr_white' else 'an HLG peak'} of {level:g} cd/m2"
