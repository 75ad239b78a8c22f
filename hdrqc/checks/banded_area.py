"""How much of one picture lies in visible bands. It keeps no state, so any thread may work it out."""

from functools import lru_cache
from typing import NamedTuple

import numpy as np

from hdrqc.checks.contours import Indexes, Lightness, find_bands
from hdrqc.color import hlg, pq, sdr, ycbcr
from hdrqc.color.arrays import Floats, Floats32
from hdrqc.metrics.display import Display
from hdrqc.video.frame import Frame
from hdrqc.video.options import Crop

_LINES = 36
"""How many lines cross the picture's shorter side. Those that cross the longer are as far apart."""
_MOST_CELLS, _FEWEST_CELLS = 1080, 30
"""In the picture's shorter side, at the finest and the coarsest scale. It is taken to fill the screen."""
_FLARE = 0.1
"""In cd/m2: what a screen reflects of a dim room. It hides the steps next to black."""
_ITP_SCALE = 720
"""Delta E ITP from black to 10,000 cd/m2, after BT.2124."""
_SIGNALS = np.linspace(0, hlg.SUPER_WHITE, 2048)


class BandedArea(NamedTuple):
    share: float = 0.0
    """Of the whole picture, bars included."""
    step: float = 0.0
    """The median step, in delta E ITP."""
    nits: float = 0.0
    """The median light."""
    box: Crop = Crop(0, 0, 0, 0)


@lru_cache(maxsize=32)
def _greys(transfer: str, display: Display) -> tuple[Floats, Lightness]:
    """Return the light of a grey at each of `_SIGNALS`, and their lightness in delta E ITP."""
    if transfer == "hlg":
        light = display.hlg_peak * hlg.inverse_oetf(_SIGNALS) ** hlg.system_gamma(display.hlg_peak)
    else:
        signal = np.minimum(_SIGNALS, 1)
        light = display.sdr_white * sdr.eotf(signal) if transfer == "sdr" else pq.eotf(signal)
    light = np.clip(light, display.display_black or 0, display.display_peak or pq.PEAK)
    return light, Lightness(_SIGNALS, _ITP_SCALE * pq.inverse_eotf(light + _FLARE))


def _lines(frame: Frame, display: Display, places: Indexes, axis: int, cell: int) -> Floats32:
    """Return the luma signal along the rows (axis 0) or columns at these places. Linear light becomes PQ.

    Each line is the mean of two cells side by side, which evens out an ordered dither and both fields.
    """
    picture, levels = frame.picture, frame.levels
    across = np.minimum(places + np.arange(2 * cell)[:, None], picture.planes[0].shape[axis] - 1)
    codes = np.zeros((places.size, picture.planes[0].shape[1 - axis]), np.float32)
    for weight, plane in zip(ycbcr.BT2020 if picture.is_rgb else (1,), picture.planes, strict=False):
        taken = plane[across] if axis == 0 else plane[:, across].transpose(1, 2, 0)
        if not picture.bit_depth:
            taken = np.clip(np.nan_to_num(taken), -1e9, 1e9)
        codes += np.float32(weight) * taken.sum(0, np.float32)
    length = codes.shape[1] // cell * cell
    total = np.sum([codes[:, offset:length:cell] for offset in range(cell)], 0)
    signal = (total / (2 * cell * cell) - levels.luma_zero) / levels.luma_span
    if frame.signal.transfer == "linear":
        signal = pq.inverse_eotf(np.clip(signal * display.linear_scale, 0, pq.PEAK))
    return np.ascontiguousarray(np.clip(signal, 0, hlg.SUPER_WHITE), np.float32)


def _steps_at(lines: Floats32, places: Indexes, scales: int, lightness: Lightness, least: float) -> Floats:
    """Return the step of the band that each of these places on each line lies in, or 0."""
    length = lines.shape[1]
    points = np.arange(len(lines))[:, None] * length + np.minimum(places, length - 1)
    steps = np.zeros(points.shape)
    for bands in find_bands(lines, scales, lightness, least):
        band = np.searchsorted(bands.line * length + bands.start, points, "right") - 1
        is_inside = (band >= 0) & (points < (bands.line * length + bands.stop)[band])
        steps = np.where(is_inside & (steps == 0), bands.step[band], steps)
    return steps


def banded_area(frame: Frame, display: Display, least_step: float) -> BandedArea:
    """Measure the bands whose steps are at least this many delta E ITP, at the crossings of a grid."""
    width, height = frame.picture.size
    side = min(width, height)
    cell, pitch = max(round(side / _MOST_CELLS), 1), max(side / _LINES, 1)
    scales = max(side // (cell * _FEWEST_CELLS), 1).bit_length()
    ys, xs = (np.arange(pitch / 2, size, pitch).astype(np.intp) for size in (height, width))
    rows, columns = _lines(frame, display, ys, 0, cell), _lines(frame, display, xs, 1, cell)
    light, lightness = _greys(frame.signal.transfer, display)
    steps = np.maximum(
        _steps_at(rows, xs // cell, scales, lightness, least_step),
        _steps_at(columns, ys // cell, scales, lightness, least_step).T,
    )
    down, across = np.nonzero(steps)
    if not down.size:
        return BandedArea()
    levels, middle = rows[down, np.minimum(xs[across] // cell, rows.shape[1] - 1)], down.size // 2
    (left, right), (top, bottom) = (
        (round(lines.min() * pitch), min(round((lines.max() + 1) * pitch), size))
        for lines, size in ((across, width), (down, height))
    )
    return BandedArea(
        down.size / steps.size,
        float(np.sort(steps[down, across])[middle]),
        float(np.interp(np.sort(levels)[middle], _SIGNALS, light)),
        Crop(right - left, bottom - top, left, top),
    )
