"""Choosing the reading of the signals that explains how two pictures' colours differ."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from hdrqc.color.arrays import Floats
from hdrqc.diagnosis.readings import Reading, faithful_readings, mistaken_readings

LEAST_SAMPLES = 60
"""Five for each term of the smooth fit."""
_KNOTS = 6
_LEAST_NOISE = 0.5
"""Codes. Rounding can bias a whole flat area by this much."""
_OUTLIER = 5.0
"""Cells this many deviations from the smooth fit are an overlay or damage, and are left out."""
_LEAST_EFFECT = 0.9
"""Codes RMS that a mistake must explain, at 10 bits. Fewer bits round more coarsely, and need twice this."""
_EROSION_KNEE, _MOST_EROSION = 4.0, 2.0
"""Coding wears colours and contrast away by up to noise^2 / knee, and by no more than twice the noise."""
_GROSS_EFFECT = 5.0
"""Codes RMS. A wrong transfer changes more than this, so below it none is tried."""
_LEAST_STRENGTH = 0.2
"""The error that a mistake explains must be at least this share of the error that it leaves."""
_LEAST_SHARE = 0.6
"""It must explain this share of what any smooth function of the colours could."""
_BIAS_CODES, _BIAS_OVER_NOISE, _BIAS_SHARE = 2.5, 1.3, 0.04
"""What it leaves may follow a smooth function by this many codes, times the noise, or share of its effect.

Converters differ by that much. More is another grade that happens to resemble the mistake.
"""
_BIAS_OF_ACTIVITY = 0.18
"""Or, through a curve as steep as that from HDR to SDR, by this share of the range around the cells: their
means do not pass through it as their pixels do."""
_SDR_BIAS_CODES, _SDR_BIAS_OVER_NOISE = 1.5, 0.4
"""The same for a picture tagged SDR, which is likely to be tone mapped: HLG is much like a tone mapping."""
_MOST_UNRELATED = 0.2
"""If more than this share of luma's variance follows no function of the reference, the pictures differ."""
_TIE = 0.08
"""Readings whose errors are within this share of each other fit alike."""


class ColourFit(NamedTuple):
    reading: Reading
    strength: float = 0.0
    is_related: bool = True
    """Whether the two pictures show one scene at all."""
    chroma_change: float = 0.0
    """Codes RMS by which chroma follows some other smooth function of the colours, that no reading gives."""
    chroma_noise: float = 0.0
    luma_change: float = 0.0
    luma_noise: float = 0.0
    saturation: float = 1.0
    """The distorted picture's chroma over the reference's."""


def _smooth_terms(values: Floats) -> Floats:
    """Return the terms of a curve of luma plus a mix of the chroma that may vary with luma."""
    luma = (values[0] - values[0].min()) / (np.ptp(values[0]) + 1e-6)
    curve = np.maximum(1 - abs(luma * (_KNOTS - 1) - np.arange(_KNOTS)[:, None]), 0)
    chroma = values[1:] / (abs(values[1:]).max() + 1)
    return np.concatenate([curve, chroma, chroma * luma, abs(chroma)])


def _scatter(expected: Floats, seen: Floats) -> tuple[Floats, NDArray[np.bool_]]:
    """Fit the difference by a smooth function. Return what is left, and which cells are not outliers."""
    terms, difference = _smooth_terms(expected), seen - expected
    ridge = 1e-6 * np.eye(len(terms))
    # An overlay would bend a first fit of all cells towards itself.
    left = difference - np.median(difference, axis=1, keepdims=True)
    for _ in range(3):
        size = abs(left)
        middle = size.shape[1] // 2
        deviation = np.maximum(1.4826 * np.partition(size, middle, axis=1)[:, middle, None], 2 * _LEAST_NOISE)
        kept = np.asarray((size < _OUTLIER * deviation).all(axis=0))
        weighted = terms * np.where(kept, 1, 1e-3)
        left = difference - np.linalg.solve(weighted @ terms.T + ridge, weighted @ difference.T).T @ terms
    return left, kept


def _rms(values: Floats) -> float:
    return float(np.sqrt(np.square(values).sum() / max(values.shape[1], 1)))


