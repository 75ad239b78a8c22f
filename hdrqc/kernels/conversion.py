"""The numbers that tell the kernels how a signal becomes display light."""

from typing import NamedTuple

from hdrqc.color.arrays import Floats32

Matrix = tuple[float, ...]
"""Nine numbers, row by row."""

PQ, HLG, SDR, LINEAR = range(4)
RGB, NON_CONSTANT, CONSTANT_LUMINANCE, ICTCP = range(4)
"""The models. In the last two, R, G and B are unmixed after the curve."""
BRIGHTEST_SCENE = 7.0
"""Above any HLG scene light, super-white and on whatever real primaries."""


class Conversion(NamedTuple):
    model: int
    transfer: int
    to_signal: Matrix
    """From codes less their zero to R'G'B', L'M'S', or for constant luminance R', Y'c and B'."""
    positive_gains: tuple[float, float]
    """For constant luminance, what a positive Cr adds to R' beyond that, and a positive Cb to B'."""
    signal_floor: float
    signal_limit: float
    table: Floats32
    """From signal to relative linear light, or for HLG to scene light. Unmixed SDR has the camera's curve."""
    light_limit: float
    """What that gives for `signal_limit`."""
    needs_display: bool
    """False if the curve gives BT.2020 display light already."""
    is_bt2020: bool
    to_bt2020: Matrix
    hlg_exponent: float
    scene_table: Floats32
    """For HLG, from scene luminance to its gain on the display. For unmixed SDR, to display light."""
    gain: float
    black: float
    peak: float
