"""PSNRs of 8x8 DCT blocks, weighted as the eye weighs them, of Ponomarenko, Egiazarian and others."""

from collections.abc import Callable
from functools import partial

import numpy as np

from hdrqc.color.arrays import Floats32
from hdrqc.metrics.fidelity.psnr import decibels
from hdrqc.metrics.filters import mean_of, strips
from hdrqc.metrics.metric import ColourKernel, ColourSpace, Kernel
from hdrqc.metrics.pair import Pair

JPEG_STEPS = np.array(
    [
        [16, 11, 10, 16, 24, 40, 51, 61],
        [12, 12, 14, 19, 26, 58, 60, 55],
        [14, 13, 16, 24, 40, 57, 69, 56],
        [14, 17, 22, 29, 51, 87, 80, 62],
        [18, 22, 37, 56, 68, 109, 103, 77],
        [24, 35, 55, 64, 81, 104, 113, 92],
        [49, 64, 78, 87, 103, 121, 120, 101],
        [72, 92, 95, 98, 112, 100, 103, 99],
    ],
    np.float32,
)[..., None]
"""The luminance quantisation table of T.81, from which both of the metrics' tables follow."""
_SENSITIVITY, _MASKING = 25.735088 / JPEG_STEPS, (10 / JPEG_STEPS) ** 2
_IS_AC = (np.arange(64) > 0).reshape(8, 8, 1)
_COSINES = np.cos(np.outer(range(8), np.arange(8) + 0.5) * np.pi / 8)
_DCT = (_COSINES / np.sqrt([[8]] + [[4]] * 7)).astype(np.float32)


def _blocks(rows: Floats32) -> Floats32:
    """Cut rows into 8x8 blocks, indexed by row and column within the block, and then by block."""
    return rows.reshape(-1, 8, rows.shape[1] // 8, 8).transpose(1, 3, 0, 2).reshape(8, 8, -1)


def _dct(blocks: Floats32) -> Floats32:
    return np.asarray(_DCT @ (_DCT @ blocks.reshape(8, -1)).reshape(blocks.shape))


def _masking_level(rows: Floats32) -> Floats32:
    blocks = _blocks(rows)
    blocks = blocks - blocks.mean(axis=(0, 1))
    quarters = blocks.reshape(2, 4, 2, 4, -1)
    quarters = quarters - quarters.mean(axis=(1, 3), keepdims=True)
    within = 16 / 15 * np.square(quarters).sum(axis=(0, 1, 2, 3))
    whole = 64 / 63 * np.square(blocks).sum(axis=(0, 1))
    energy = (np.square(_dct(blocks)) * (_MASKING * _IS_AC)).sum(axis=(0, 1))
    return np.asarray(np.sqrt(energy * within / np.maximum(whole, 1e-20)) / 32)


def _errors(ref: Floats32, dist: Floats32, differences: list[Floats32], masks: bool) -> list[float]:
    """Return each difference's weighted mean squared DCT error. With `masks`, masked error is left out."""
    height, width = (side // 8 * 8 for side in ref.shape)
    totals = np.zeros(len(differences))
    for a, b, *parts in strips(*(one[:height, :width] for one in (ref, dist, *differences)), multiple=8):
        masked = np.maximum(_masking_level(a), _masking_level(b)) * (_IS_AC / _MASKING) if masks else 0
        for k, part in enumerate(parts):
            seen = np.maximum(abs(_dct(_blocks(part))) - masked, 0) * _SENSITIVITY
            totals[k] += np.square(seen).sum()
    return [float(total) / (height * width) for total in totals]


def _adjusted_error(ref: Floats32, dist: Floats32, masks: bool) -> float:
    """Return the error of PSNR-HA or PSNR-HMA, which discount a change of level or of contrast."""
    a, b = ref - np.float32(ref.mean(dtype=np.float64)), dist - np.float32(dist.mean(dtype=np.float64))
    shift = mean_of(np.subtract, ref, dist)
    gain = mean_of(np.multiply, a, b) / mean_of(np.square, b) if np.ptp(b) else 1.0
    levelled, stretched = _errors(ref, dist, [ref - dist - shift, a - gain * b], masks)
    if levelled > stretched:
        levelled = stretched + (levelled - stretched) * (0.002 if gain < 1 else 0.25)
    return levelled + 0.04 * shift**2


def _psnr(error: Callable[[], float], ref: Floats32, dist: Floats32) -> float | None:
    if np.array_equal(ref, dist):
        return np.inf
    return decibels(error(), 255) if min(ref.shape[-2:]) >= 8 else None


def _kernel(name: str, summary: str, year: int, cost: float, *, masks: bool, adjusts: bool) -> Kernel:
    def error(ref: Floats32, dist: Floats32) -> float:
        return _adjusted_error(ref, dist, masks) if adjusts else _errors(ref, dist, [ref - dist], masks)[0]

    return Kernel(
        name=name,
        summary=summary,
        measure=lambda ref, dist, peak: _psnr(partial(error, ref, dist), ref, dist),
        unit="dB",
        source=f"{'Egiazarian' if year == 2006 else 'Ponomarenko'} et al. {year}",
        verified="Its authors' program" if masks else "The psnr-hvsm package",
        cost=cost,
    )


def _psnr_hmac(pair: Pair, space: ColourSpace) -> float | None:
    ref, dist = pair.plane(space)
    parts = zip((0.5, 0.25, 0.25), ref, dist, strict=True)
    return _psnr(lambda: sum(weight * _adjusted_error(a, b, True) for weight, a, b in parts), ref, dist)


KERNELS = (
    _kernel("psnr_hvs", "PSNR weighted by contrast sensitivity", 2006, cost=1, masks=False, adjusts=False),
    _kernel("psnr_hvsm", "psnr_hvs, less what texture masks", 2007, cost=2, masks=True, adjusts=False),
    _kernel("psnr_ha", "psnr_hvs, lenient to level and contrast", 2011, cost=2, masks=False, adjusts=True),
    _kernel("psnr_hma", "psnr_hvsm, lenient likewise", 2011, cost=3, masks=True, adjusts=True),
    ColourKernel(
        name="psnr_hmac",
        summary="psnr_hma of the three channels, their errors weighted 2:1:1",
        measure=_psnr_hmac,
        unit="dB",
        source="Ponomarenko et al. 2011",
        verified="Each channel as psnr_hma",
        cost=10,
    ),
)
