"""ColorVideoVDP 0.5.7 (Mantiuk, Hanji, Ashraf, Asano and Chapiro, 2024): its parameters and its steps."""

import math
from collections.abc import Iterator, Sequence
from functools import cache, lru_cache
from itertools import takewhile
from pathlib import Path
from typing import NamedTuple

import numpy as np

from hdrqc.color import pq
from hdrqc.color.arrays import Floats, Floats32
from hdrqc.kernels import bands
from hdrqc.kernels.conversion import NON_CONSTANT, PQ
from hdrqc.kernels.curves import tabulate
from hdrqc.kernels.fused import scratch_rows
from hdrqc.kernels.pyramid import CENTRE, INNER, OUTER, padded
from hdrqc.kernels.samples import place_of, samples
from hdrqc.kernels.scratch import aligned_zeros, kept
from hdrqc.kernels.temporal import CHANNELS, Shown, TemporalFilter
from hdrqc.metrics.conversion import side_of
from hdrqc.metrics.display import Viewing
from hdrqc.metrics.metric import Metric, Pooling
from hdrqc.metrics.pair import Pair
from hdrqc.metrics.vision import jod
from hdrqc.video.frame import Frame

_BLACK, _CONTRAST_RATIO = 0.005, 1e6
_REFLECTED = 10 * 0.005 / math.pi
"""The cd/m2 that a screen which reflects 0.5% returns of 10 lux."""
_RGB_TO_XYZ = (0.637, 0.1446, 0.1689), (0.2627, 0.678, 0.0593), (0, 0.0281, 1.061)
_XYZ_TO_LMS = (
    (0.187596268556126, 0.585168649077728, -0.026384263306304),
    (-0.133397430663221, 0.405505777260049, 0.034502127690364),
    (0.000244379021663, -0.000542995890619, 0.019406849066323),
)
_LMS_TO_DKL = (1, 1, 0), (1, -2.311130179947035, 0), (-1, -1, 50.977571328718781)
_RGB_TO_DKL = np.array(_LMS_TO_DKL) @ _XYZ_TO_LMS @ _RGB_TO_XYZ

# By channel: sustained achromatic, red-green, yellow-violet, and transient achromatic.
_RESPONSE_WIDTHS = np.array([5.79336, 14.1255, 6.63661, 0.12314])
_RESPONSE_EXPONENTS = np.array([1.3314, 1.1196, 0.947901, 0.1898])
_RESPONSE_PEAKS = np.array([0, 0, 0, 5.0])
_CONTRAST_GAINS = np.array([1, 1.45, 1, 1])
_WEIGHTS = np.array([1, 1, 1, 0.8081134558])
_BASE_WEIGHTS = np.array([0.0036334486, 1.6627724171, 4.1187453270, 25.2596988678])
_LOG2_CROSS_MASKING = (
    (-0.1895010471, -5.9621510506, -4.3183460236, -1.9321587086),
    (2.5655593872, 0.3440671265, -2.7196464539, -0.4970424771),
    (3.8118371964, -1.0051705837, -0.5193376541, -0.5653647780),
    (-7.0547714233, -5.5271506310, -3.5106418133, -2.0880498886),
)
_MASKING = bands.Masking(
    gain=10**-0.7954971194,
    exponents=np.array([1.3026226759, 2.8885908127, 3.6807713509, 3.5887873173], np.float32),
    weights=np.exp2(_LOG2_CROSS_MASKING).T.astype(np.float32, "C"),
    difference_exponent=2.2643551826,
    ceiling=10**2.5642454624,
)
_BLUR_SIGMA, _SENSITIVITY_GAIN, _STILL_GAIN = 3.0, 10 ** (-0.2797423303 / 20), 0.5779182911
_SECOND_BAND, _LOWEST_BAND, _BASE_BAND = 0.3228, 0.2, 0.1
"""The second band's frequency over the first's, and then two frequencies in cycles a degree."""
_LOG_FREQUENCIES, _LOG_LUMINANCES = np.linspace(-1, math.log10(64), 32), np.linspace(math.log10(0.005), 4, 32)
_HIGHEST_RATE = 240.0
"""No display shows more, and a wrong timestamp must not make the filter hold a thousand frames."""
_RATE_SLACK = 0.005  # Rounded timestamps can make 24 Hz seem a little more, which would add two taps.
_NOTHING = np.empty((0, 0, 0), np.float32)


