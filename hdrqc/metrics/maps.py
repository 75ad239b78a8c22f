"""Where in the picture two frames differ. Scales are fixed, so that any two maps can be compared."""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from functools import partial

import numpy as np

from hdrqc.color import ictcp
from hdrqc.color.arrays import Floats32
from hdrqc.kernels.window import WINDOW
from hdrqc.metrics.color import intent
from hdrqc.metrics.filters import gaussian
from hdrqc.metrics.metric import Metric
from hdrqc.metrics.pair import Pair
from hdrqc.metrics.planes.luminance import INTENSITY
from hdrqc.metrics.vision.cvvdp import CVVDP, local_jod


@dataclass(frozen=True)
class ErrorMap:
    name: str
    title: str
    make: Callable[[Pair], Floats32]
    labels: Sequence[str]
    """The legend's labels: spaced evenly along the scale, or one for each tone."""
    scale: tuple[float, float]
    """The value that means no change, and the value at which the colours saturate."""
    has_tones: bool = False
    """Whether the map is drawn in white, grey and black, in place of a ramp of colours."""

    def damage(self, pair: Pair) -> Floats32:
        """Return the map scaled and clipped, from 0 for no change to 1 for the worst on its scale."""
        best, worst = self.scale
        return np.clip((self.make(pair) - best) / (worst - best), 0, 1)


def _ssim(pair: Pair) -> Floats32:
    """Return the SSIM of I at every pixel, with the edges mirrored. The variances need float64."""
    bell, (height, width) = gaussian(WINDOW, 1.5), pair.shape
    c1, c2 = ((share * INTENSITY.peak) ** 2 for share in (0.01, 0.03))
    padded = [np.pad(pair.intensity(side), WINDOW // 2, "symmetric") for side in (0, 1)]
    out, band = np.empty((height, width), np.float32), 16
    for top in range(0, height, band):
        a, b = (plane[top : top + band + WINDOW - 1].astype(np.float64) for plane in padded)
        terms = np.stack([a, b, a * a + b * b, a * b])
        for axis in (1, 2):
            terms = np.lib.stride_tricks.sliding_window_view(terms, WINDOW, axis) @ bell
        a, b, squares, products = terms
        luminance = (2 * a * b + c1) / (a * a + b * b + c1)
        out[top : top + band] = luminance * (2 * (products - a * b) + c2) / (squares - a * a - b * b + c2)
    return out


def _intent(pair: Pair) -> Floats32:
    marks = intent.changes(pair).marks
    return (marks > 0).astype(np.float32) + (marks & intent.SIGNIFICANT > 0)


def _delta_e(pair: Pair) -> Floats32:
    return np.asarray(np.float32(ictcp.DELTA_E_SCALE) * pair.details()[0])


_INTENT_LABELS = ("no visible change", "slight", "significant")
_ALWAYS = (
    ErrorMap("delta_e_itp", "Delta E ITP", _delta_e, ("0", "10", "20", "30", "40+"), (0, 40)),
    ErrorMap("ssim", "SSIM of I", _ssim, ("1", "0.9", "0.8", "0.7", "0.6 or less"), (1, 0.6)),
    ErrorMap("intent", "Intent", _intent, _INTENT_LABELS, (0, 2), has_tones=True),
)
_CVVDP = ErrorMap("cvvdp", "ColorVideoVDP (JOD)", local_jod, ("10", "9", "8", "7", "6 or less"), (10, 6))
"""It is of the pair as a still: the score of a frame in motion tells of the frames before it."""


def maps_for(metrics: Iterable[Metric]) -> list[ErrorMap]:
    """Return the maps to draw. Those of the vision models are slow, and come only with their metrics."""
    names = dict.fromkeys(one.name for one in metrics)
    maps = [*_ALWAYS, _CVVDP] if CVVDP.name in names else list(_ALWAYS)
    for name in (one for one in names if one in ("hdr_vdp2", "hdr_vdp2_i")):
        from hdrqc.metrics.vision.entries import VDP_PLANES, probability

        title, labels = f"Chance of being seen ({name})", ("0", "25%", "50%", "75%", "100%")
        maps.append(ErrorMap(name, title, partial(probability, plane=VDP_PLANES[name]), labels, (0, 1)))
    return maps
