"""XPSNR (Helmrich et al., 2020), as FFmpeg's filter has it: errors count less in busy areas."""

import math
from functools import partial

import numpy as np

from hdrqc.color.arrays import Floats, Floats32
from hdrqc.kernels import activity
from hdrqc.kernels.samples import samples
from hdrqc.metrics.fidelity.psnr import decibels
from hdrqc.metrics.metric import Metric
from hdrqc.metrics.pair import Pair
from hdrqc.metrics.planes.coding import coding_for, recoded, shared_signal
from hdrqc.video.frame import PlaneArray

_UHD = 3840 * 2160
_SMOOTHED_UP_TO, _HALVED_ABOVE = 640 * 480, 2048 * 1152
"""Pixels in a picture whose weights are smoothed, and in one whose activity is measured at half its size."""
_NARROWEST_HALVED = 12  # FFmpeg finds no detail in a block of a large picture that is no wider than this.
_DIFFERENCES = (1, 0, 0), (1, -1, 0), (1, -2, 1)
"""The weights of a frame and of those before it, by the order of the difference."""


def _frames_before(rate: float) -> int:
    return 1 if rate < 32 else 2


def _lines(plane: PlaneArray, tall: int) -> Floats32:
    return np.zeros((-(-plane.shape[0] // tall), plane.shape[1]), np.float32)


def _blocks(lines: Floats32, wide: int) -> Floats:
    return np.asarray(np.add.reduceat(lines, np.arange(0, lines.shape[1], wide), axis=1, dtype=float))


def _extents(length: int, side: int, margin: int) -> Floats:
    """Return how much of each block along an axis lies further than `margin` from the picture's edges."""
    edges = np.clip([*range(0, length, side), length], margin, max(length - margin, margin))
    return np.asarray(np.diff(edges), float)


def _smoothed(weights: Floats) -> Floats:
    """Lower each weight in turn to the highest of its neighbours', choosing them as FFmpeg does."""
    flat, columns = weights.ravel().tolist(), weights.shape[1]
    for k in range(len(flat) - 1):
        column = k % columns
        around = [k - 1] * (column > 0 or (columns == 1 and k > 0)) + [k + 1] * (column < columns - 1)
        around += [k - columns] * (k >= columns)
        flat[k] = min(flat[k], max((flat[other] for other in around), default=0))
    if len(flat) > columns + 1:
        flat[-1] = min(flat[-1], max(flat[-2], flat[-1 - columns]))
    return np.reshape(flat, weights.shape)


def _weights(lumas: list[PlaneArray], order: int, side: int, bit_depth: int) -> Floats:
    """Return each block's weight. `lumas` are the reference's, newest first; any that lack count as zero."""
    (height, width), planes = lumas[0].shape, [samples(one) for one in lumas]
    pitch, rows = 2 if height * width > _HALVED_ABOVE else 1, np.empty((3, width), np.float32)
    activity.add_detail(planes[0], pitch, side, rows, detail := _lines(lumas[0], side))
    signs = (np.array(_DIFFERENCES[order]) * (np.arange(3) < len(planes))).astype(np.float32)
    three = planes[0], planes[min(1, len(planes) - 1)], planes[-1]
    activity.add_motion(three, signs, pitch, side, rows[0], motion := _lines(lumas[0], side))
    inner, whole = (
        np.outer(_extents(height, side, edge), _extents(width, side, edge)) for edge in (pitch, 0)
    )
    has_detail = (pitch == 1) | (_extents(width, side, pitch) > _NARROWEST_HALVED)
    busy = has_detail * _blocks(detail, side) / np.maximum(inner, 1) + 2 * _blocks(motion, side) / whole
    weights = np.where(inner, 1 / np.maximum(busy, 2 ** (bit_depth - 6)), 1)
    gain = math.sqrt(2 ** (2 * bit_depth - 5) / math.sqrt(height * width / _UHD))
    return gain * (_smoothed(weights) if height * width <= _SMOOTHED_UP_TO else weights)


def _scores(pair: Pair) -> list[float]:
    ref, dist, (height, width) = pair.reference, pair.distorted, pair.shape
    coding = coding_for(shared_signal(ref.signal, dist.signal), ref, dist)
    planes, others = (recoded(frame, coding, pair.display) for frame in (ref, dist))
    side, order, scores = (
        4 * int(32 * math.sqrt(height * width / _UHD) + 0.5),
        _frames_before(pair.stated_rate or 1),
        [],
    )
    if side:
        lumas = [
            planes[0],
            *(recoded(frame, coding, pair.display)[0] for frame in pair.earlier_references(order)),
        ]
        weights = _weights(lumas, order, side, coding.bit_depth)
    for k, (a, b) in enumerate(zip(planes, others, strict=True)):
        wide, tall = ((side or height * width) // (step if k else 1) or 1 for step in coding.steps)
        row, lines = np.empty(a.shape[1], np.float32), _lines(a, tall)
        activity.add_squared_errors(samples(a), samples(b), tall, row, lines)
        errors = weights * _blocks(lines, wide) if side else lines
        scores.append(decibels(int(errors.sum(dtype=float) + 0.5) / a.size, 2**coding.bit_depth - 1))
    return scores


def _of_one_plane(plane: int, pair: Pair) -> float:
    return pair.once("xpsnr", partial(_scores, pair))[plane]


METRICS = tuple(
    Metric(
        name=f"xpsnr_{letter}",
        summary=f"XPSNR of the {plane} codes, which knows nothing of light",
        measure=partial(_of_one_plane, k),
        heavy=False,
        frames_before=_frames_before,
        unit="dB",
        error_power=1,
        source="Helmrich et al. 2020",
        verified="FFmpeg's filter, on every frame and overall",
        cost=0.5,
    )
    for k, (letter, plane) in enumerate(zip("yuv", ("Y'", "Cb", "Cr"), strict=True))
)
