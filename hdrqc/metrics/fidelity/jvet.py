"""The metrics of JVET's test conditions for HDR, as the VVC test model and HDRTools 0.16 have them."""

import math
from collections.abc import Callable
from functools import cache, partial

import numpy as np

from hdrqc.color import cielab, pq
from hdrqc.color.arrays import Floats, Floats32
from hdrqc.kernels.transform import Curve, transformed
from hdrqc.metrics.fidelity.psnr import decibels
from hdrqc.metrics.filters import mean_of
from hdrqc.metrics.metric import PSNR_CAP, UNVERIFIED, Metric
from hdrqc.metrics.pair import Pair
from hdrqc.metrics.planes.coding import HDR10, coding_for, converts_by_matrix, recoded
from hdrqc.metrics.planes.spaces import curved
from hdrqc.video.frame import PlaneArray
from hdrqc.video.signal import Signal

# HDRTools rounds its matrices, and not alike for the two families.
_TO_XYZ_FOR_LAB = np.array([[0.6370, 0.1446, 0.1689], [0.2627, 0.6780, 0.0593], [0, 0.0281, 1.0610]])
_TO_XYZ = np.array([[0.636958, 0.144617, 0.168881], [0.262700, 0.677998, 0.059302], [0, 0.028073, 1.060985]])
_WHITE = np.array([[0.95047], [1], [1.08883]])
_to_lab = curved(_TO_XYZ_FOR_LAB / _WHITE, lambda light: cielab.response(light / 100), cielab.TO_LAB)


def _weighted_error(ref: PlaneArray, dist: PlaneArray, luma: PlaneArray) -> Floats32:
    weight = np.exp2(np.clip(0.015 * luma.astype(np.float32) - 7.5, -3, 6) / 3)
    return np.asarray(weight * np.square(np.subtract(ref, dist, dtype=np.float32)))


def _weighted_psnrs(pair: Pair) -> list[float]:
    def make() -> list[float]:
        coding = coding_for(HDR10, pair.reference, pair.distorted)._replace(bit_depth=10)
        ref, dist = (recoded(frame, coding, pair.display) for frame in (pair.reference, pair.distorted))
        picture, chroma = pair.reference.picture, np.minimum(ref[1].shape, dist[1].shape)
        # The luma at the top left of each chroma sample's cell, of which a crop may have taken part.
        rows, columns = (
            np.maximum(step * np.arange(count) - axis.skipped % step, 0).clip(max=side - 1)
            for axis, step, count, side in zip(
                (picture.down, picture.across), coding.steps[::-1], chroma, pair.shape, strict=True
            )
        )
        corners, scores = ref[0][rows][:, columns], []
        for a, b, luma in zip(ref, dist, (ref[0], corners, corners), strict=True):
            height, width = luma.shape
            error = mean_of(_weighted_error, a[:height, :width], b[:height, :width], luma)
            scores.append(decibels(error, 1020))
        return scores

    return pair.once("wpsnr", make)


def _of_one_plane(plane: int, pair: Pair) -> float:
    return _weighted_psnrs(pair)[plane]


def _wpsnr(pair: Pair) -> float:
    # Capped first, or one perfect plane would hide the others.
    y, u, v = (min(score, PSNR_CAP) for score in _weighted_psnrs(pair))
    return (6 * y + u + v) / 8


def _on_hdr10(ref: Signal, dist: Signal) -> str | None:
    if converts_by_matrix(ref, HDR10) and converts_by_matrix(dist, HDR10):
        return None
    return "is defined on PQ BT.2020 codes, so the pictures were converted to those, in 4:4:4"


def _of_lab(formula: Callable[[Floats32, Floats32], Floats32], pair: Pair) -> float:
    """Return the mean of a CIELAB error as a PSNR, in dB. As in HDRTools, the error is not squared."""
    error = mean_of(formula, *pair.once("jvet lab", lambda: [_to_lab(pair.light(side)) for side in (0, 1)]))
    return 10 * math.log10(pq.PEAK / error) if error else math.inf


@cache
def _pq_and_philips() -> Curve:
    def curve(light: Floats) -> Floats:
        philips = np.log1p(24 * (2 * light) ** (1 / 2.4)) / math.log1p(24 * 2 ** (1 / 2.4))
        return np.asarray((pq.inverse_eotf(pq.PEAK * light) + philips) / 2)

    return Curve.of(curve, 1)


def _tpsnr(pair: Pair) -> float:
    signals = (transformed(pair.light(side), _TO_XYZ, _pq_and_philips(), np.eye(3)) for side in (0, 1))
    return decibels(mean_of(lambda a, b: np.square(a - b), *signals) / 3, 1)


_NO_PROGRAM = UNVERIFIED + "no output of the reference program was at hand"
_weighted = partial(
    Metric, unit="dB", signal_caveat=_on_hdr10, source="The VVC test model", verified=_NO_PROGRAM, cost=1
)
_of_hdrtools = partial(Metric, unit="dB", source="HDRTools 0.16")
METRICS = (
    _weighted(name="wpsnr", summary="wpsnr_y, wpsnr_u and wpsnr_v, weighted 6:1:1", measure=_wpsnr),
    *(
        _weighted(
            name=f"wpsnr_{letter}",
            summary=f"PSNR of HDR10 {plane}, with errors in bright areas weighted up",
            measure=partial(_of_one_plane, k),
        )
        for k, (letter, plane) in enumerate(zip("yuv", ("luma", "Cb", "Cr"), strict=True))
    ),
    _of_hdrtools(
        name="de100",
        summary="Mean CIEDE2000, in HDRTools' form, as a PSNR",
        measure=partial(_of_lab, partial(cielab.ciede2000, as_hdrtools=True)),
        verified="HDRTools, on five pairs of colours",
        cost=8,
    ),
    _of_hdrtools(
        name="psnr_l100",
        summary="Mean difference of CIELAB lightness, as a PSNR",
        measure=partial(_of_lab, lambda a, b: abs(a[0] - b[0])),
        verified="colour-science",
        cost=1.5,
    ),
    _of_hdrtools(
        name="tpsnr",
        summary="PSNR of X, Y and Z, through the mean of PQ and a Philips curve",
        measure=_tpsnr,
        verified=_NO_PROGRAM,
        cost=1.5,
    ),
)
