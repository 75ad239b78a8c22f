"""The ways in which a pair's signals may have been mistaken, and what each predicts of the codes."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import lru_cache
from typing import Any

from hdrqc.color.arrays import Floats
from hdrqc.diagnosis.coding import Coding

_TRANSFERS = "pq", "hlg", "sdr"
_PRIMARIES = "bt709", "bt2020", "p3"
_MATRICES = "bt709", "bt2020nc", "bt601", "bt2020c", "ictcp"
_SYSTEMS = ("bt709", "bt709"), ("bt2020", "bt2020nc")
"""Primaries with their matrix. One wrong preset gets both wrong."""
_OTHER_WHITES: dict[str, list[dict[str, Any]]] = {
    "sdr": [{"sdr_white": 203.0}],  # BT.2408
    "hlg": [{"hlg_peak": peak} for peak in (400.0, 2000.0, 4000.0)],
}
_CLIPPING_POINTS = 1.0, 1.5
"""White, and about where zscale stops."""
TAGS = "transfer", "primaries", "matrix", "range"
WHITES = "sdr_white", "hlg_peak"


@dataclass(frozen=True)
class Reading:
    """How each picture's codes are to be read for the two to agree."""

    ref: Coding
    dist: Coding
    cause: str | None = None
    """None if this is what the tags say."""
    swaps_chroma: bool = False
    extra_range: str | None = None
    """The codes were converted to this range once more than any tag can say."""

    def predicted(self, ref_codes: Floats) -> Floats:
        """Return the distorted picture's codes, but for its coding errors."""
        codes = self.dist.to_codes(self.ref.converted(self.ref.to_signal(ref_codes), self.dist))
        if self.extra_range:
            source = replace(self.dist, range=_other_range(self.extra_range))
            codes = replace(self.dist, range=self.extra_range).to_codes(source.to_signal(codes))
        return codes[[0, 2, 1]] if self.swaps_chroma else codes

    def clipped_at(self, signal: float) -> "Reading":
        return replace(self, dist=replace(self.dist, highest_signal=signal))


def _other_range(name: str) -> str:
    return "full" if name == "narrow" else "narrow"


def _one_side_changed(tagged: Reading, cause: str, changes: list[dict[str, Any]]) -> Iterator[Reading]:
    """Yield each change made to the distorted input, which is the likelier to be wrong, then to the other."""
    for side in ("dist", "ref"):
        coding = getattr(tagged, side)
        for change in changes:
            if coding.matrix == "rgb":
                change = {key: value for key, value in change.items() if key != "matrix"}
            if (changed := replace(coding, **change)) != coding:
                reading = replace(tagged, cause=cause)
                yield replace(reading, dist=changed) if side == "dist" else replace(reading, ref=changed)


def _with_either_gamma(reading: Reading) -> list[Reading]:
    if (reading.ref.transfer == "hlg") == (reading.dist.transfer == "hlg"):
        return [reading]
    ref, dist = reading.ref.with_gamma_by_channel(), reading.dist.with_gamma_by_channel()
    return [reading, replace(reading, ref=ref, dist=dist)]


def _with_clipping(reading: Reading) -> list[Reading]:
    """Return the reading as each kind of converter treats light that is too bright for the target."""
    if reading.dist.transfer == reading.ref.transfer or reading.dist.transfer not in ("sdr", "hlg"):
        return [reading]
    tops = _CLIPPING_POINTS if reading.dist.transfer == "sdr" else _CLIPPING_POINTS[:1]
    return [reading, *(reading.clipped_at(top) for top in tops)]


def _with_other_whites(reading: Reading, cause: str) -> Iterator[Reading]:
    """Yield the reading on the other displays that a conversion between its transfers may have assumed."""
    ref, dist = reading.ref, reading.dist
    for transfer in (ref.transfer, dist.transfer) if ref.transfer != dist.transfer else ():
        for white in _OTHER_WHITES.get(transfer, []):
            if replace(ref, **white) != ref:
                yield Reading(replace(ref, **white), replace(dist, **white), cause)


def _is_usual(coding: Coding, other: Coding) -> bool:
    """Whether a signal is likely. No one converts to HDR on BT.709, though SDR may be left on it."""
    return coding.transfer == "sdr" or coding.primaries != "bt709" or other.primaries == "bt709"


def _distinct(readings: list[Reading]) -> list[Reading]:
    """Return the readings with their variants, and of any that are the same only the first."""
    found: dict[Reading, Reading] = {}
    for reading in (variant for one in readings for variant in _with_either_gamma(one)):
        found.setdefault(replace(reading, cause=None), reading)
    return list(found.values())


@lru_cache(maxsize=16)
def faithful_readings(tagged: Reading) -> list[Reading]:
    """Return the readings under which nothing is wrong."""
    return _with_either_gamma(tagged)


@lru_cache(maxsize=16)
def mistaken_readings(tagged: Reading, *, with_transfers: bool) -> list[Reading]:
    """Return the readings to try. Of two that fit alike, the earlier is the simpler or the likelier."""
    ref, dist = tagged.ref, tagged.dist
    ranges = [{"range": name} for name in ("full", "narrow")]
    readings = [*_one_side_changed(tagged, "range_mismatch", ranges)]
    if dist.bit_depth:
        readings += [replace(tagged, cause="range_mismatch", extra_range=name) for name in ("narrow", "full")]
    if dist.matrix != "rgb":
        readings.append(replace(tagged, cause="chroma_swapped", swaps_chroma=True))
    # The other input's own tags come first, since a copy that was only tagged anew is the commonest case.
    matrices = [{"matrix": name} for name in (ref.matrix, *_MATRICES) if name != "rgb"]
    readings += _one_side_changed(tagged, "matrix_mismatch", matrices)
    gamuts = [{"primaries": name} for name in (ref.primaries, *_PRIMARIES)]
    systems = [(ref.primaries, ref.matrix)] * (ref.matrix != "rgb") + list(_SYSTEMS)
    both = [{"primaries": primaries, "matrix": matrix} for primaries, matrix in systems]
    for changes in (gamuts, both):
        readings += _one_side_changed(tagged, "primaries_mismatch", changes)
    if with_transfers:
        curves = [{"transfer": name} for name in _TRANSFERS]
        presets = [curve | system for curve in curves for system in [*both, {"primaries": "bt709"}]]
        transfers = [
            one
            for changes in (curves, presets)
            for one in _one_side_changed(tagged, "transfer_mismatch", changes)
            if (one.ref.transfer, one.dist.transfer) != (ref.transfer, dist.transfer)
            and _is_usual(one.ref, dist)
            and _is_usual(one.dist, ref)
        ]
        readings += [variant for one in transfers for variant in _with_clipping(one)]
        readings += [*_with_other_whites(tagged, "regraded")]
        for one in transfers:
            readings += _with_other_whites(one, "transfer_mismatch") if one.ref == ref else ()
    return _distinct(readings)
