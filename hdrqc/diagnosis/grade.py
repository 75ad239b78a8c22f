"""Telling another grade, such as a tone mapping, from coding errors."""

from typing import NamedTuple

import numpy as np

from hdrqc.color import pq
from hdrqc.color.arrays import Floats
from hdrqc.diagnosis.coding import WHITE, Coding, luminance_of
from hdrqc.diagnosis.colour import ColourFit
from hdrqc.diagnosis.sighting import Sighting
from hdrqc.metrics.display import Display

_DARKEST_NITS = 0.1
"""Below this, PQ magnifies what are only the rounding errors of SDR and HLG."""
_BINS, _LEAST_IN_A_BIN = 16, 8
# In 10-bit PQ codes, of which one is about 1% of light.
_LEAST_CHANGE, _LEAST_LOCAL_CHANGE = 5.0, 20.0
"""Over the whole picture, or else at one level, as when only the highlights are rolled off."""
_LEAST_CHROMA_CHANGE = 6.0
_OVER_SCATTER, _LOCAL_OVER_SCATTER = 3.0, 6.0
"""A change must be this many times the scatter about the curve."""
_MOST_FALL, _MOST_FALL_SHARE = 10.0, 0.5
"""A grade makes the brighter of two levels the darker by no more than this, or this share of its change."""
_LEAST_SPREAD = 20.0
"""A picture whose levels span less has no curve to speak of: it may as well be another flat picture."""


class ToneCurve(NamedTuple):
    """The distorted picture's luminance against the reference's, both in PQ codes, by bin of the latter."""

    levels: Floats
    changes: Floats
    scatters: Floats
    activities: Floats
    """How far the reference varies around these cells, which is as far as blur can move them."""
    counts: Floats


def pq_luminance(coding: Coding, codes: Floats, display: Display) -> Floats:
    luminance = luminance_of(coding.to_light(coding.to_signal(codes)))
    darkest, peak = max(display.display_black or 0, _DARKEST_NITS), display.display_peak or pq.PEAK
    return WHITE * pq.inverse_eotf(luminance.clip(darkest, peak))


def _tone_curve(ref: Floats, dist: Floats, activity: Floats) -> ToneCurve | None:
    bins = ((ref - ref.min()) * (_BINS / (np.ptp(ref) + 1e-6))).astype(np.intp)
    counts = np.bincount(bins)
    is_full = counts >= _LEAST_IN_A_BIN
    middles = (np.cumsum(counts) - (counts + 1) // 2)[is_full]
    if middles.size < 2:
        return None

    def medians(values: Floats) -> Floats:
        return np.asarray(values[np.lexsort((values, bins))[middles]])

    levels, changes = medians(ref), medians(dist - ref)
    scatters = 1.4826 * medians(abs(dist - ref - np.interp(ref, levels, changes))) + 0.5
    return ToneCurve(levels, changes, scatters, medians(activity), counts[is_full].astype(np.float64))


def _nits(level: float) -> float:
    return float(f"{pq.eotf(np.clip(level / WHITE, 0, 1)):.3g}")


def _curve_sighting(curve: ToneCurve) -> Sighting | None:
    levels, changes, scatters, activities, counts = curve
    change, scatter = (float(np.sqrt(np.average(one**2, weights=counts))) for one in (changes, scatters))
    fall = -np.diff(levels + changes).min()
    if np.ptp(levels) < _LEAST_SPREAD or fall > max(_MOST_FALL, _MOST_FALL_SHARE * change):
        return None
    least = np.maximum(_LEAST_LOCAL_CHANGE, _LOCAL_OVER_SCATTER * np.maximum(scatters, scatter))
    local = abs(changes) >= np.maximum(least, activities / 2)
    if not (change >= max(_LEAST_CHANGE, _OVER_SCATTER * scatter) or local.any()):
        return None
    points = [[_nits(level), _nits(level + step)] for level, step in zip(levels, changes, strict=True)]
    most = int(abs(changes).argmax())
    middle = len(points) // 2
    other = middle if abs(most - middle) > 1 else 0 if most else len(points) - 1
    (a, b), (c, d) = sorted((points[most], points[other]))
    says = f"follows another tone curve: {a:,g} cd/m2 becomes {b:,g}, and {c:,g} becomes {d:,g}"
    return Sighting("regraded", (change / scatter) ** 2, says, details={"curve": points})


def regrade(
    fit: ColourFit, ref_codes: Floats, dist_codes: Floats, activity: Floats, display: Display
) -> Sighting | None:
    """Return the sighting of another grade, in a pair that no mistaken reading explains."""
    ref, dist = fit.reading.ref, fit.reading.dist
    levels = pq_luminance(ref, ref_codes, display), pq_luminance(dist, dist_codes, display)
    is_changed = abs(levels[1] - levels[0]).max() >= _LEAST_CHANGE
    if is_changed and (curve := _tone_curve(*levels, activity)) and (sighting := _curve_sighting(curve)):
        return sighting
    if fit.chroma_change < max(_LEAST_CHROMA_CHANGE, _OVER_SCATTER * max(fit.chroma_noise, fit.luma_noise)):
        return None
    says = (
        f"has other colours: its chroma is {fit.chroma_change:.0f} codes away, "
        f"and {fit.saturation:.0%} as strong"
    )
    details = {"chroma_change": round(fit.chroma_change, 1), "saturation": round(fit.saturation, 2)}
    return Sighting("regraded", (fit.chroma_change / fit.chroma_noise) ** 2, says, details=details)
