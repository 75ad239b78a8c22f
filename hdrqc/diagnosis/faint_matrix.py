"""Finding a wrong matrix whose effect is smaller than the coding noise.

In muted colours, a wrong matrix moves luma by a code or two, in proportion to the chroma. Nothing else does
that, and luma is coded finely, so a regression over every cell can find it.
"""

import numpy as np

from hdrqc.color.arrays import Floats
from hdrqc.diagnosis.cells import Cells
from hdrqc.diagnosis.colour import ColourFit
from hdrqc.diagnosis.readings import Reading, mistaken_readings
from hdrqc.metrics.conversion import LUMA_WEIGHTS

_LEAST_EFFECT = 0.7
"""Codes RMS of luma."""
_MOST_NOISE = 4.5
"""Codes RMS. Coarser coding wears away small coloured highlights, which moves luma with the chroma too."""
_MOST_MISS, _MOST_STANDARD_ERROR = 0.3, 0.1
"""The change that is found must be the one predicted to within these shares of it."""
_BLOCK = 6
"""Cells. Coding errors are alike within about this distance, so only blocks of this side are independent."""
_OUTLIER = 7.0


def _coefficient(terms: Floats, weights: Floats, difference: Floats) -> tuple[float, float]:
    """Return the first term's coefficient in a weighted least-squares fit, and its standard error."""
    flat = terms.reshape(len(terms), -1)
    weighted = flat * weights.ravel()
    solver = np.linalg.solve(weighted @ flat.T + 1e-6 * np.eye(len(terms)), weighted)
    coefficients = solver @ difference.ravel()
    influence = (solver[0] * (difference.ravel() - coefficients @ flat)).reshape(difference.shape)
    for axis, length in enumerate(difference.shape):
        influence = np.add.reduceat(influence, np.arange(0, length, _BLOCK), axis)
    return float(coefficients[0]), float(np.sqrt(np.square(influence).sum()))


def faint_matrix(fit: ColourFit, ref: Cells, dist: Cells) -> ColourFit | None:
    """Return the reading of another matrix that the luma follows, given the fit of a faithful one."""
    tagged, noise, (rows, columns) = fit.reading, fit.luma_noise, ref.active
    if fit.luma_change < _LEAST_EFFECT or noise > _MOST_NOISE:
        return None
    if min(rows.stop - rows.start, columns.stop - columns.start) < 2 * _BLOCK:
        return None

    def luma(reading: Reading) -> Floats:
        values = tagged.dist.to_luma_and_chroma(reading.predicted(ref.codes))
        return np.asarray(values[0].reshape(ref.values.shape[1:])[ref.active])

    inner, plain = (slice(1, -1),) * 2, luma(tagged)
    blur = plain[2:, 1:-1] + plain[:-2, 1:-1] + plain[1:-1, 2:] + plain[1:-1, :-2] - 4 * plain[inner]
    difference, activity = (dist.values[0][ref.active] - plain)[inner], ref.activity[0][ref.active][inner]
    weights = (abs(difference) < _OUTLIER * (noise + 0.5)) * (
        1 + activity / (np.median(activity) + 1)
    ) ** -1.5
    levels = [np.ones_like(blur), plain[inner] - plain.mean()]
    fits = []
    for reading in mistaken_readings(tagged, with_transfers=False):
        is_linear = {reading.ref.matrix, reading.dist.matrix} <= {*LUMA_WEIGHTS, "rgb"}
        if reading.cause != "matrix_mismatch" or not is_linear:
            continue
        effect = (luma(reading) - plain)[inner]
        if (size := float(np.sqrt(np.square(effect).mean()))) < _LEAST_EFFECT:
            continue
        # It must account for the change of level, and also hold if any change of level is allowed for.
        shares = [_coefficient(np.array([effect, blur, *more]), weights, difference) for more in ([], levels)]
        miss = max(abs(share - 1) for share, _ in shares)
        if miss <= _MOST_MISS and all(error <= _MOST_STANDARD_ERROR for _, error in shares):
            fits.append((miss > _MOST_MISS / 2, ColourFit(reading, (size / (noise + 0.5)) ** 2)))
    # Of two that fit closely, the earlier is the likelier.
    return min(fits, key=lambda one: one[0])[1] if fits else None
