"""VMAF and CAMBI, from libvmaf. They read code values, as FFmpeg's filter does, and know nothing of light."""

from collections.abc import Mapping
from contextlib import suppress
from functools import partial
from pathlib import Path

import numpy as np

from hdrqc.color.arrays import Floats32
from hdrqc.metrics.filters import strips
from hdrqc.metrics.metric import Metric
from hdrqc.metrics.pair import Pair
from hdrqc.metrics.planes.coding import HDR10, Coding, coding_for, converts_by_matrix, recoded, shared_signal
from hdrqc.metrics.vmaf import libvmaf
from hdrqc.metrics.vmaf.libvmaf import Codes, Model, SizeError
from hdrqc.metrics.vmaf.models import BUILT_IN, model_named
from hdrqc.video.frame import Frame, PlaneArray
from hdrqc.video.signal import Signal

V0, V1 = BUILT_IN["vmaf_v0.6.1"], BUILT_IN["vmaf_v1.0.16_3d0h"]


def _rounded(plane: PlaneArray, gain: float = 1.0) -> PlaneArray:
    if plane.dtype.kind != "f":
        return plane
    return np.concatenate([(gain * part + 0.5).clip(0, 65535).astype(np.uint16) for (part,) in strips(plane)])


def _codes(pair: Pair, frame: Frame, coding: Coding) -> Codes:
    planes = [_rounded(plane) for plane in recoded(frame, coding, pair.display)]
    return Codes(planes, coding.bit_depth, coding.steps)


def _fits_cambi(height: int, width: int) -> bool:
    """Whether CAMBI can score this size. It crashes if half its window exceeds the last of five scales."""
    return -(-min(height, width) // 16) > 65 * (height + width) // 12000 + 1 and max(height, width) >= 216


def _fits(model: Model, height: int, width: int) -> bool:
    """Whether the model can score this size. On smaller ones libvmaf crashes or reads unwritten memory."""
    if not model.least_side:
        return height > 32 and width >= 96
    return min(height, width) >= model.least_side and _fits_cambi(height, width)


def _vmaf(model: Model, pair: Pair) -> float | None:
    if not _fits(model, *pair.shape):
        return None
    ref, dist = pair.reference, pair.distorted
    coding, after = coding_for(shared_signal(ref.signal, dist.signal), ref, dist), pair.neighbours[1]

    def codes(frame: Frame) -> Codes:
        return pair.once(("codes", id(frame)), lambda: _codes(pair, frame, coding))

    before = [codes(frame).planes[0] for frame in pair.earlier_references(model.frames_before)[::-1]]
    if model.is_high_rate and after and not before:
        return None  # Only one frame ahead is at hand.
    is_alike = after and (after.signal, after.picture.size) == (ref.signal, ref.picture.size)
    with suppress(SizeError):
        return libvmaf.vmaf(
            model, codes(ref), codes(dist), before, codes(after).planes[0] if after and is_alike else None
        )
    return None


def of_still_planes(ref: Floats32, dist: Floats32, peak: float) -> float | None:
    """Return VMAF 0.6.1, without motion, of planes that span 0 to 255, or None if they are too small."""
    if not _fits(V0, *ref.shape):
        return None
    return libvmaf.vmaf(V0, Codes([_rounded(ref, 16)], 12), Codes([_rounded(dist, 16)], 12))


def _cambi(signal: Signal | None, options: Mapping[str, str], score_name: str, pair: Pair) -> float | None:
    frame = pair.as_coded  # Resizing would smooth the bands away.
    if not _fits_cambi(*frame.picture.size):
        return None
    coding = coding_for(signal or shared_signal(frame.signal, frame.signal), frame)
    luma = Codes(_codes(pair, frame, coding).planes[:1], coding.bit_depth)
    with suppress(SizeError):
        return libvmaf.cambi(luma, options, score_name)
    return None


def _vmaf_caveat(ref: Signal, dist: Signal) -> str | None:
    signal = shared_signal(ref, dist)
    if signal.transfer == "sdr":
        return None
    caveat = f"was trained on SDR, and takes these {signal.transfer.upper()} codes for SDR"
    is_unconverted = converts_by_matrix(ref, signal) and converts_by_matrix(dist, signal)
    return caveat if is_unconverted else f"{caveat}; the pictures were converted to PQ BT.2020 4:4:4 for it"


def _cambi_caveat(ref: Signal, dist: Signal) -> str | None:
    return None if dist.transfer == "sdr" else "takes these codes for SDR; cambi_pq is for HDR"


_CAMBI_RANGE = "0 and up; 5 starts to annoy"
_ON_SDR = "which was trained on SDR"
_WRONG_SIZE = "of a size that libvmaf cannot score"
_VERIFIED = "FFmpeg's libvmaf filter, on every frame"
_of_libvmaf = partial(Metric, undefined_on=_WRONG_SIZE, decimals=3, verified=_VERIFIED)
_of_model = partial(
    _of_libvmaf, heavy=False, reads_neighbours=True, signal_caveat=_vmaf_caveat, top=100, source="Netflix"
)
_of_cambi = partial(
    _of_libvmaf,
    higher_is_better=False,
    range=_CAMBI_RANGE,
    source="Tandon et al. 2021",
    cost=1.5,
    needs_reference=False,
)
METRICS = (
    _of_model(name="vmaf", summary=f"VMAF 0.6.1, {_ON_SDR}", measure=partial(_vmaf, V0), cost=4.5),
    _of_model(name="vmaf_v1", summary=f"VMAF v1 for 1080p, {_ON_SDR}", measure=partial(_vmaf, V1), cost=2),
    _of_model(
        name="vmaf_neg",
        summary=f"VMAF 0.6.1 with no gain for sharpening, {_ON_SDR}",
        measure=partial(_vmaf, BUILT_IN["vmaf_v0.6.1neg"]),
        cost=4.5,
    ),
    _of_model(
        name="vmaf_4k",
        summary=f"VMAF 0.6.1 for 2160p seen from 1.5 heights, {_ON_SDR}",
        measure=partial(_vmaf, BUILT_IN["vmaf_4k_v0.6.1"]),
        cost=4.5,
    ),
    _of_cambi(
        name="cambi",
        summary="Banding in the distorted picture, on an SDR display",
        measure=partial(_cambi, None, {}, "Cambi_feature_cambi_score"),
        signal_caveat=_cambi_caveat,
    ),
    _of_cambi(
        name="cambi_pq",
        summary="Banding in the distorted picture as HDR10, on a PQ display",
        measure=partial(_cambi, HDR10, {"eotf": "pq"}, "cambi_eotf_pq"),
    ),
)


def of_model_named(name: str) -> Metric:
    """Return `vmaf` by another built-in model, or by a file's."""
    model = model_named(name)
    return _of_model(
        name="vmaf",
        summary=f"VMAF by the model {Path(model.version).name}",
        measure=partial(_vmaf, model),
        frames_before=lambda rate: model.frames_before,
        undefined_on=f"the first, or {_WRONG_SIZE}" if model.is_high_rate else _WRONG_SIZE,
        digest=model.digest or model.version,
    )