def frames_before(rate: float) -> int:
    """Return how many earlier frames the temporal filter reads: a quarter of a second's."""
    return 2 * max(math.ceil(min(rate, _HIGHEST_RATE) / 8 - _RATE_SLACK), 1)


@lru_cache(maxsize=8)
def temporal_taps(rate: float) -> Floats:
    """Return the temporal filter, by frame and channel. It is symmetric."""
    reach = frames_before(rate) // 2
    frequencies = np.linspace(0, min(round(rate, 2), _HIGHEST_RATE) / 2, reach + 1)[:, None]
    distance = frequencies**_RESPONSE_EXPONENTS - _RESPONSE_PEAKS**_RESPONSE_EXPONENTS
    response = np.exp(-np.where(_RESPONSE_PEAKS, distance**2, distance) / _RESPONSE_WIDTHS)
    return np.roll(np.fft.irfft(response, 2 * reach + 1, axis=0), reach, axis=0)


@cache
def _sensitivity_table() -> Floats:
    """Return the logarithm of sensitivity, by channel, frequency and luminance."""
    return np.loadtxt(Path(__file__).with_name("cvvdp_sensitivity.txt")).reshape(CHANNELS, 32, 32) / 1e6


def _sensitivity(channel: int, frequency: float, luminance: Floats) -> Floats:
    """Interpolate the table. As with the authors, its frequencies are extended and its luminances are not."""
    place = (math.log10(frequency) - _LOG_FREQUENCIES[0]) / (_LOG_FREQUENCIES[1] - _LOG_FREQUENCIES[0])
    below = min(max(int(place), 0), len(_LOG_FREQUENCIES) - 2)
    low, high = _sensitivity_table()[channel, below : below + 2]
    logarithm = np.interp(np.log10(luminance), _LOG_LUMINANCES, low + (place - below) * (high - low))
    return np.asarray(_SENSITIVITY_GAIN * 10**logarithm)


@lru_cache(maxsize=64)
def _sensitivity_curves(frequency: float, gain: float) -> Floats32:
    def curve(channel: int) -> Floats32:
        table = tabulate(lambda light: _sensitivity(channel, frequency, light), bands.BRIGHTEST, bands.COARSE)
        return table * np.float32(gain * _CONTRAST_GAINS[channel])

    return np.array([curve(channel) for channel in range(CHANNELS)])


def _frequencies(width: int, height: int, ppd: float) -> list[float]:
    """Return the cycles a degree of each band-pass level."""
    found = [ppd / 2]
    while found[-1] > _LOWEST_BAND:
        found.append(_SECOND_BAND * ppd / 2 ** len(found))
    return found[: max(min(width, height).bit_length() - 2, 0)]


def _blur(width: int, height: int) -> Floats32:
    distances = np.arange(bands.REACH + 1)
    bell = (
        np.exp(-((distances / _BLUR_SIGMA) ** 2) / 2) if min(width, height) > bands.REACH else distances == 0
    )
    return np.asarray(bell / (2 * bell.sum() - 1), np.float32)


def _pyramid(width: int, height: int, ppd: float) -> list[bands.Band]:
    """Return the bands with room for their levels. The last is the base band."""
    frequencies, made = _frequencies(width, height, ppd), []
    level = aligned_zeros(2 * CHANNELS, bands.LEVEL_ROWS if frequencies else height, padded(width))
    for k, frequency in enumerate(frequencies):
        half_width, half_height = (width + 1) // 2, (height + 1) // 2
        coarser = aligned_zeros(2 * CHANNELS, half_height, padded(half_width))
        sensitivity = _sensitivity_curves(frequency, 2 if k else 1)
        made.append(bands.Band(width, height, level, coarser, sensitivity, _blur(width, height)))
        width, height, level = half_width, half_height, coarser
    return [*made, bands.Band(width, height, level, _NOTHING, _NOTHING.reshape(0, 0), _blur(width, height))]


