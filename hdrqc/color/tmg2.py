"""TMG2, the power law of Sugito et al. (2022), appendix I, whose exponent adapts to the picture."""

import math

import numpy as np

from hdrqc.color import hlg
from hdrqc.color.arrays import Floats


def encode(relative: Floats, peak: float, median: float, deviation: float) -> Floats:
    """Return the signal of light. It, and the picture's `median` and `deviation`, are shares of `peak`.

    The limits on the median and the exponent are ours. Black and very bright pictures need them.
    """
    median = min(max(median, 1e-6), 0.99)
    gamma = math.log(hlg.inverse_eotf(median, peak)) / math.log(median)
    k = 0.4 - 8.12 * deviation
    low = 1 / (1 + np.exp(3.25 * (relative - median)))
    return np.asarray(relative ** np.maximum(gamma * (low * (1 + k) + (1 - low) * (1 - k)), 0.05))
