"""Both pictures as Y'CbCr codes of one kind, for the metrics that are defined on codes and not on light."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from hdrqc.color import ycbcr
from hdrqc.color.arrays import Floats
from hdrqc.kernels.resample import chroma_taps, resize
from hdrqc.kernels.transform import transformed
from hdrqc.metrics.conversion import LUMA_WEIGHTS, light_of
from hdrqc.metrics.display import Display
from hdrqc.metrics.planes.spaces import pq_curve
from hdrqc.video.frame import Frame, PlaneArray
from hdrqc.video.signal import Signal

HDR10 = Signal("pq", "bt2020", "bt2020nc", "narrow", "left")
_USUAL_STEPS = ((2, 2), (2, 1))


class Coding(NamedTuple):
    signal: Signal
    bit_depth: int
    steps: tuple[int, int]
    """The chroma subsampling factors, horizontal and vertical."""


def _to_rgb(matrix: str) -> Floats:
    return np.eye(3) if matrix == "rgb" else ycbcr.to_rgb(LUMA_WEIGHTS[matrix])


def converts_by_matrix(one: Signal, other: Signal) -> bool:
    """Whether one signal's codes convert to the other's by a matrix alone, without going through light."""
    matrices = {one.matrix, other.matrix}
    is_linear_map = len(matrices) == 1 or matrices <= {"rgb", *LUMA_WEIGHTS}
    return (one.transfer, one.primaries) == (other.transfer, other.primaries) and is_linear_map


def shared_signal(ref: Signal, dist: Signal) -> Signal:
    """Return the signal in which to compare codes: the reference's if both can share it, else HDR10."""
    if ref.transfer == "linear" or not converts_by_matrix(ref, dist):
        return HDR10
    if ref.matrix == dist.matrix == "rgb":
        return replace(ref, matrix="bt709" if ref.transfer == "sdr" else "bt2020nc", range="narrow")
    return dist if ref.matrix == "rgb" else ref


def coding_for(signal: Signal, *frames: Frame) -> Coding:
    """Choose a bit depth and subsampling. Chroma stays subsampled only if the frames need no conversion."""
    first = frames[0].picture
    steps = first.across.step, first.down.step
    layouts = {tuple((one.step, one.skipped) for one in (f.picture.across, f.picture.down)) for f in frames}
    signals = [frame.signal for frame in frames]
    same_matrix = all(converts_by_matrix(one, signal) and one.matrix == signal.matrix for one in signals)
    is_kept = len(layouts) == 1 and same_matrix
    depth = max((f.picture.bit_depth or 10) if converts_by_matrix(f.signal, signal) else 10 for f in frames)
    return Coding(signal, depth + depth % 2, steps if is_kept and steps in _USUAL_STEPS else (1, 1))


def recoded(frame: Frame, coding: Coding, display: Display) -> list[PlaneArray]:
    """Return the frame's Y', Cb and Cr planes in `coding`. Converted codes are floats, and not rounded."""
    picture, source = frame.picture, frame.levels
    levels = ycbcr.levels(coding.bit_depth, coding.signal.range == "full")
    zeros = levels.luma_zero, levels.chroma_zero, levels.chroma_zero
    spans = levels.luma_span, levels.chroma_span, levels.chroma_span
    if not converts_by_matrix(frame.signal, coding.signal):
        to_codes = np.diag(spans) @ np.linalg.inv(_to_rgb(HDR10.matrix))
        # Codes that are kept as they are know no display limits, so these must not either.
        light = light_of(frame, replace(display, display_peak=None, display_black=None))
        return list(transformed(light, np.eye(3), pq_curve(), to_codes, zeros))

    planes = list(picture.planes)
    if (picture.across.step, picture.down.step) != coding.steps:
        rows = chroma_taps(picture.height, planes[1].shape[0], *picture.down, display.chroma_filter)
        columns = chroma_taps(picture.width, planes[1].shape[1], *picture.across, display.chroma_filter)
        planes[1:] = [resize(plane, rows, columns) for plane in planes[1:]]
    is_same_matrix = frame.signal.matrix == coding.signal.matrix
    if is_same_matrix and source == levels:
        return planes
    scales = zip(planes, (source[:2], source[2:], source[2:]), strict=True)
    signals = [(plane.astype(np.float32) - zero) / span for plane, (zero, span) in scales]
    if not is_same_matrix:
        matrix = np.linalg.solve(_to_rgb(coding.signal.matrix), _to_rgb(frame.signal.matrix))
        signals = list(np.einsum("ij,j...->i...", matrix.astype(np.float32), signals))
    return [signal * span + zero for signal, span, zero in zip(signals, spans, zeros, strict=True)]
