"""The arithmetic of the conversion to light and back to PQ, a vector at a time.

Each step rewrites rows in place. They are kept short, so that their constants stay in registers.
"""

from collections.abc import Sequence

from hdrqc.color import ictcp, ycbcr
from hdrqc.kernels import pq_curves
from hdrqc.kernels.curves import GENTLE, LANES, LEAST, STEEP, on_curve
from hdrqc.kernels.vector import ArrayCursor, Vector, step

Channels = Sequence[ArrayCursor]
Numbers = Sequence[Vector]


def weighted(weights: Sequence[float], red: Vector, green: Vector, blue: Vector) -> Vector:
    """Return the sum for weights that add up to 1. This form keeps a grey exact and saves a product."""
    return green + weights[0] * (red - green) + weights[2] * (blue - green)


def _rgb_of(m: Numbers, luma: Vector, cb: Vector, cr: Vector) -> Numbers:
    luma = m[0] * luma
    return luma + m[2] * cr, luma + m[4] * cb + m[5] * cr, luma + m[7] * cb


@step(LANES)
def ycbcr_to_rgb(row: Channels, m: Numbers, low: Vector, high: Vector) -> None:
    """As `codes_to_signal`, for a matrix with one gain on luma, no Cb in red and no Cr in blue."""
    for channel, value in zip(row, _rgb_of(m, *(channel[0] for channel in row)), strict=True):
        channel[0] = value.clip(low, high)


