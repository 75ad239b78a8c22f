"""Bjøntegaard's delta rate, with the piecewise cubic interpolation that JVET uses."""

from collections.abc import Sequence

import numpy as np

from hdrqc.color.arrays import Floats

Curve = Sequence[tuple[float, float]]
"""Bitrates and their qualities."""


def _slopes(x: Floats, y: Floats) -> Floats:
    """Those of Fritsch and Carlson, which keep a rising curve rising."""
    widths, secants = np.diff(x), np.diff(y) / np.diff(x)
    if x.size == 2:
        return np.repeat(secants, 2)
    left, right = 2 * widths[1:] + widths[:-1], widths[1:] + 2 * widths[:-1]
    inner = (left + right) / (left / secants[:-1] + right / secants[1:])
    first, last = (
        max(((2 * widths[a] + widths[b]) * secants[a] - widths[a] * secants[b]) / (widths[a] + widths[b]), 0)
        for a, b in ((0, 1), (-1, -2))
    )
    return np.array([first, *inner, last])


def _integral(x: Floats, y: Floats, low: float, high: float) -> float:
    slopes, total = _slopes(x, y), 0.0
    for k, width in enumerate(np.diff(x)):
        secant = (y[k + 1] - y[k]) / width
        square = (3 * secant - 2 * slopes[k] - slopes[k + 1]) / width
        cube = (slopes[k] + slopes[k + 1] - 2 * secant) / width**2
        area = np.polynomial.Polynomial([y[k], slopes[k], square, cube]).integ()
        total += area(np.clip(high - x[k], 0, width)) - area(np.clip(low - x[k], 0, width))
    return float(total)


def _front(curve: Curve) -> tuple[Floats, Floats]:
    """Qualities and log bitrates, without the points that a cheaper one matches."""
    kept: list[tuple[float, float]] = []
    for bitrate, quality in sorted(curve, key=lambda point: (point[0], -point[1])):
        if not kept or quality > kept[-1][1]:
            kept.append((bitrate, quality))
    return np.array([quality for _, quality in kept]), np.log([bitrate for bitrate, _ in kept])


def bd_rate(anchor: Curve, other: Curve) -> float | None:
    """By how many percent `other` needs more bits for the same quality. None if they share no quality."""
    fronts = _front(anchor), _front(other)
    if min(x.size for x, _ in fronts) < 2:
        return None
    low, high = max(x[0] for x, _ in fronts), min(x[-1] for x, _ in fronts)
    if high <= low:
        return None
    first, second = (_integral(x, y, low, high) for x, y in fronts)
    return float(100 * np.expm1((second - first) / (high - low)))
