"""Recognising SDR that was tone mapped from HDR, and then tagged as HDR.

No reading of the tags can match its light. But tone mapping keeps the ratios of R, G and B, and those match
only if it is read as SDR.
"""

from dataclasses import replace

import numpy as np

from hdrqc.color.arrays import Floats
from hdrqc.diagnosis.coding import luminance_of
from hdrqc.diagnosis.colour import ColourFit
from hdrqc.diagnosis.readings import Reading

_SDR_SYSTEMS = ("bt709", "bt709"), ("bt2020", "bt2020nc")
_LEAST_MISFIT = 6.0
"""Codes. As tagged, the typical cell's chroma must be at least this far from the reference's colour."""
_LEAST_GAIN = 3.0
"""Read as SDR, it must be this many times nearer, and as near as the coding noise allows."""
_MOST_OVER_NOISE = 2.0
_ROUNDING = 0.5


def _chroma_misfit(reading: Reading, tagged: Reading, ref_codes: Floats, dist_codes: Floats) -> float:
    """Return how far the chroma lies from the reference's colours at the distorted picture's luminance."""
    ref, dist = reading.ref, reading.dist
    light, seen = ref.to_light(ref.to_signal(ref_codes)), dist.to_light(dist.to_signal(dist_codes))
    expected = dist.to_codes(dist.from_light(light * luminance_of(seen) / (luminance_of(light) + 1e-6)))
    difference = tagged.dist.to_luma_and_chroma(expected) - tagged.dist.to_luma_and_chroma(dist_codes)
    return float(np.median(np.hypot(*difference[1:])))


def as_tone_mapped(
    fit: ColourFit, ref_codes: Floats, dist_codes: Floats
) -> tuple[Reading, float, float] | None:
    """Return the SDR reading of a regraded picture, with the chroma's misfit before and under it; or None."""
    tagged = fit.reading
    if tagged.dist.transfer not in ("pq", "hlg") or tagged.dist.matrix == "rgb":
        return None
    if (before := _chroma_misfit(tagged, tagged, ref_codes, dist_codes)) < _LEAST_MISFIT:
        return None
    codings = (replace(tagged.dist, transfer="sdr", primaries=p, matrix=m) for p, m in _SDR_SYSTEMS)
    readings = [Reading(tagged.ref, coding, "transfer_mismatch") for coding in codings]
    misfits = {one: _chroma_misfit(one, tagged, ref_codes, dist_codes) for one in readings}
    best = min(readings, key=misfits.__getitem__)
    is_decisive = misfits[best] + _ROUNDING <= min(before / _LEAST_GAIN, _MOST_OVER_NOISE * fit.chroma_noise)
    return (best, before, misfits[best]) if is_decisive else None
