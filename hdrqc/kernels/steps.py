"""The arithmetic of the conversion to light and back to PQ, a vector at a time.

Each step rewrites rows in place. They are kept short, so that their constants stay in registers.
"""

from collections.abc import Sequence

from hdrqc.color import ictcp, ycbcr
from hdrqc.kernels.vector import Span, Vector, step

LANES = 16
LEAST = 1e-30
"""Stands in for zero, so that no value that reaches a curve's table can have its sign bit set."""
Channels = Sequence[Span]
Numbers = Sequence[Vector]


def _weighted(weights: Sequence[float], red: Vector, green: Vector, blue: Vector) -> Vector:
    """For weights that sum to 1. Written around green, it keeps a grey exact and saves a multiplication."""
    return green + weights[0] * (red - green) + weights[2] * (blue - green)


@step(LANES)
def ycbcr_to_rgb(row: Channels, m: Numbers, low: Vector, high: Vector) -> None:
    """As `mix`, for a matrix with one gain on luma, no Cb in red and no Cr in blue."""
    luma, cb, cr = m[0] * row[0][0], row[1][0], row[2][0]
    for channel, value in zip(
        row, (luma + m[2] * cr, luma + m[4] * cb + m[5] * cr, luma + m[7] * cb), strict=True
    ):
        channel[0] = value.clip(low, high)


@step(LANES)
def mix(row: Channels, m: Numbers, low: Vector, high: Vector) -> None:
    a, b, c = (channel[0] for channel in row)
    for k, channel in enumerate(row):
        channel[0] = (m[3 * k] * a + m[3 * k + 1] * b + m[3 * k + 2] * c).clip(low, high)


@step(LANES)
def multiply(row: Channels, gains: Span) -> None:
    for channel in row:
        channel[0] *= gains[0]


@step(LANES)
def show_on_display(row: Channels, gain: Vector, black: Vector, peak: Vector) -> None:
    for channel in row:
        channel[0] = (gain * channel[0]).clip(black, peak)


@step(LANES)
def weigh(row: Channels, out: Span) -> None:
    """The BT.2020 sum of three channels: luminance of light, or luma of signals."""
    out[0] = _weighted(ycbcr.BT2020, *(channel[0] for channel in row))


@step(LANES)
def rgb_to_lms(row: Channels) -> None:
    red, green, blue = (channel[0] for channel in row)
    for channel, weights in zip(row, ictcp.RGB_TO_LMS.tolist(), strict=True):
        channel[0] = _weighted(weights, red, green, blue)


@step(LANES)
def compare_lms(a: Channels, b: Channels, i_sum: Span, i_difference: Span, distance: Span) -> None:
    """Of two rows of L'M'S'. The chroma weights sum to 0, so M' is taken off first."""
    long, medium, short = (one[0] - other[0] for one, other in zip(a, b, strict=True))
    i = 0.5 * (long + medium)
    t, p = (w[0] * (long - medium) + w[2] * (short - medium) for w in ictcp.LMS_TO_ITP[1:].tolist())
    i_sum[0], i_difference[0] = 255 * (b[0][0] + b[1][0] + i), 255 * i
    distance[0] = (i * i + t * t + p * p).sqrt()
