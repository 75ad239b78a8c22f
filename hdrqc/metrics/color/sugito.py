"""Sugito et al. (2022): a curve, a classic metric on each channel, a weighted mean."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from functools import cache, partial

import numpy as np

from hdrqc.color import ictcp, pq, pu08, pu21, ycbcr
from hdrqc.color.arrays import Floats32
from hdrqc.kernels.transform import Curve, transformed
from hdrqc.metrics.fidelity.vif import VIF
from hdrqc.metrics.metric import UNVERIFIED, AnyKernel, Metric, Plane, WeightedSpace
from hdrqc.metrics.pair import Pair
from hdrqc.metrics.planes import luminance
from hdrqc.metrics.structural.ssim import MSSSIM
from hdrqc.metrics.vmaf import entries

Weights = tuple[float, float, float]

WEIGHTS: Mapping[str, tuple[Weights, Weights, Weights]] = {
    # Tables XV to XVII: for vif, vmaf and msssim.
    "rgb.tmg2": ((0.82, 1.00, -1.16), (-0.34, 1.00, -0.03), (0.51, 1.00, -0.51)),
    "rgb.hlg": ((0.97, 1.00, -1.14), (-0.11, 1.00, -0.37), (1.00, 0.58, -0.62)),
    "rgb.pq": ((1.00, 0.51, -0.94), (-0.32, 1.00, -0.05), (1.00, 0.22, -0.46)),
    "rgb.pu08": ((1.00, 0.16, -0.54), (-0.21, 1.00, 0.64), (1.00, -0.20, -0.34)),
    "rgb.pu21": ((1.00, 0.31, -0.59), (1.00, 0.42, -0.96), (1.00, 0.40, 0.25)),
    "itp.tmg2": ((0.34, 1.00, -0.97), (1.00, -0.08, 0.05), (1.00, 0.95, 0.89)),
    "itp.hlg": ((1.00, 0.41, -0.44), (1.00, -0.02, -0.03), (1.00, -0.19, 0.12)),
    "itp.pq": ((1.00, 0.06, -0.25), (1.00, -0.03, 0.02), (1.00, -0.27, 0.06)),
    "itp.pu08": ((1.00, -0.19, 0.41), (1.00, 0.01, -0.04), (1.00, 0.63, 0.51)),
    "itp.pu21": ((1.00, 0.19, -0.27), (1.00, -0.08, 0.04), (1.00, -0.13, 0.07)),
    "ycbcr.tmg2": ((1.00, -0.23, 0.50), (1.00, -0.13, -0.50), (1.00, 0.63, -1.30)),
    "ycbcr.hlg": ((1.00, 0.04, 0.39), (1.00, -0.06, -0.31), (0.99, 0.94, 1.00)),
    "ycbcr.pq": ((1.00, 0.98, 0.96), (1.00, 0.04, 0.86), (1.00, 0.98, 0.96)),
    "ycbcr.pu08": ((1.00, -0.37, 0.13), (1.00, -0.20, 0.81), (1.00, -0.36, 0.78)),
    "ycbcr.pu21": ((1.00, -0.46, 0.12), (1.00, -0.09, -0.32), (1.00, 0.96, 0.94)),
}
# The channels, the matrices before and after the curve, and the centre of the last two channels.
_SPACES = {
    "rgb": (("R", "G", "B"), np.eye(3), np.eye(3), 0),
    "itp": (("I", "T", "P"), ictcp.RGB_TO_LMS, ictcp.LMS_TO_ITP, 128),
    "ycbcr": (("Y", "Cb", "Cr"), np.eye(3), np.linalg.inv(ycbcr.to_rgb(ycbcr.BT2020)), 128),
}
_CHANNELS = {name: _SPACES[name.partition(".")[0]][0] for name in WEIGHTS}
_ABSOLUTE: Mapping[str, luminance.Encode] = {"pq": pq.inverse_eotf, "pu08": pu08.encode, "pu21": pu21.encode}
_RELATIVE = {"hlg": luminance.hlg_curve, "tmg2": luminance.tmg2_curve}
_ROUNDING = 1e-3
"""Channels that differ by less are the same: a grey's chroma is not quite flat in float32."""
_MOST_OVER_PERFECT = 2
"""Scores over this many times a perfect one are dropped: VIF has no bound on a nearly flat channel."""


