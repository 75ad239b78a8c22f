"""Just-noticeable colour differences, in delta E ITP, after Costa (2021), chapters 6 to 8."""

from collections.abc import Callable, Mapping
from typing import NamedTuple

import numpy as np

from hdrqc.color.arrays import Floats

_MEASURED = {0.01: 2.7888, 0.1: 3.9108, 1: 6.7452, 10: 10.4535, 100: 11.7651, 300: 11.8718, 500: 10.6578}
"""Table 6.2, by the colour's luminance in cd/m2."""
_BY_BACKGROUND = {0.00001: 7.40, 0.01: 7.42, 1: 8.23, 10: 10.03, 100: 14.02}
"""Table 7.2, by the background's."""


def _decades(luminance: Floats) -> Floats:
    return np.log10(np.clip(luminance, min(_MEASURED), max(_MEASURED)))


def linear(luminance: Floats) -> Floats:
    """V-JND-L. The thesis only draws it, so the two lines are fitted to table 6.2."""
    x = _decades(luminance)
    return np.where(luminance <= 50, 7.266 + 2.583 * x, 14.533 - 1.297 * x)


def stepped(luminance: Floats) -> Floats:
    """F-JND-LR. Each measured value holds up to 1.5 times its luminance, and the last from there on."""
    ends = 1.5 * np.array(list(_MEASURED)[:-1])
    return np.array(list(_MEASURED.values()))[np.searchsorted(ends, luminance)]


def quadratic(luminance: Floats) -> Floats:
    """Return V-JND-NL, the thesis's quadratic in log luminance."""
    x = _decades(luminance)
    return 7.4415 + 2.2313 * x - 0.2326 * x**2


class Hybrid(NamedTuple):
    """The cd/m2 between which a hybrid leaves the stepped model for another difference, and its JND there."""

    lowest: float
    highest: float
    jnd: float


HYBRIDS = {"cam02": Hybrid(15, 150, 0.2090), "de2000": Hybrid(10, 100, (3.4071 + 4.2322) / 2)}
"""Table 8.8 has no CIEDE2000 for the text's range, so that is made by its rule: the mean of table 6.2's."""
MODELS: Mapping[str, Callable[[Floats], Floats]] = {
    "linear": linear,
    "stepped": stepped,
    "quadratic": quadratic,
    **dict.fromkeys(HYBRIDS, stepped),
}
IN_THE_THESIS = {"v-jnd-l": "linear", "f-jnd-lr": "stepped", "v-jnd-nl": "quadratic"}
IN_THE_THESIS |= {"ictcp-ciecam02": "cam02", "ictcp-ciecam02-ucs": "cam02", "ictcp-deltae2000": "de2000"}


def background_factor(mean_luminance: float) -> float:
    """How much a surround of this many cd/m2 raises the JND over that on black."""
    levels, jnds = list(_BY_BACKGROUND), list(_BY_BACKGROUND.values())
    return float(np.interp(np.log10(max(mean_luminance, levels[0])), np.log10(levels), jnds)) / jnds[0]
