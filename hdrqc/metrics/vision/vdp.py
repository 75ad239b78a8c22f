"""HDR-VDP-2.2.2 of Mantiuk, Kim, Rempel and Heidrich (2011), with the quality of Narwaria et al. (2015)."""

import math
from collections.abc import Iterator, Sequence
from functools import cache, lru_cache, partial

import numpy as np

from hdrqc.color.arrays import Floats, Floats32
from hdrqc.kernels.correlate import correlated
from hdrqc.kernels.resample import imresize
from hdrqc.kernels.transform import Curve, apply_curve
from hdrqc.metrics.filters import Array, strips
from hdrqc.metrics.pyramid import analysed, synthesised
from hdrqc.metrics.vision import eye

FREQUENCIES = 30 / 2 ** np.arange(9)
"""The frequencies at which the quality's weights are given, in cycles per degree."""
WEIGHTS = 0.2832, 0.2832, 0.2142, 0.2690, 0.0398, 0.0003, 0.0003, 0, 0
EXCITATION, _INHIBITION = 10**0.544068, 10**0.49576
_BY_ITSELF, _BY_ORIENTATIONS, _BY_NEIGHBOURS = 10**0.189065, 10**0.449199, 10**1.52512
_SUMMATION = 3.5 / EXCITATION
_LEAST_ERROR = 1e-12
_LEAST_CHANGE = 0.001
_BOX = np.full((3, 3), 1 / 9)


def _frequency(band: int, ppd: float) -> float:
    return float(ppd / 2 ** (band + 1))


@cache
def _power(exponent: float) -> Curve:
    """Return a table of x ** exponent. Tiny results become zero, as their squares would be slow denormals."""
    return Curve.of(lambda x: np.where(x**exponent < 1e-17, 0, x**exponent), 2**17)


def raised(values: Array, exponent: float) -> Floats32:
    """Return `values ** exponent`, with negative values taken as zero."""
    return apply_curve(values, _power(exponent))


@lru_cache(maxsize=32)
def _sensitivity(frequency: float) -> Curve:
    """Return a frequency's sensitivity as a curve of adapting luminance, from the authors' 256 levels."""
    decades = np.linspace(-5, 5, 256)
    table = eye.sensitivity(frequency, decades)
    return Curve.of(lambda light: np.interp(np.log10(np.maximum(light, eye.DARKEST)), decades, table), 2**15)


def _subbands(
    reference: Floats32, distorted: Floats32, ppd: float
) -> tuple[list[Floats32], list[Floats32], Floats32]:
    """Return each band's difference, each band's mutual masking, and log10 of the adapting luminance."""
    seen = eye.on_retina(reference, distorted, ppd)
    adaptations = [math.log10((eye.LONG + eye.MEDIUM) * one.mean(dtype=np.float64)) for one in seen]
    decades = np.log10(np.maximum(np.float32((eye.LONG + eye.MEDIUM) / 2) * (seen[0] + seen[1]), eye.DARKEST))
    first, change = (apply_curve(one, eye.response_curve()) for one in seen)
    change -= first
    bands, differences = (analysed(one - np.float32(one.mean(dtype=np.float64))) for one in (first, change))

    base, rate = bands[-1][0], 2 * math.sqrt(2) * _frequency(len(bands) - 1, ppd)
    gains = (eye.gains(base.shape, rate, partial(eye.sensitivity, decades=level)) for level in adaptations)
    bases = zip((base, base + differences[-1][0]), gains, strict=True)
    ref_base, dist_base = (eye.filtered(one, gain, float(base.mean())) for one, gain in bases)
    bands[-1], differences[-1] = ref_base[None], (dist_base - ref_base)[None]
    for level, changes in zip(bands, differences, strict=True):
        for band, difference in zip(level, changes, strict=True):
            band[:] = correlated(np.minimum(abs(band), abs(band + difference)), _BOX, "constant")
    return differences, bands, decades