def flicker_gain(luminance: Floats) -> Floats:
    """Return what a contrast in the base band's transient channel adds to Q, on these backgrounds."""
    return np.asarray(_WEIGHTS[-1] * _BASE_WEIGHTS[-1] * _sensitivity(CHANNELS - 1, _BASE_BAND, luminance))


def _base_damage(base: bands.Band) -> Floats32:
    """Return the base band's damage, by channel and pixel."""
    ref, dist = base.level[:, :, : base.width].astype(float).reshape(2, CHANNELS, base.height, base.width)
    backgrounds = [np.maximum(side[0], bands.DARKEST).mean() for side in (ref, dist)]
    ref, dist = (
        np.minimum(side / mean, bands.MOST_CONTRAST)
        for side, mean in zip((ref, dist), backgrounds, strict=True)
    )
    gains = np.array([_sensitivity(channel, _BASE_BAND, backgrounds[0]) for channel in range(CHANNELS)])
    return np.asarray(gains[:, None, None] * abs(dist - ref), np.float32)


def _format_of(frame: Frame) -> object:
    picture = frame.picture
    layout = [(plane.shape, plane.dtype) for plane in picture.planes], picture.across, picture.down
    return frame.signal, picture.bit_depth, picture.is_rgb, layout


def _frames_and_taps(pair: Pair) -> tuple[list[tuple[Frame, Frame]], Floats]:
    """Return the pairs that the filter reads, newest first. The oldest stands for any that are lacking."""
    newest = pair.reference, pair.distorted
    if pair.rate is None:
        return [newest], np.array([[1.0, 1.0, 1.0, 0.0]])
    taps, formats = temporal_taps(pair.rate), [*map(_format_of, newest)]
    earlier = takewhile(lambda one: [*map(_format_of, one)] == formats, pair.earlier(len(taps) - 1))
    last = len(pairs := [newest, *earlier]) - 1
    return pairs, np.vstack([taps[:last], taps[last:].sum(axis=0)])


@lru_cache(maxsize=8)
def _shown(peak: float, is_pq: bool) -> Shown:
    """The polynomial's slope is within 0.04% from 0.1 cd/m2 up, and 1% at black, where little is seen."""
    low, high = (float(pq.inverse_eotf(light)) for light in (_BLACK, peak))
    signals = (low + high + (high - low) * np.cos(np.linspace(0, math.pi, 200))) / 2
    light = pq.eotf(signals)
    fitted = np.polynomial.Polynomial.fit(
        signals, np.sqrt(light / pq.PEAK), 9, w=np.sqrt(light) / (light + 0.3)
    )
    root, matrix = fitted.convert().coef[::-1].tolist(), (pq.PEAK * _RGB_TO_DKL).ravel().tolist()
    return Shown((_BLACK / pq.PEAK, peak / pq.PEAK), tuple(matrix), is_pq, (low, high), tuple(root))


class _Source(NamedTuple):
    filter: TemporalFilter
    planes: object
    """Keeps alive the memory whose addresses the filter holds."""


