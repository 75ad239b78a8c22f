"""One band of ColorVideoVDP in one pass: contrast, sensitivity, masking and pooling.

Each stage trails the one before by the few rows that it reads, so all that is in use stays in the cache.
"""

from typing import NamedTuple

from numpy import float32 as f32

from hdrqc.color.arrays import Floats, Floats32
from hdrqc.kernels.curves import on_curve
from hdrqc.kernels.fused import Rows
from hdrqc.kernels.jit import helper, kernel
from hdrqc.kernels.pyramid import MARGIN, WIDE, expand_row, padded, reduce_row
from hdrqc.kernels.scratch import aligned_zeros
from hdrqc.kernels.steps import Channels, Numbers
from hdrqc.kernels.sums import squared_error
from hdrqc.kernels.temporal import CHANNELS, TemporalFilter, filter_row
from hdrqc.kernels.vector import ArrayCursor, Vector, step

DARKEST, BRIGHTEST = 0.01, 1e4
"""The limits of a background, in cd/m2. The second is only that of the table of sensitivity."""
MOST_CONTRAST = 1000.0
EPSILON = 1e-5
"""Added to a value before it is raised to a power."""
COARSE = 17
"""The `shift` of the tables of sensitivity: 64 segments to the octave."""
REACH = 6
"""Pixels on each side over which a masker is blurred."""
LEVEL_ROWS = 5
"""The rows of the finest level that are in use at once."""
_BLUR_ROWS, _CONTRAST_LAG = 2 * REACH + 1, LEVEL_ROWS - 1
_LEAST_DAMAGE = 1e-18  # Anything less would square to a subnormal number, which is slow.


class Band(NamedTuple):
    width: int
    height: int
    level: Floats32
    """The reference's channels, and then the distorted ones."""
    coarser: Floats32
    """The next level, which the pass fills. It is empty for the base band, which is only filtered in time."""
    sensitivity: Floats32
    """By channel, a curve of the background."""
    blur: Floats32
    """The masker's blur, from its centre outwards."""


class Masking(NamedTuple):
    gain: float
    exponents: Floats32
    weights: Floats32
    """By the channel that is masked, and then by the masker."""
    difference_exponent: float
    ceiling: float


class BandRows(NamedTuple):
    """Scratch space."""

    spare: Floats32
    expanded: Floats32
    backgrounds: Floats32
    """The reference's, its reciprocal, and the distorted one's reciprocal."""
    differences: Floats32
    blurred: Floats32
    """By channel, the latest maskers blurred across: for each vector of columns, all its rows together."""
    blur_down: Floats32
    """A vector of weights for each of those rows."""
    maskers: Floats32


def new_band_rows(width: int) -> BandRows:
    size = padded(width)
    shapes = (), (2 * CHANNELS,), (3,), (CHANNELS, REACH + 1)
    spare, expanded, backgrounds, differences = (aligned_zeros(*shape, size) for shape in shapes)
    blurred, blur_down = aligned_zeros(CHANNELS, _BLUR_ROWS * size), aligned_zeros(_BLUR_ROWS * WIDE)
    return BandRows(
        spare, expanded, backgrounds, differences, blurred, blur_down, aligned_zeros(CHANNELS, size)
    )


@step(WIDE)
def _background(expanded: Channels, out: Channels) -> None:
    out[0][0] = expanded[0][0].positive_clip(DARKEST, BRIGHTEST)
    out[1][0], out[2][0] = (1 / one[0].at_least(DARKEST) for one in expanded)