def _neighbour_masking(shared: Sequence[Floats32], band: int, orientation: int) -> Floats32:
    """Return the masking of a band by the bands on either side. The base band masks no other."""
    total = np.zeros(shared[band].shape[1:], np.float32)
    for other in (band - 1, band + 1):
        if 0 <= other < len(shared) - 1:
            resized = imresize(shared[other][min(orientation, len(shared[other]) - 1)], total.shape)
            total += np.maximum(resized, 0) * np.float32(0.5**other)
    return total


def _threshold_differences(reference: Floats32, distorted: Floats32, ppd: float) -> Iterator[Floats32]:
    """Yield each band's differences, in units of the threshold at which they can be seen."""
    differences, shared, decades = _subbands(reference, distorted, ppd)
    for band, (changes, masks) in enumerate(zip(differences, shared, strict=True)):
        size = np.float32(2**band)
        gains = np.ones_like(masks[0])
        if band < len(shared) - 1:
            adaptation = np.exp(np.float32(math.log(10)) * imresize(decades, gains.shape))
            gains = apply_curve(adaptation, _sensitivity(_frequency(band, ppd)))
        all_ways = masks.sum(axis=0)
        for orientation, (change, mask) in enumerate(zip(changes, masks, strict=True)):
            nearby = _neighbour_masking(shared, band, orientation)
            for out, own, every, near, gain in strips(change, mask, all_ways, nearby, gains):
                scale = gain / size
                masking = _BY_ITSELF * raised(own * scale, _INHIBITION)
                masking += _BY_ORIENTATIONS * raised((every - own) * scale, _INHIBITION)
                masking += _BY_NEIGHBOURS * raised(near * gain, _INHIBITION)
                # Over the neural noise, which is 1 / gain, so that no power leaves float32's range.
                masking *= size * raised(gain, EXCITATION)
                excitation = size * raised(abs(out) * scale, EXCITATION)
                np.copysign(excitation / np.sqrt(1 + np.minimum(masking, 1e18) ** 2), out, out=out)
        yield changes


def damage(level: Floats32) -> float:
    """Return a band's log error, summed over orientations. As published, the root is of a sum, not a mean."""
    errors = (math.sqrt(np.einsum("yx,yx->", one, one, dtype=np.float64)) / one.size for one in level)
    return sum(math.log1p(error / _LEAST_ERROR) for error in errors)


def by_frequency(damages: Sequence[float], ppd: float) -> Floats:
    """Share each band's damage between the two nearest `FREQUENCIES`. Above the highest, it fades out."""
    bands = [_frequency(band, ppd) for band in range(len(damages))]
    knots = [*FREQUENCIES[::-1], 2 * FREQUENCIES[0]]
    return np.array([np.interp(bands, knots, np.equal(knots, knot)) @ damages for knot in FREQUENCIES])


def band_damage(reference: Floats32, distorted: Floats32, ppd: float) -> Floats:
    """Return the damage at each of `FREQUENCIES`, of luminances in cd/m2. Q is 100 less its weighted sum."""
    changed = (abs(distorted - reference) > _LEAST_CHANGE * reference).astype(np.float32)
    if not changed.any():
        return np.zeros(len(FREQUENCIES))
    levels = _threshold_differences(reference, distorted, ppd)
    return by_frequency([damage(level * imresize(changed, level.shape[1:])) for level in levels], ppd)


def contrast_seen(reference: Floats32, distorted: Floats32, ppd: float) -> Floats32:
    """Return each pixel's visible contrast after spatial pooling. At 1, half of viewers see a difference."""
    if np.array_equal(reference, distorted):
        return np.zeros_like(reference)
    levels = [
        np.copysign(2**band * (abs(level) / 2**band) ** _SUMMATION, level)
        for band, level in enumerate(_threshold_differences(reference, distorted, ppd))
    ]
    strength = abs(synthesised(levels))
    return np.asarray(strength * np.float32(strength.sum(dtype=np.float64) / (strength.max() + 1e-12)))
