"""Between code values and light, both ways, for a few thousand samples. Arrays are channels first."""

import math
from dataclasses import dataclass, replace
from functools import cache

import numpy as np

from hdrqc.color import hlg, ictcp, pq, primaries, sdr, ycbcr
from hdrqc.color.arrays import Floats
from hdrqc.metrics.conversion import LUMA_WEIGHTS
from hdrqc.metrics.display import Display
from hdrqc.video.frame import Frame

WHITE = 876.0
"""Differences are measured in 10-bit narrow-range codes, of which this many lie between black and white."""
_LUMINANCE = np.array(ycbcr.BT2020)
_RGB_TO_YCBCR = np.linalg.inv(ycbcr.to_rgb(ycbcr.BT2020))
_LMS_TO_RGB = np.linalg.inv(ictcp.RGB_TO_LMS)
_MIXED_IN_LIGHT = {"bt2020c", "ictcp"}
_DARKEST = 1e-12


@cache
def _to_rgb(matrix: str, transfer: str) -> tuple[Floats, Floats]:
    """Return the matrix from a signal to R'G'B' or L'M'S', and its inverse."""
    if matrix == "ictcp":
        forward = np.linalg.inv(ictcp.LMS_TO_ICTCP_HLG if transfer == "hlg" else ictcp.LMS_TO_ICTCP_PQ)
    else:
        forward = ycbcr.to_rgb(LUMA_WEIGHTS[matrix]) if matrix in LUMA_WEIGHTS else np.eye(3)
    return forward, np.asarray(np.linalg.inv(forward), np.float64)


@cache
def _to_bt2020(name: str) -> tuple[Floats, Floats]:
    forward = primaries.to_bt2020(primaries.from_name(name))
    return forward, np.asarray(np.linalg.inv(forward), np.float64)