def fit_colours(tagged: Reading, ref_codes: Floats, seen: Floats, activity: Floats) -> ColourFit:
    """Return the reading that fits these cells decisively, or else the faithful one that fits best.

    `activity` is the range of the reference's luma around each cell.
    """

    def expected(reading: Reading) -> Floats:
        return tagged.dist.to_luma_and_chroma(reading.predicted(ref_codes))

    choices = ((one, expected(one)) for one in faithful_readings(tagged))
    faithful, plain = min(choices, key=lambda choice: _rms(choice[1] - seen))
    left, kept = _scatter(plain, seen)
    if kept.sum() < max(LEAST_SAMPLES, kept.size / 2):
        return ColourFit(faithful, is_related=False)
    ref_codes, seen, plain, left = (one[:, kept] for one in (ref_codes, seen, plain, left))
    scatter = np.square(left).mean(axis=1)
    noise = scatter + _LEAST_NOISE**2
    errors = np.square(seen - plain).mean(axis=1)
    is_related = bool(scatter[0] < _MOST_UNRELATED * seen[0].var())
    explicable = np.maximum(errors - scatter, 0)
    unexplained = ColourFit(
        faithful,
        is_related=is_related,
        chroma_change=float(np.sqrt(explicable[1:].sum())),
        chroma_noise=float(np.sqrt(noise[1:].sum())),
        luma_change=float(np.sqrt(explicable[0])),
        luma_noise=(luma_noise := float(np.sqrt(scatter[0]))),
        saturation=_rms(seen[1:]) / max(_rms(plain[1:]), 1.0),
    )
    is_coarse = any((one.bit_depth or 10) < 10 for one in (tagged.ref, tagged.dist))
    erosion = luma_noise * min(luma_noise / _EROSION_KNEE, _MOST_EROSION)
    least_effect, effect = max(_LEAST_EFFECT * (1 + is_coarse), erosion), np.sqrt(explicable.sum())
    if not is_related or effect < least_effect or (explicable / noise).mean() < _LEAST_STRENGTH:
        return unexplained

    # Each channel's error counts against its own noise: luma is coded far more finely than chroma.
    def cost(squares: Floats) -> float:
        return float(((squares + _LEAST_NOISE**2) / noise).mean())

    readings = mistaken_readings(tagged, with_transfers=bool(effect > _GROSS_EFFECT))
    tried = [(one, np.square(seen - expected(one)).mean(axis=1)) for one in readings]
    before, lowest = cost(errors), min(cost(squares) for _, squares in tried)
    tie = lowest + _TIE * max(min(lowest, before - lowest), 0)
    reading, squares = next(one for one in tried if cost(one[1]) <= tie)
    after = cost(squares)
    explained = (errors - squares).sum()
    if (
        before - after < max(_LEAST_STRENGTH * after, _LEAST_SHARE * (before - 1))
        or explained < least_effect**2
    ):
        return unexplained
    excused = _BIAS_SHARE * float(np.sqrt(explained))
    if reading.dist.transfer == "sdr" != reading.ref.transfer:
        excused = max(excused, _BIAS_OF_ACTIVITY * _rms(activity[None, kept]))
    if _leaves_a_bias(reading, tagged, expected(reading), seen, excused):
        return unexplained
    return ColourFit(reading, (before - after) / after)


def _leaves_a_bias(reading: Reading, tagged: Reading, expected: Floats, seen: Floats, excused: float) -> bool:
    """Whether what a reading leaves still follows the colours, by more than converters differ."""
    left, kept = _scatter(expected, seen)
    noise = _rms(left[:, kept])
    bias = np.sqrt(max(_rms((seen - expected)[:, kept]) ** 2 - noise**2, 0)) if kept.any() else np.inf
    is_converted = reading.cause == "transfer_mismatch" and not reading.ref.differs_only_in_levels(
        reading.dist
    )
    if is_converted and tagged.dist.transfer == "sdr" and reading.dist.transfer != "pq":
        return bool(bias > max(_SDR_BIAS_CODES, _SDR_BIAS_OVER_NOISE * noise))
    return bool(bias > max(_BIAS_CODES, _BIAS_OVER_NOISE * noise, excused))
