"""Visual information fidelity in the pixel domain, of Sheikh and Bovik (2006).

Its sums are in float64: the formula tells a variance of 1e-10 from none.
"""

import math

import numpy as np

from hdrqc.color.arrays import Floats, Floats32
from hdrqc.kernels.jit import helper, kernel
from hdrqc.metrics.filters import gaussian
from hdrqc.metrics.metric import Kernel

WINDOWS = (17, 9, 5, 3)
NOISE_VARIANCE = 2.0
TINY = 1e-10
_STRIP = 256
"""Columns done at a time, so that a window's rows stay in the cache."""
_LANES = 16


@helper
def _add_taps(a: Floats, b: Floats, c: Floats, d: Floats, ab: float, cd: float, out: Floats) -> None:
    for x in range(out.size):
        out[x] += ab * (a[x] + b[x]) + cd * (c[x] + d[x])


@helper
def _filter(values: Floats, step: int, window: Floats, out: Floats) -> None:
    """out[x] = the sum of window[k] x values[x + k x step], for a symmetric window."""
    last = window.size - 1
    middle, weight = values[last // 2 * step :], window[last // 2]
    for x in range(out.size):
        out[x] = weight * middle[x]
    for k in range(0, last // 2, 2):
        inner = window[k + 1] if k + 1 < last // 2 else 0.0
        a, b = values[k * step :], values[(last - k) * step :]
        _add_taps(a, b, values[(k + 1) * step :], values[(last - k - 1) * step :], window[k], inner, out)


@helper
def _sum_of_logs(values: Floats, products: Floats) -> float:
    """Return the sum of the values' logarithms, by way of products. Each is below 1e6, so none overflows."""
    for lane in range(_LANES):
        products[lane] = 1.0
    for start in range(0, values.size, _LANES):
        part = values[start : start + _LANES]
        for lane in range(part.size):
            products[lane] *= part[lane]
    total = 0.0
    for lane in range(0, _LANES, 2):
        total += math.log(products[lane] * products[lane + 1])
    return total


@helper
def _information_ratios(moments: Floats, pitch: int, kept: Floats, present: Floats) -> None:
    mean_a, mean_b = moments, moments[pitch:]
    aa, bb, ab = moments[2 * pitch :], moments[3 * pitch :], moments[4 * pitch :]
    for x in range(kept.size):
        var_a, var_b = aa[x] - mean_a[x] * mean_a[x], bb[x] - mean_b[x] * mean_b[x]
        covariance = ab[x] - mean_a[x] * mean_b[x]
        var_a = var_a if var_a >= TINY else 0.0
        gain = covariance / (var_a + TINY) if (var_b >= TINY) & (covariance > 0) else 0.0
        noise = max(var_b - gain * covariance, TINY)
        kept[x] = 1 + gain * gain * var_a / (noise + NOISE_VARIANCE)
        present[x] = 1 + var_a / NOISE_VARIANCE


@kernel
def _information(a: Floats32, b: Floats32, window: Floats, space: Floats) -> tuple[float, float]:
    """Return the information that `b` keeps of `a`, and the information in `a`, at one scale."""
    size = window.size
    pitch = _STRIP + 16
    row = 5 * pitch
    # Each row of moments is stored twice, so that any `size` consecutive ones lie in order.
    ring, down, moments = space[: 2 * size * row], space[-3 * row : -2 * row], space[-2 * row : -row]
    spare = space[-row:]
    # Taking a level off keeps the variance of a flat picture at exactly zero.
    a_level, b_level = np.float64(a[0, 0]), np.float64(b[0, 0])
    kept = present = 0.0
    for left in range(0, a.shape[1] - size + 1, _STRIP):
        count = min(_STRIP, a.shape[1] - size + 1 - left)
        for y in range(a.shape[0]):
            row_a, row_b = a[y][left : left + count + size - 1], b[y][left : left + count + size - 1]
            for copy in range(2):
                slot = ring[(y % size + copy * size) * row :]
                for x in range(row_a.size):
                    p, q = row_a[x] - a_level, row_b[x] - b_level
                    slot[x], slot[x + pitch] = p, q
                    slot[x + 2 * pitch], slot[x + 3 * pitch], slot[x + 4 * pitch] = p * p, q * q, p * q
            if y >= size - 1:
                _filter(ring[(y + 1) % size * row :], row, window, down)
                _filter(down, 1, window, moments[: row - 16])
                _information_ratios(moments, pitch, spare[:count], spare[pitch : pitch + count])
                kept += _sum_of_logs(spare[:count], spare[2 * pitch :])
                present += _sum_of_logs(spare[pitch : pitch + count], spare[2 * pitch :])
    return kept, present


@kernel
def _decimate_into(plane: Floats32, window: Floats, line: Floats, out: Floats32) -> None:
    """Filter where the window fits, and keep every second sample."""
    level = np.float64(plane[0, 0])
    column, filtered = line[: plane.shape[1]], line[plane.shape[1] : 2 * plane.shape[1] - window.size + 1]
    for y in range(out.shape[0]):
        for x in range(column.size):
            column[x] = 0.0
        for k in range(window.size):
            source, weight = plane[2 * y + k], window[k]
            for x in range(column.size):
                column[x] += weight * (source[x] - level)
        _filter(column, 1, window, filtered)
        for x in range(out.shape[1]):
            out[y, x] = filtered[2 * x]


def _decimated(plane: Floats32, window: Floats) -> Floats32:
    out = np.empty([(side - window.size + 2) // 2 for side in plane.shape], np.float32)
    _decimate_into(plane, window, np.empty(2 * plane.shape[1]), out)
    return out


def _vifp(ref: Floats32, dist: Floats32, peak: float) -> float | None:
    if np.array_equal(ref, dist):
        return 1.0
    a, b = ref, dist
    space = np.zeros((2 * max(WINDOWS) + 3) * 5 * (_STRIP + 16))
    kept = present = 0.0
    for scale, size in enumerate(WINDOWS):
        if min(a.shape) < size:
            break
        window = gaussian(size, size / 5)
        if scale:
            a, b = _decimated(a, window), _decimated(b, window)
        more_kept, more_present = _information(a, b, window, space)
        kept, present = kept + more_kept, present + more_present
    return kept / present if present > 0 else None


VIFP = Kernel(
    name="vifp",
    summary="Visual information fidelity, pixel domain",
    measure=_vifp,
    top=1,
    range="0 to 1, or more for added contrast",
    source="Sheikh and Bovik 2006",
    verified="Its authors' program",
    cost=4,
)
