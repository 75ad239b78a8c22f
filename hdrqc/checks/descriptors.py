"""What kind of picture this is: the four indexes of Rousselot (2019), section 2.3.1, and its colours."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from hdrqc.checks.analyzer import GAMUT_FLOOR
from hdrqc.color import hdrlab, pq, primaries, pu08, ycbcr
from hdrqc.color.arrays import Floats32
from hdrqc.kernels.transform import apply_curve
from hdrqc.metrics.filters import spatial_information
from hdrqc.metrics.planes.luminance import light_curve
from hdrqc.video.options import Crop

DARKEST = 0.005
"""In cd/m2. The indexes are of light on a real display, and none shows less."""
_ENOUGH_PIXELS, _ENOUGH_FOR_A_PLOT = 500_000, 100_000
CELL, CELLS = 0.005, 180
"""The side of a cell of the CIE 1931 chromaticity diagram, and how many there are along x and along y."""


class Description(NamedTuple):
    indexes: dict[str, float]
    colours: NDArray[np.int64] | None


def chromaticities(light: Floats32) -> NDArray[np.int64]:
    """Count a sample of the pixels of `light_of` into cells of the chromaticity diagram, by y and then x."""
    step = max(1, int(np.sqrt(light[0].size / _ENOUGH_FOR_A_PLOT)))
    rgb = light[:, ::step, ::step].reshape(3, -1)
    xyz = primaries.TO_XYZ @ rgb[:, pq.PEAK * rgb.max(axis=0) >= GAMUT_FLOOR]
    x, y = (xyz[:2] / xyz.sum(axis=0) / CELL).astype(int)
    return np.bincount(y * CELLS + x, minlength=CELLS**2).reshape(CELLS, CELLS)


def describe(light: Floats32, active: Crop) -> dict[str, float]:
    """Return the indexes of a picture from `light_of`. A flat one has no key, a tiny one no spatial index."""
    rgb = light[:, active.y :][:, : active.height, active.x :][..., : active.width]
    luminance = np.maximum(np.einsum("c,cyx->yx", np.float32(pq.PEAK * np.array(ycbcr.BT2020)), rgb), DARKEST)

    step = max(1, int(np.sqrt(luminance.size / _ENOUGH_PIXELS)))
    logs = np.log10(luminance[::step, ::step], dtype=np.float64)
    low, high = np.percentile(logs, (1, 99)).tolist()
    _, a, b = hdrlab.from_light(np.maximum(pq.PEAK * rgb[:, ::step, ::step], DARKEST))
    indexes = {"dynamic_range": high - low}
    if high - low > 1e-4:
        indexes["key"] = min(max((float(logs.mean()) - low) / (high - low), 0.0), 1.0)
    if min(luminance.shape) > 2:
        indexes["spatial_information"] = spatial_information(apply_curve(luminance, light_curve(pu08.encode)))
    indexes["colourfulness"] = float(np.hypot(a.std(), b.std()) + 0.37 * np.hypot(a.mean(), b.mean()))
    return indexes
