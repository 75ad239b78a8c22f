"""Bjøntegaard's delta rate, with the piecewise cubic interpolation that JVET uses."""

from collections.abc import Sequence

import numpy as np

from hdrqc.color.arrays import Floats

Curve = Sequence[tuple[float, float]]
"""Points of (bitrate, quality)."""


def _pareto_front(curve: Curve) -> tuple[Floats, Floats]:
    """Return the qualities and log bitrates of the points that are better than every cheaper one."""
    kept: list[tuple[float, float]] = []
    for bitrate, quality in sorted(curve, key=lambda point: (point[0], -point[1])):
        if not kept or quality > kept[-1][1]:
            kept.append((bitrate, quality))
    return np.array([quality for _, quality in kept]), np.log([bitrate for bitrate, _ in kept])


def bd_rate(anchor: Curve, other: Curve) -> float | None:
    """Return the percent more bits that `other` needs at equal quality, or None if no qualities overlap."""
    from scipy.interpolate import PchipInterpolator  # Slow to load.

    fronts = _pareto_front(anchor), _pareto_front(other)
    if min(x.size for x, _ in fronts) < 2:
        return None
    low, high = max(x[0] for x, _ in fronts), min(x[-1] for x, _ in fronts)
    if high <= low:
        return None
    first, second = (PchipInterpolator(x, y).integrate(low, high) for x, y in fronts)
    return float(100 * np.expm1((second - first) / (high - low)))