@step(WIDE // 2)
def _contrast(
    level: Channels,
    expanded: Channels,
    backgrounds: Channels,
    table: ArrayCursor,
    masker: ArrayCursor,
    difference: ArrayCursor,
) -> None:
    sides = zip(level, expanded, backgrounds[1:], strict=True)
    ref, dist = (((fine[0] - coarse[0]) * scale[0]).at_most(MOST_CONTRAST) for fine, coarse, scale in sides)
    sensitivity = on_curve(backgrounds[0], table, COARSE)
    masker[0], difference[0] = sensitivity * abs(ref).at_most(abs(dist)), sensitivity * abs(dist - ref)


@step(WIDE)
def _blur_across(row: ArrayCursor, weights: Numbers, out: ArrayCursor) -> None:
    out[0] = sum((weights[k] * (row[-k] + row[k]) for k in range(1, REACH + 1)), weights[0] * row[0])


@step(WIDE)
def _masker(rows: ArrayCursor, weights: ArrayCursor, exponent: Vector, out: ArrayCursor) -> None:
    terms = [weights[k * WIDE] * rows[k * WIDE] for k in range(_BLUR_ROWS)]
    out[0] = (sum(terms[2::2], terms[0] + EPSILON) + sum(terms[3::2], terms[1])).power(exponent)


@step(WIDE)
def _mask(difference: ArrayCursor, maskers: Channels, weights: Numbers, shape: Numbers) -> None:
    exponent, of_nothing, ceiling = shape
    masking = sum((weight * one[0] for weight, one in zip(weights, maskers, strict=True)), 1.0)
    excitation = (difference[0] + EPSILON).power(exponent) - of_nothing
    difference[0] = (ceiling * excitation / (ceiling * masking + excitation)).at_least(_LEAST_DAMAGE)


@helper
def _contrast_row(band: Band, y: int, rows: BandRows) -> None:
    """Store a row's differences in visible contrast, and its maskers blurred across."""
    width, level, slot, spare = band.width, band.level, y % band.level.shape[1], rows.spare
    for plane in range(2 * CHANNELS):
        expand_row(
            band.coarser[plane], (width + 1) // 2, (band.height + 1) // 2, y, spare, rows.expanded[plane]
        )
    backgrounds = rows.backgrounds[0], rows.backgrounds[1], rows.backgrounds[2]
    for x in range(0, width, WIDE):
        _background(x, (rows.expanded[0], rows.expanded[CHANNELS]), backgrounds)
    blur = band.blur[0], band.blur[1], band.blur[2], band.blur[3], band.blur[4], band.blur[5], band.blur[6]
    for ref in range(CHANNELS):
        dist, table, difference = (
            ref + CHANNELS,
            band.sensitivity[ref],
            rows.differences[ref, y % (REACH + 1)],
        )
        fine, coarse = (level[ref, slot], level[dist, slot]), (rows.expanded[ref], rows.expanded[dist])
        for x in range(0, width, WIDE // 2):
            _contrast(x, fine, coarse, backgrounds, table, (spare, MARGIN), difference)
        for k in range(1, REACH + 1):
            spare[MARGIN - k], spare[MARGIN + width - 1 + k] = (
                spare[MARGIN + k],
                spare[MARGIN + width - 1 - k],
            )
        blurred = rows.blurred[ref]
        for x in range(0, width, WIDE):
            _blur_across(x, (spare, MARGIN), blur, (blurred, x * (_BLUR_ROWS - 1) + y % _BLUR_ROWS * WIDE))


@helper
def _damage_row(band: Band, masking: Masking, y: int, rows: BandRows, squares: Floats) -> None:
    """Mask a row's differences in place, and add their squares to each channel's sum."""
    width, last, down = band.width, band.height - 1, rows.blur_down
    for x in range(down.size):
        down[x] = 0
    for source in range(y - REACH, y + REACH + 1):
        slot, weight = max(last - abs(last - abs(source)), 0) % _BLUR_ROWS, band.blur[abs(source - y)]
        for x in range(WIDE):
            down[slot * WIDE + x] += f32(masking.gain) * weight
    for channel in range(CHANNELS):
        blurred, exponent, out = rows.blurred[channel], masking.exponents[channel], rows.maskers[channel]
        for x in range(0, width, WIDE):
            _masker(x, (blurred, x * (_BLUR_ROWS - 1)), (down, -x), exponent, out)
    maskers = rows.maskers[0], rows.maskers[1], rows.maskers[2], rows.maskers[3]
    shape = masking.difference_exponent, EPSILON**masking.difference_exponent, masking.ceiling
    for channel in range(CHANNELS):
        difference, w = rows.differences[channel, y % (REACH + 1)], masking.weights[channel]
        for x in range(0, width, WIDE):
            _mask(x, difference, maskers, (w[0], w[1], w[2], w[3]), shape)
        squares[channel] += squared_error(difference[:width], difference, f32(0))


@kernel
def score_band(
    sources: tuple[TemporalFilter, TemporalFilter],
    is_finest: bool,
    band: Band,
    masking: Masking,
    light_rows: Rows,
    rows: BandRows,
    squares: Floats,
    damage: Floats32,
) -> None:
    """Add each channel's squared damage to `squares`, and fill the coarser level.

    The finest level is filled from `sources` on the way. Unless `damage` is empty, it gets every pixel's.
    """
    width, height, level = band.width, band.height, band.level
    for y in range(height + _CONTRAST_LAG + REACH):
        for side in range(2 if is_finest and y < height else 0):
            filter_row(sources[side], y, light_rows, level[side * CHANNELS :], y % level.shape[1])
        if not band.coarser.size:
            continue
        if y % 2 == 0 and 2 <= y < height + 2:
            for plane in range(2 * CHANNELS):
                reduce_row(
                    level[plane], width, height, y // 2 - 1, rows.spare, band.coarser[plane, y // 2 - 1]
                )
        if 0 <= y - _CONTRAST_LAG < height:
            _contrast_row(band, y - _CONTRAST_LAG, rows)
        done = y - _CONTRAST_LAG - REACH
        if done >= 0:
            _damage_row(band, masking, done, rows, squares)
            for channel in range(len(damage)):
                line, masked = damage[channel, done], rows.differences[channel, done % (REACH + 1)]
                for x in range(width):
                    line[x] = masked[x]