@cache
def _curve_to_255(name: str) -> Curve:
    black, white = _ABSOLUTE[name](np.array([0, pq.PEAK]))
    return Curve.of(lambda light: 255 * (_ABSOLUTE[name](pq.PEAK * light) - black) / (white - black), 1)


def _channels(space: str, curve: str, pair: Pair, side: int) -> Floats32:
    _, before, after, centre = _SPACES[space]
    if curve in _RELATIVE:
        before, table = before * pq.PEAK / luminance.white_of(pair), _RELATIVE[curve](pair)
    else:
        table = _curve_to_255(curve)
    return transformed(pair.light(side), before, table, after, (0, centre, centre))


@dataclass(frozen=True, kw_only=True)
class WeightedKernel(AnyKernel):
    measure: Callable[[Floats32, Floats32, float], float | None]
    column: int
    """Which of the three sets of weights in each row of `WEIGHTS` is this kernel's."""

    def fits(self, plane: Plane) -> bool:
        return isinstance(plane, WeightedSpace)

    def score(self, pair: Pair, plane: Plane) -> float | None:
        weights, total = WEIGHTS[plane.name][self.column], 0.0
        for channel, weight in enumerate(weights):
            if (score := self._of_channel(pair, plane, channel)) is None:
                return None
            total += weight * score
        return total / (weights[0] + weights[1] + weights[2])

    def _of_channel(self, pair: Pair, plane: Plane, channel: int) -> float | None:
        ref, dist = (one[channel] for one in pair.plane(plane))
        score = self.measure(ref, dist, plane.peak)
        if score is None and abs(ref - dist).max() < _ROUNDING:
            score = self.measure(ref, ref, plane.peak)
        return None if score is None or score > _MOST_OVER_PERFECT * (self.top or 1) else score

    def channels(self, plane: Plane) -> list[Metric]:
        whole = super().on(plane)
        return [
            replace(
                whole,
                name=f"{whole.name}.{letter.lower()}",
                summary=f"{self.name} of {letter} alone, on {plane.name}",
                measure=partial(self._of_channel, plane=plane, channel=channel),
            )
            for channel, letter in enumerate(_CHANNELS[plane.name])
        ]

    def on(self, plane: Plane) -> Metric:
        channels = zip(_CHANNELS[plane.name], WEIGHTS[plane.name][self.column], strict=True)
        harmful = " and ".join(name for name, weight in channels if weight < 0)
        return replace(super().on(plane), rewards_damage_to=harmful)


_kernel = partial(
    WeightedKernel,
    source="Sugito et al. 2022",
    verified=UNVERIFIED + "the paper's diagram of its pipeline was not at hand",
)
ENTRIES: tuple[AnyKernel | Plane, ...] = (
    _kernel(
        name="vif",
        summary="Weighted mean of each channel's vif",
        measure=VIF.measure,
        column=0,
        undefined_on="too small, or too flat in one channel",
        top=1,
        range="mostly 0 to 1",
        cost=18,
    ),
    _kernel(
        name="vmaf",
        summary="Weighted mean of each channel's VMAF 0.6.1, without motion; VMAF was trained on SDR",
        measure=entries.of_still_planes,
        column=1,
        top=100,
        decimals=3,
        range="mostly 0 to 100",
        cost=19,
    ),
    _kernel(
        name="msssim",
        summary="Weighted mean of each channel's msssim",
        measure=MSSSIM.measure,
        column=2,
        heavy=False,
        size_caveat=MSSSIM.size_caveat,
        top=1,
        range="mostly 0 to 1",
        cost=2.5,
    ),
    *(
        WeightedSpace(
            name=f"{space}.{curve}",
            summary=f"{', '.join(_SPACES[space][0])}, with {curve} as the curve",
            peak=255,
            make=partial(_channels, space, curve),
        )
        for space, curve in (name.split(".") for name in WEIGHTS)
    ),
)
