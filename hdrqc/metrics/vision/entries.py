"""The vision models as metrics."""

from functools import cache, lru_cache, partial
from typing import Any

import numpy as np

from hdrqc.color import ictcp, pq
from hdrqc.color.arrays import Floats, Floats32
from hdrqc.kernels.resample import imresize
from hdrqc.kernels.transform import Curve, apply_curve, transformed
from hdrqc.metrics.filters import downscaled
from hdrqc.metrics.metric import UNVERIFIED, Metric, Plane, Segments
from hdrqc.metrics.pair import Pair
from hdrqc.metrics.planes.luminance import Encode, light_curve
from hdrqc.metrics.pyramid import SP3, analysed
from hdrqc.metrics.vision import eye, vdp, vqm


@cache
def _from_intensity() -> Curve:
    return Curve.of(lambda intensity: pq.eotf(intensity / 255), 256)


_LUMINANCE = Plane(name="luminance", summary="In cd/m2", peak=pq.PEAK, make=Pair.luminance)
_INTENSITY = Plane(
    name="i.linear",
    summary="The I of ICtCp, taken back to cd/m2",
    peak=pq.PEAK,
    make=lambda pair, side: apply_curve(pair.intensity(side), _from_intensity()),
)
VDP_PLANES = {"hdr_vdp2": _LUMINANCE, "hdr_vdp2_i": _INTENSITY}


def _ppd(pair: Pair) -> float:
    """Return the pixels per degree of the picture as it is scored, after `downscale`."""
    return pair.display.pixels_per_degree(pair.reference.picture, pair.display.downscale)


def _band_damage(pair: Pair, plane: Plane) -> Floats | None:
    def make() -> Floats | None:
        ref, dist = pair.plane(plane)
        is_too_small = min(ref.shape) < len(SP3.low) and not np.array_equal(ref, dist)
        return None if is_too_small else vdp.band_damage(ref, dist, _ppd(pair))

    return pair.once(("band damage", plane.name), make)


def _quality(pair: Pair, plane: Plane) -> float | None:
    damage = _band_damage(pair, plane)
    return None if damage is None else 100 - float(damage @ vdp.WEIGHTS)


def probability(pair: Pair, plane: Plane) -> Floats32:
    """Return the probability that a viewer sees a difference, for each pixel of the full-size picture."""
    contrast = vdp.contrast_seen(*pair.plane(plane), _ppd(pair))
    factor, (height, width) = pair.display.downscale, pair.shape
    return np.asarray(1 - np.exp2(-contrast)).repeat(factor, 0).repeat(factor, 1)[:height, :width]


def _chroma_damage(pair: Pair) -> list[Floats]:
    """Return Ct's and Cp's damage by frequency (Rousselot, chapter 6), with neither noise nor masking."""
    ppd = _ppd(pair)
    lights = [np.float32(pq.PEAK) * downscaled(pair.light(side), pair.display.downscale) for side in (0, 1)]
    for ref, dist in zip(*lights, strict=True):
        ref[:], dist[:] = eye.on_retina(ref, dist, ppd)
    after = ictcp.DELTA_E_SCALE * ictcp.LMS_TO_ITP
    to_pq = light_curve(pq.inverse_eotf)
    ref, dist = (transformed(one, ictcp.RGB_TO_LMS, to_pq, after)[1:] for one in lights)
    return [
        vdp.by_frequency([vdp.damage(vdp.raised(abs(level), vdp.EXCITATION)) for level in analysed(one)], ppd)
        for one in dist - ref
    ]


def _colour_band(pair: Pair, channel: int, band: int) -> float | None:
    if (luminance := _band_damage(pair, _LUMINANCE)) is None:
        return None
    damage = pair.once("chroma damage", lambda: _chroma_damage(pair))[channel - 1] if channel else luminance
    return float(damage[band])


@lru_cache(maxsize=8)
def _clipping_curve(encode: Encode, black: float, peak: float) -> Curve:
    return Curve.of(lambda light: encode(np.clip(light, black, peak)), 2**14)


def _vqm_input(pair: Pair, plane: Plane, encode: Encode) -> tuple[Floats32, Floats32, int]:
    display = pair.display
    black = vqm.BLACK if display.display_black is None else display.display_black
    curve = _clipping_curve(encode, max(black, 1e-9), display.stated_peak or vqm.PEAK)
    ref, dist = (imresize(apply_curve(one, curve), vqm.SHAPE) for one in pair.plane(plane))
    return ref, dist, vqm.block_side(*display.size_and_distance or (None, None))


def _vqm_moments(taken: tuple[Floats32, Floats32, int]) -> Floats:
    return vqm.block_moments(vqm.dissimilarity(*taken[:2]), taken[2])


def _vqm(name: str, summary: str, plane: Plane, encode: Encode, **traits: Any) -> Metric:
    take = partial(_vqm_input, plane=plane, encode=encode)
    segments = Segments(vqm.FIXATION_SECONDS, take, _vqm_moments, vqm.of_segment, vqm.mean_of_lowest)
    return Metric(
        name=name,
        summary=summary,
        measure=segments.of_still,
        segments=segments,
        is_flattered_by_bars=True,
        plane=plane.name,
        higher_is_better=False,
        decimals=4,
        cost=10,
        **traits,
    )


def _vdp(name: str, summary: str, **traits: Any) -> Metric:
    return Metric(
        name=name,
        summary=summary,
        measure=partial(_quality, plane=VDP_PLANES[name]),
        plane=VDP_PLANES[name].name,
        undefined_on="too small for it",
        top=100,
        is_linear=True,
        range="up to 100",
        decimals=2,
        cost=38,
        **traits,
    )


_AS_PUBLISHED = {"source": "Narwaria et al. 2015", "verified": "Its authors' program"}
_ON_I = {"source": "Choudhury and Daly", "verified": "On greys, the same model on luminance"}
METRICS = (
    _vdp("hdr_vdp2", "The quality Q of HDR-VDP-2.2.2, at --ppd", **_AS_PUBLISHED),
    _vdp("hdr_vdp2_i", "HDR-VDP-2 of the I of ICtCp as light", **_ON_I),
    _vqm("hdr_vqm", "HDR-VQM of each 0.6 s", _LUMINANCE, vqm.pu_table, **_AS_PUBLISHED),
    _vqm("hdr_vqm_i", "HDR-VQM of the I of ICtCp as light", _INTENSITY, vqm.pu_table, **_ON_I),
    _vqm(
        "hdr_vqm_pq",
        "HDR-VQM with 255 x PQ in place of PU",
        _LUMINANCE,
        lambda light: 255 * pq.inverse_eotf(light),
        source="Costa 2021",
        verified=UNVERIFIED + "the thesis does not give its scale of PQ",
    ),
    *(
        Metric(
            name=f"vdp_{letters}{band + 1}",
            summary=f"HDR-VDP-2's damage to {words} at {frequency:.3g} cycles per degree",
            measure=partial(_colour_band, channel=channel, band=band),
            plane=_LUMINANCE.name,
            is_feature=True,
            undefined_on="too small for it",
            higher_is_better=False,
            source="Rousselot 2019",
            verified=UNVERIFIED + "no program was published" if channel else "Weighted, they give hdr_vdp2",
            cost=88 if channel else 38,
        )
        for channel, (letters, words) in enumerate((("y", "luminance"), ("ct", "Ct"), ("cp", "Cp")))
        for band, frequency in enumerate(vdp.FREQUENCIES)
    ),
)