@dataclass(frozen=True)
class Coding:
    """One way to read a picture's codes."""

    transfer: str
    primaries: str
    matrix: str
    range: str
    bit_depth: int | None
    hlg_peak: float
    sdr_white: float
    linear_scale: float
    gamma_by_channel: bool = False
    """HLG's system gamma acts on each channel and not on luminance, as in zscale and many converters."""
    highest_signal: float = math.inf
    """Where a conversion to this clips R', G' and B'. Some clip at white, some far above, and some never."""

    @classmethod
    def of(cls, frame: Frame, display: Display) -> "Coding":
        signal, whites = frame.signal, (display.hlg_peak, display.sdr_white, display.linear_scale)
        tags = signal.transfer, signal.primaries, signal.matrix, signal.range
        return cls(*tags, frame.picture.bit_depth, *whites)

    def _levels(self) -> tuple[Floats, Floats]:
        return _levels(self.bit_depth, self.range == "full", self.matrix == "rgb")

    def to_signal(self, codes: Floats) -> Floats:
        zeros, spans = self._levels()
        return (codes - zeros) / spans

    def to_codes(self, signal: Floats) -> Floats:
        zeros, spans = self._levels()
        codes = signal * spans + zeros
        return codes.clip(0, 2**self.bit_depth - 1) if self.bit_depth else codes

    def to_luma_and_chroma(self, codes: Floats) -> Floats:
        """Return codes in the units of `WHITE`, in which coding errors are about even."""
        signal = self.to_signal(codes)
        if self.matrix == "rgb":
            if self.transfer == "linear":
                signal = pq.inverse_eotf((signal * self.linear_scale).clip(0, pq.PEAK))
            signal = _RGB_TO_YCBCR @ signal
        # Some converters clip at black and white and some do not, and a display shows no difference.
        signal[0] = signal[0].clip(0, 1)
        return WHITE * signal

    @property
    def _has_camera_curve(self) -> bool:
        """Whether it is SDR that is mixed in linear light, which is the scene's and not the display's."""
        return self.transfer == "sdr" and self.matrix in _MIXED_IN_LIGHT

    def _decode(self, signal: Floats) -> Floats:
        if self.transfer == "pq":
            return pq.eotf(signal.clip(0, 1)) / pq.PEAK
        if self.transfer == "hlg":
            return hlg.inverse_oetf(signal.clip(0, hlg.SUPER_WHITE))
        if self.transfer == "sdr":
            return (sdr.inverse_oetf if self._has_camera_curve else sdr.eotf)(signal.clip(0, 1))
        return signal

    def _encode(self, relative: Floats) -> Floats:
        if self.transfer == "linear":
            return relative
        relative = np.maximum(relative, 0)
        if self.transfer == "pq":
            return pq.inverse_eotf(relative * pq.PEAK)
        if self.transfer == "hlg":
            return hlg.oetf(relative)
        return sdr.oetf(relative) if self._has_camera_curve else relative ** (1 / sdr.GAMMA)

    def _white(self) -> float:
        whites = {"hlg": self.hlg_peak, "sdr": self.sdr_white, "linear": self.linear_scale}
        return whites.get(self.transfer, pq.PEAK)

    def _with_system_gamma(self, relative: Floats, gamma: float) -> Floats:
        level = relative if self.gamma_by_channel else _LUMINANCE @ relative
        return np.asarray(relative * np.maximum(level, _DARKEST) ** (gamma - 1))

    def _constant_luminance_gains(self, blue: Floats, red: Floats) -> tuple[Floats, Floats]:
        gains = ycbcr.constant_luminance_gains(lambda level: self._encode(np.asarray(level)))
        return np.where(blue <= 0, gains[0], gains[1]), np.where(red <= 0, gains[2], gains[3])

    def to_light(self, signal: Floats) -> Floats:
        """Return BT.2020 R, G and B in cd/m2."""
        if self.matrix == "bt2020c":
            luma, cb, cr = signal
            blue_gain, red_gain = self._constant_luminance_gains(cb, cr)
            relative = self._decode(np.array([luma + cr * red_gain, luma, luma + cb * blue_gain]))
            relative[1] = (relative[1] - _LUMINANCE[::2] @ relative[::2]) / _LUMINANCE[1]
        else:
            relative = self._decode(_to_rgb(self.matrix, self.transfer)[0] @ signal)
            relative = _LMS_TO_RGB @ relative if self.matrix == "ictcp" else relative
        if self.matrix in _MIXED_IN_LIGHT:
            relative = relative.clip(0, None if self.transfer == "linear" else self._decode(np.array(2.0)))
        if self._has_camera_curve:
            relative = sdr.eotf(sdr.oetf(relative))
        relative = np.maximum(_to_bt2020(self.primaries)[0] @ relative, 0)
        if self.transfer == "hlg":
            relative = self._with_system_gamma(relative, hlg.system_gamma(self.hlg_peak))
        return np.asarray(relative * self._white())

    def from_light(self, light: Floats) -> Floats:
        relative = light / self._white()
        if self.transfer == "hlg":
            relative = self._with_system_gamma(relative, 1 / hlg.system_gamma(self.hlg_peak))
        relative = _to_bt2020(self.primaries)[1] @ relative
        if self._has_camera_curve:
            relative = sdr.inverse_oetf(np.maximum(relative, 0) ** (1 / sdr.GAMMA))
        if self.matrix == "bt2020c":
            red, luma, blue = self._encode(np.array([relative[0], _LUMINANCE @ relative, relative[2]]))
            blue_gain, red_gain = self._constant_luminance_gains(blue - luma, red - luma)
            return np.array([luma, (blue - luma) / blue_gain, (red - luma) / red_gain])
        relative = ictcp.RGB_TO_LMS @ relative if self.matrix == "ictcp" else relative
        return _to_rgb(self.matrix, self.transfer)[1] @ np.minimum(
            self._encode(relative), self.highest_signal
        )

    def differs_only_in_levels(self, other: "Coding") -> bool:
        return (self.transfer, self.primaries, self.matrix) == (other.transfer, other.primaries, other.matrix)

    def converted(self, signal: Floats, target: "Coding") -> Floats:
        """Return the signal that a faithful conversion to `target` gives."""
        if self.differs_only_in_levels(target):
            return signal
        has_same_curve = (self.transfer, self.primaries) == (target.transfer, target.primaries)
        if has_same_curve and not {self.matrix, target.matrix} & _MIXED_IN_LIGHT:
            return _to_rgb(target.matrix, "")[1] @ _to_rgb(self.matrix, "")[0] @ signal
        return target.from_light(self.to_light(signal))

    def with_gamma_by_channel(self) -> "Coding":
        return replace(self, gamma_by_channel=True)


@cache
def _levels(bit_depth: int | None, is_full: bool, is_rgb: bool) -> tuple[Floats, Floats]:
    """Return the zero and the span of each channel's codes, as columns."""
    levels = ycbcr.levels(bit_depth, is_full)
    others = levels[:2] if is_rgb else levels[2:]
    zeros, spans = np.array([levels[:2], others, others], np.float64).T[:, :, None]
    return zeros, spans


def luminance_of(light: Floats) -> Floats:
    return np.asarray(_LUMINANCE @ light)
