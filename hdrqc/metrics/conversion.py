"""Turning a frame's signal into the plain numbers that the kernels take."""

from collections.abc import Callable
from functools import cache, lru_cache

import numpy as np
from numpy import float32 as f32
from numpy.typing import ArrayLike

from hdrqc.color import hlg, ictcp, pq, primaries, sdr, ycbcr
from hdrqc.color.arrays import Floats, Floats32
from hdrqc.kernels import light
from hdrqc.kernels.curves import GENTLE, LANES, STEEP, tabulate
from hdrqc.kernels.frame_stats import render_light
from hdrqc.kernels.fused import Side, scratch_rows
from hdrqc.kernels.resample import chroma_positions, chroma_taps
from hdrqc.kernels.samples import samples
from hdrqc.kernels.steps import LEAST
from hdrqc.metrics.display import Display
from hdrqc.video.frame import Frame, Picture
from hdrqc.video.signal import Signal

Curve = Callable[[ArrayLike], Floats]

LUMA_WEIGHTS = {
    "bt2020nc": ycbcr.BT2020,
    "bt709": ycbcr.BT709,
    "bt601": ycbcr.BT601,
    "smpte240m": ycbcr.SMPTE240M,
}
_TRANSFERS = {"pq": light.PQ, "hlg": light.HLG, "sdr": light.SDR, "linear": light.LINEAR}
_CURVES: dict[str, tuple[Curve, Curve]] = {
    "pq": (lambda x: pq.inverse_eotf(np.multiply(x, pq.PEAK)), lambda x: pq.eotf(x) / pq.PEAK),
    "hlg": (hlg.oetf, hlg.inverse_oetf),
    "sdr": (sdr.oetf, sdr.inverse_oetf),
    "linear": (np.asarray, np.asarray),
}
"""From relative linear light to signal and back, as constant luminance and ICtCp use them."""
_CURVE_STEPS = 1 << 17
_DARKEST_SCENE = 1e-20
"""Far below any code. Under 334 cd/m2 HLG's gain grows without bound towards black, so it stops here."""


@cache
def _to_pq() -> Floats32:
    return tabulate(_CURVES["pq"][0], 2.0, GENTLE)


@cache
def _to_linear(transfer: str, is_unmixed: bool) -> tuple[float, Floats32, Floats]:
    """Return the highest signal, and its curve to relative light in both of the kernels' forms."""
    limit = hlg.SUPER_WHITE if transfer == "hlg" else 1.0
    decode = sdr.eotf if transfer == "sdr" and not is_unmixed else _CURVES[transfer][1]
    table = tabulate(lambda signal: decode(signal) + LEAST, limit, STEEP)
    return limit, table, decode(limit * np.linspace(0, 1, _CURVE_STEPS + 1) ** 2)


@lru_cache(maxsize=32)
def _conversion(signal: Signal, levels: ycbcr.Levels, display: Display) -> light.Conversion:
    model, to_signal, unmix = light.RGB, np.eye(3), np.empty(0)
    if signal.matrix in LUMA_WEIGHTS:
        model, to_signal = light.NON_CONSTANT, ycbcr.to_rgb(LUMA_WEIGHTS[signal.matrix])
    elif signal.matrix == "bt2020c":
        model, unmix = light.CONSTANT_LUMINANCE, ycbcr.constant_luminance_gains(_CURVES[signal.transfer][0])
    elif signal.matrix == "ictcp":
        from_lms = ictcp.LMS_TO_ICTCP_HLG if signal.transfer == "hlg" else ictcp.LMS_TO_ICTCP_PQ
        model, to_signal = light.ICTCP, np.linalg.inv(from_lms)
        unmix = np.linalg.inv(ictcp.RGB_TO_LMS).ravel()
    limit, table, curve = _to_linear(signal.transfer, bool(unmix.size))
    floor = LEAST
    if signal.transfer == "linear" and not unmix.size:
        # Negative light stands for colours outside its primaries, so it stays until they are converted.
        floor, limit = -1e9, 1e9

    is_bt2020 = signal.primaries == "bt2020"
    to_bt2020 = np.eye(3) if is_bt2020 else primaries.to_bt2020(primaries.from_name(signal.primaries))
    white = {"pq": pq.PEAK, "hlg": display.hlg_peak, "sdr": display.sdr_white, "linear": display.linear_scale}
    spans = levels.luma_span, levels.chroma_span, levels.chroma_span
    exponent = hlg.system_gamma(display.hlg_peak) - 1
    return light.Conversion(
        model=model,
        transfer=_TRANSFERS[signal.transfer],
        to_signal=tuple((to_signal / spans).ravel().tolist()),
        signal_floor=floor,
        signal_limit=limit,
        table=table,
        curve=curve,
        unmix=unmix,
        needs_display=signal.transfer != "pq" or not is_bt2020 or display.has_limits,
        is_bt2020=is_bt2020,
        to_bt2020=tuple(to_bt2020.ravel().tolist()),
        hlg_exponent=exponent,
        hlg_table=tabulate(
            lambda scene: np.maximum(scene, _DARKEST_SCENE) ** exponent, light.BRIGHTEST_SCENE, GENTLE
        ),
        gain=white[signal.transfer] / pq.PEAK,
        black=(display.display_black or 0) / pq.PEAK + LEAST,
        peak=(display.display_peak or pq.PEAK) / pq.PEAK,
    )


def _planes(picture: Picture, levels: ycbcr.Levels, method: str) -> light.Planes:
    rows, columns = picture.planes[1].shape
    is_doubled = picture.across.step == 2 and method != "bicubic"
    doubling = chroma_positions(2 if is_doubled else 0, *picture.across, method).astype(f32)
    first, second, third = map(samples, picture.planes)
    return light.Planes(
        first,
        second,
        third,
        f32(levels.luma_zero),
        f32(levels.chroma_zero),
        chroma_taps(picture.height, rows, *picture.down, method),
        chroma_taps(picture.width, columns, *picture.across, method),
        doubling,
        first.itemsize == 2 and picture.width % LANES == 0 and doubling.tolist() == [0, 0.5],
    )


def side_of(frame: Frame, display: Display) -> Side:
    signal = frame.signal
    levels = frame.levels
    is_coded_luma = (signal.transfer, signal.primaries, signal.matrix) == ("pq", "bt2020", "bt2020nc")
    return Side(
        _planes(frame.picture, levels, display.chroma_filter),
        _conversion(signal, levels, display),
        _to_pq(),
        float(levels.luma_span if is_coded_luma and not display.has_limits else 0),
    )


def light_of(frame: Frame, display: Display) -> Floats32:
    """Return a frame's BT.2020 R, G and B, channels first, as fractions of 10,000 cd/m2."""
    width, height = frame.picture.size
    planes = np.empty((3, height, width), f32)
    render_light(side_of(frame, display), scratch_rows(width), planes)
    return planes