def _doubled(chroma: ArrayCursor) -> Vector:
    half = chroma.narrowed(LANES // 2)
    return half[0].pick(0.5 * (half[0] + half[1]), (k // 2 + k % 2 * half.lanes for k in range(LANES)))


def cosited_rgb(codes: Vector, chroma: Channels, m: Numbers) -> Numbers:
    """Return R'G'B' from luma, and half-width chroma that is sited on the even columns."""
    return _rgb_of(m, codes, *map(_doubled, chroma))


@step(LANES)
def cosited_to_rgb(
    first: ArrayCursor,
    zero: Vector,
    chroma: Channels,
    m: Numbers,
    high: Vector,
    luma: ArrayCursor,
    row: Channels,
) -> None:
    """Store the `cosited_rgb` of the decoder's luma, and that luma less its zero."""
    luma[0] = codes = first[0] - zero
    for channel, value in zip(row, cosited_rgb(codes, chroma, m), strict=True):
        channel[0] = value.positive_clip(LEAST, high)


def transformed(m: Numbers, values: Numbers) -> list[Vector]:
    """Return a matrix, given row by row, times three values."""
    return [m[k] * values[0] + m[k + 1] * values[1] + m[k + 2] * values[2] for k in (0, 3, 6)]


def _signal_of(codes: Numbers, m: Numbers, positive_gains: Numbers) -> Numbers:
    (a, b, c), (for_red, for_blue) = transformed(m, codes), positive_gains
    return a + for_red * codes[2].at_least(0), b, c + for_blue * codes[1].at_least(0)


@step(LANES)
def codes_to_signal(row: Channels, m: Numbers, positive_gains: Numbers, low: Vector, high: Vector) -> None:
    for channel, value in zip(row, _signal_of([one[0] for one in row], m, positive_gains), strict=True):
        channel[0] = value.clip(low, high)


@step(LANES)
def cosited_to_signal(
    first: ArrayCursor, chroma: Channels, m: Numbers, positive_gains: Numbers, high: Vector, row: Channels
) -> None:
    """As `codes_to_signal`, from half-width chroma that is sited on the even columns."""
    codes = first[0], *map(_doubled, chroma)
    for channel, value in zip(row, _signal_of(codes, m, positive_gains), strict=True):
        channel[0] = value.positive_clip(LEAST, high)


@step(LANES)
def mix(row: Channels, m: Numbers, low: Vector, high: Vector) -> None:
    for channel, value in zip(row, transformed(m, [one[0] for one in row]), strict=True):
        channel[0] = value.clip(low, high)


@step(LANES)
def mix_and_show(row: Channels, m: Numbers, gain: Vector, black: Vector, peak: Vector) -> None:
    for channel, value in zip(row, transformed(m, [one[0] for one in row]), strict=True):
        channel[0] = (gain * value).positive_clip(black, peak)


@step(LANES)
def pq_to_light(row: Channels, table: ArrayCursor) -> None:
    row[0][0], row[1][0], row[2][0] = pq_curves.to_light(row, table)


@step(LANES)
def signal_to_light(row: Channels, table: ArrayCursor, luminance: ArrayCursor) -> None:
    rgb = [on_curve(channel, table, STEEP) for channel in row]
    row[0][0], row[1][0], row[2][0] = rgb
    luminance[0] = weighted(ycbcr.BT2020, *rgb)


@step(LANES)
def show_scene(
    row: Channels, luminance: ArrayCursor, table: ArrayCursor, gain: Vector, black: Vector, peak: Vector
) -> None:
    """Apply HLG's system gamma and the gain, and clip to the display's black and peak."""
    gain *= on_curve(luminance, table, GENTLE)
    for channel in row:
        channel[0] = (gain * channel[0]).positive_clip(black, peak)


@step(LANES)
def show_on_display(row: Channels, gain: Vector, black: Vector, peak: Vector) -> None:
    for channel in row:
        channel[0] = (gain * channel[0]).positive_clip(black, peak)


@step(LANES)
def weigh(row: Channels, out: ArrayCursor) -> None:
    """Store the BT.2020 weighted sum of three channels: luminance of light, or luma of codes."""
    out[0] = weighted(ycbcr.BT2020, *(channel[0] for channel in row))


@step(LANES)
def pq_to_luma(row: Channels, out: ArrayCursor) -> None:
    out[0] = weighted(ycbcr.BT2020, *(channel[0].positive_clip(pq_curves.BLACK, 1) for channel in row))


def highest(values: Numbers) -> Vector:
    return values[0].at_least(values[1]).at_least(values[2])


def lowest(values: Numbers) -> Vector:
    return values[0].at_most(values[1]).at_most(values[2])


def _store_lms(row: Channels, rgb: Numbers, levels: ArrayCursor, needed_soon: Channels) -> None:
    """Store LMS in `row`, and update the running sum and peak of max(R, G, B) in `levels`."""
    level = highest(rgb)
    levels[0], levels[LANES] = levels[0] + level, levels[LANES].at_least(level)
    for channel, weights in zip(row, ictcp.RGB_TO_LMS.tolist(), strict=True):
        channel[0] = weighted(weights, *rgb)
    for later in needed_soon:  # Memory is idle meanwhile.
        later.prefetch(0)


@step(LANES)
def rgb_to_lms(row: Channels, levels: ArrayCursor, needed_soon: Channels) -> None:
    _store_lms(row, [channel[0] for channel in row], levels, needed_soon)


@step(LANES)
def rgb_to_luma_and_lms(
    row: Channels, to_pq: ArrayCursor, luma: ArrayCursor, levels: ArrayCursor, needed_soon: Channels
) -> None:
    luma[0] = weighted(ycbcr.BT2020, *pq_curves.to_signal(row, to_pq))
    _store_lms(row, [channel[0] for channel in row], levels, needed_soon)


@step(LANES)
def pq_to_lms(row: Channels, table: ArrayCursor, levels: ArrayCursor, needed_soon: Channels) -> None:
    """Apply the curve and the matrix together: one waits on loads and the other on sums, so they overlap."""
    _store_lms(row, pq_curves.to_light(row, table), levels, needed_soon)


@step(LANES)
def lms_to_signal(row: Channels, to_pq: ArrayCursor, out: Channels, needed_soon: Channels) -> None:
    for later in needed_soon:
        later.prefetch(0)
    out[0][0], out[1][0], out[2][0] = pq_curves.to_signal(row, to_pq)


@step(LANES)
def compare_signals(
    a: Channels, b: Channels, i_sum: ArrayCursor, i_difference: ArrayCursor, distance: ArrayCursor
) -> None:
    """From two rows of L'M'S', store the sum and difference of 255 x I, and the distance in ITP."""
    long, medium, short = (one[0] - other[0] for one, other in zip(a, b, strict=True))
    i = 0.5 * (long + medium)
    # The chroma weights sum to 0, so M' is taken off first.
    t, p = (w[0] * (long - medium) + w[2] * (short - medium) for w in ictcp.LMS_TO_ITP[1:].tolist())
    i_sum[0], i_difference[0] = 255 * (b[0][0] + b[1][0] + i), 255 * i
    distance[0] = (i * i + t * t + p * p).sqrt()