def _source(frames: Sequence[Frame], taps: Floats, pair: Pair, viewing: Viewing) -> _Source:
    planes = [[samples(plane) for plane in frame.picture.planes] for frame in frames]
    lift = (viewing.peak / _CONTRAST_RATIO + _REFLECTED) * _RGB_TO_DKL.sum(axis=1)
    side = side_of(frames[0], pair.display)
    is_pq = (
        side.conversion.transfer == PQ and side.conversion.is_bt2020 and side.conversion.model <= NON_CONSTANT
    )
    shown = _shown(viewing.peak, is_pq and not pair.display.display_black)
    places = np.array([[place_of(plane) for plane in three] for three in planes], np.int64)
    offsets = taps.sum(axis=0) * lift[[0, 1, 2, 0]]
    made = TemporalFilter(
        side,
        shown,
        places,
        taps.astype(np.float32),
        np.allclose(taps, taps[::-1], rtol=0, atol=1e-12),
        offsets.astype(np.float32),
    )
    return _Source(made, planes)


def _power(values: Floats, exponent: float) -> Floats:
    """Return the authors' power, which keeps a finite slope at zero. It lowers every Q by about 0.1."""
    return np.asarray((values + bands.EPSILON) ** exponent - np.array(bands.EPSILON) ** exponent)


def _four_norm(values: Floats) -> Floats:
    return _power(_power(values, 4).sum(axis=0), 1 / 4)


def _band_damage(pair: Pair, *, by_pixel: bool) -> Iterator[Floats]:
    """Yield each band's weighted damage by channel: of every pixel, or as a root mean square."""
    (height, width), viewing = pair.shape, pair.display.viewing(pair.shape[0], pair.reference.picture.aspect)
    pairs, taps = _frames_and_taps(pair)
    sources = [_source(frames, taps, pair, viewing) for frames in zip(*pairs, strict=True)]
    filters, weights = (sources[0].filter, sources[1].filter), _WEIGHTS
    rows = scratch_rows(width), kept("band rows", bands.new_band_rows, width)
    for k, band in enumerate(kept("pyramid", _pyramid, width, height, viewing.ppd)):
        squares = np.zeros(CHANNELS)
        damage = np.empty((CHANNELS, band.height, band.width), np.float32) if by_pixel else _NOTHING
        bands.score_band(filters, k == 0, band, _MASKING, *rows, squares, damage)
        if not band.coarser.size:
            damage, weights = _base_damage(band), _WEIGHTS * _BASE_WEIGHTS
            squares = np.square(damage, dtype=float).sum(axis=(1, 2))
        if by_pixel:
            yield weights[:, None, None] * damage
        else:
            yield weights * _power(squares / (band.width * band.height), 1 / 2)


def _jod_of(q: Floats, pair: Pair) -> Floats:
    return np.asarray(jod.of_squared_q((q * (1 if pair.rate else _STILL_GAIN)) ** 2))


def _measure(pair: Pair) -> float:
    return float(_jod_of(_four_norm(_four_norm(np.array([*_band_damage(pair, by_pixel=False)]))), pair))


def _expanded(level: Floats, length: int) -> Floats:
    """Return a level with its rows expanded to `length`, and transposed."""
    around, finer = np.pad(level, [(1, 1), (0, 0)], "edge"), np.empty((2 * len(level), level.shape[1]))
    finer[::2] = 2 * (OUTER * (around[:-2] + around[2:]) + CENTRE * level)
    finer[1::2] = 2 * INNER * (level + around[2:])
    return finer[:length].T


def local_jod(pair: Pair) -> Floats32:
    """Return the authors' map as a JOD for each pixel: every band's damage there, added up."""
    *finer, total = map(_four_norm, _band_damage(pair, by_pixel=True))
    for k, band in reversed(list(enumerate(finer))):
        total = _expanded(_expanded(total, band.shape[0]), band.shape[1]) + (band / 2 if k else band)
    return _jod_of(total, pair).astype(np.float32)


CVVDP = Metric(
    name="cvvdp",
    summary="ColorVideoVDP: at 9, three viewers in four prefer the reference",
    measure=_measure,
    frames_before=frames_before,
    is_delayed=True,
    pooling=Pooling(jod.squared_q, jod.of_squared_q),
    unit="JOD",
    top=jod.PERFECT,
    range="up to 10",
    decimals=2,
    source="Mantiuk et al. 2024",
    verified="Its authors' program",
    cost=5,
)
