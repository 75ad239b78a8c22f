"""The early visual pathway of HDR-VDP-2.2: optics, photoreceptors and the neural contrast sensitivity."""

from collections.abc import Callable
from functools import cache, lru_cache

import numpy as np
import scipy
from numpy.typing import ArrayLike

from hdrqc.color.arrays import Floats, Floats32
from hdrqc.kernels.transform import Curve

DARKEST, BRIGHTEST = 1e-5, 1e5
"""The model's range of luminance, in cd/m2. The darkest is also the light around the picture."""
LONG, MEDIUM, ROD = 0.601847152, 0.316708296, 0.904670655
"""The share of a luminance with the spectrum of D65 that each kind of receptor takes."""
_SCATTER = (
    (0.42483859630129034, 0.028),
    (0.5724351039364803, 0.37),
    (0.00016757623916493702, 37),
    (0.0025587235230643303, 360),
)
_SENSITIVITY_BY_LUMINANCE = {
    0.002: (0.991265, 3.74038, 0.50722, 4.46044),
    0.02: (0.800889, 3.54104, 0.682505, 4.94958),
    0.2: (0.476505, 4.37453, 0.750315, 5.28678),
    2: (0.405782, 4.40602, 0.935314, 5.61425),
    20: (0.334278, 3.79542, 1.07327, 6.4635),
    150: (0.394533, 2.7755, 1.16577, 7.45665),
}
_GAIN = 0.006894596 * 10**2.4
_DECADES = np.linspace(-5, 5, 2048)


def modulation(frequency: Floats) -> Floats:
    """Return the eye's optical MTF: the share of contrast left at a frequency in cycles per degree."""
    return np.asarray(sum(share * np.exp(-decay * frequency) for share, decay in _SCATTER))


def sensitivity(frequency: ArrayLike, decades: ArrayLike) -> Floats:
    """Return the neural contrast sensitivity, by cycles per degree and log10 of the adapting luminance."""
    levels = np.log10(list(_SENSITIVITY_BY_LUMINANCE))
    columns = np.transpose([*_SENSITIVITY_BY_LUMINANCE.values()])
    width, fall, rise, peak = (np.interp(np.asarray(decades, float), levels, column) for column in columns)
    cycles = np.asarray(frequency, float)
    rising, falling = (1 - np.exp(-((cycles / 7) ** 2))) ** rise, 1 + (width * cycles) ** fall
    return np.asarray(peak * np.sqrt(rising / falling))


@cache
def _responses() -> tuple[Floats, Floats]:
    light = 10**_DECADES
    both = 30.162 * ((4.0627 / light) ** 1.6596 + 1) ** -0.2712
    away = abs(np.log10(light / 1.1732))
    rods = 10**1.1414 * np.exp(np.where(light > 1.1732, -(away**2.9899) / 0.5547, -(away**1.2167) / 1.1478))
    cones = np.interp(2 * light, light, np.maximum(both - rods, 0.001)) / 2
    cone, rod = (
        _GAIN * np.log(10) * np.append(0, np.cumsum((slope[1:] + slope[:-1]) / 2 * np.diff(_DECADES)))
        for slope in (cones, rods)
    )
    return cone, rod


def cone_response(light: ArrayLike) -> Floats:
    """Return the cones' response to light in cd/m2, in just-noticeable differences."""
    return np.asarray(np.interp(np.log10(np.maximum(light, DARKEST)), _DECADES, _responses()[0]))


def rod_response(light: ArrayLike) -> Floats:
    return np.asarray(np.interp(np.log10(np.maximum(light, DARKEST)), _DECADES, _responses()[1]))


@cache
def response_curve() -> Curve:
    """Return the curve from luminance on the retina, in cd/m2, to the receptors' joint response."""

    def joint(light: Floats) -> Floats:
        light = np.maximum(light, DARKEST)
        return cone_response(LONG * light) + cone_response(MEDIUM * light) + rod_response(ROD * light)

    return Curve.of(joint, 2**15)


def gains(shape: tuple[int, ...], rate: float, response: Callable[[Floats], Floats]) -> Floats32:
    """Sample a frequency response into a filter for `filtered`. `rate` is in samples per degree."""
    height, width = shape
    frequencies = rate * np.hypot(scipy.fft.rfftfreq(2 * height)[:, None], scipy.fft.rfftfreq(2 * width))
    half = response(frequencies).astype(np.float32)
    return np.concatenate([half, half[-2:0:-1]])


@lru_cache(maxsize=2)
def optics(shape: tuple[int, ...], ppd: float) -> Floats32:
    return gains(shape, ppd, modulation)


def filtered(plane: Floats32, by_frequency: Floats32, surround: float = 0.0) -> Floats32:
    """Filter a plane by FFT, padded with `surround` to twice its height and width."""
    height, width = plane.shape
    spectrum = scipy.fft.fft(scipy.fft.rfft(plane - np.float32(surround), 2 * width), 2 * height, axis=0)
    spectrum *= by_frequency
    rows = scipy.fft.irfft(scipy.fft.ifft(spectrum, axis=0, overwrite_x=True)[:height], 2 * width)
    return np.asarray(rows[:, :width] + np.float32(surround * by_frequency[0, 0]))


def on_retina(reference: Floats32, distorted: Floats32, ppd: float) -> tuple[Floats32, Floats32]:
    """Return both pictures after the eye's scatter. Their difference is filtered apart, to limit rounding."""
    scatter = optics(reference.shape, ppd)
    first = filtered(reference, scatter, DARKEST)
    second = first + filtered(distorted - reference, scatter)
    return np.maximum(first, DARKEST, out=first), np.maximum(second, DARKEST, out=second)
