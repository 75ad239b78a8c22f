"""What kind of picture this is: the four indexes of Rousselot (2019), section 2.3.1."""

import numpy as np

from hdrqc.color import hdrlab, pq, pu08, ycbcr
from hdrqc.color.arrays import Floats32
from hdrqc.kernels.transform import followed
from hdrqc.media.options import Crop
from hdrqc.metrics.filters import spatial_information
from hdrqc.metrics.planes import of_light

DARKEST = 0.005
"""In cd/m2. The indexes are of light on a real display, and none shows less."""
_ENOUGH_PIXELS = 500_000


def describe(light: Floats32, active: Crop) -> dict[str, float]:
    """Of what `light_of` gives. A flat picture has no key, and a tiny one no spatial information."""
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
        indexes["spatial_information"] = spatial_information(followed(luminance, of_light(pu08.encode)))
    return indexes | {
        "colourfulness": float(np.hypot(a.std(), b.std()) + 0.37 * np.hypot(a.mean(), b.mean()))
    }
