"""Visual information fidelity in the wavelet domain, of Sheikh and Bovik (2006)."""

import math
from dataclasses import replace

import numpy as np

from hdrqc.color.arrays import Floats, Floats32
from hdrqc.kernels.jit import helper, kernel, reduction
from hdrqc.metrics.fidelity.vifp import VIFP
from hdrqc.metrics.pyramid import SP5, subbands

WINDOWS = (17, 9, 5, 3)
NOISE_VARIANCE = 0.4
_ROUNDING = 1e-9
"""At the finest level, less variance is float32's noise. The authors use 1e-15 with float64."""


@reduction
def _dot(a: Floats32, b: Floats32) -> float:
    result = 0.0
    for x in range(a.size):
        result += np.float64(a[x]) * b[x]
    return result


@helper
def _add_lag(
    band: Floats32, y: int, other: Floats32, down: int, across: int, sums: Floats, is_mean: bool
) -> None:
    """Add two rows' product to `sums`, for every pair of a patch's samples that lie this far apart."""
    row, (height, width) = band[y], band.shape
    middle = _dot(row[2 : width - 2], other[2 + across :])
    for column in range(max(-across, 0), min(3 - across, 3)):
        total = middle + _dot(row[column:2], other[column + across :])
        total += _dot(row[width - 2 : width - 2 + column], other[width - 2 + across :])
        for line in range(max(y + 3 - height, 0), min(3 - down, y + 1)):
            first = 3 * line + column
            sums[first, 9 if is_mean else first + 3 * down + across] += total


@kernel
def _add_products(band: Floats32, ones: Floats32, sums: Floats) -> None:
    """Sum the products between the nine samples of every 3x3 patch, and a tenth that is always 1."""
    for y in range(band.shape[0]):
        _add_lag(band, y, ones, 0, 0, sums, True)
        for down in range(min(3, band.shape[0] - y)):
            for across in range(-2 if down else 0, 3):
                _add_lag(band, y, band[y + down], down, across, sums, False)


def _covariance(band: Floats32) -> Floats:
    sums = np.zeros((9, 10))
    _add_products(band, np.ones(band.shape[1], np.float32), sums)
    sums /= (band.shape[0] - 2) * (band.shape[1] - 2)
    return np.asarray(sums[:, :9] + np.triu(sums[:, :9], 1).T - np.outer(sums[:, 9], sums[:, 9]))


@helper
def _add_row(a: Floats32, b: Floats32, sign: float, columns: Floats) -> None:
    """Add a row, times `sign`, to each column's sums of r, t, r^2, t^2 and r t (reference and test)."""
    r, t, rr, tt, rt = columns[0], columns[1], columns[2], columns[3], columns[4]
    for x in range(a.size):
        r[x] += sign * a[x]
        rr[x] += sign * a[x] * a[x]
    for x in range(a.size):
        t[x] += sign * b[x]
        tt[x] += sign * b[x] * b[x]
        rt[x] += sign * a[x] * b[x]


@helper
def _window_sums(values: Floats, size: int, out: Floats) -> None:
    """Write to `out` the sums of windows of `size` values, whose starts are 3 apart."""
    total, ahead = 0.0, values[size - 3 :]
    for x in range(size - 3):
        total += values[x]
    for x in range(out.size):
        total += ahead[3 * x] + ahead[3 * x + 1] + ahead[3 * x + 2]
        out[x] = total
        total -= values[3 * x] + values[3 * x + 1] + values[3 * x + 2]


@helper
def _multipliers(ref: Floats32, top: int, left: int, inverse: Floats, samples: Floats, out: Floats) -> None:
    """Write to `out` the multiplier s of the Gaussian scale mixture, for a row of blocks."""
    for i in range(9):
        source, line = ref[top + i // 3][left + i % 3 :], samples[i]
        for x in range(line.size):
            line[x] = source[3 * x]
    for x in range(out.size):
        out[x] = 0
    for i in range(9):
        for j in range(i, 9):
            weight, first, second = inverse[i, j] * (1 if i == j else 2) / 9, samples[i], samples[j]
            for x in range(out.size):
                out[x] += weight * first[x] * second[x]


@helper
def _sum_of_logs(ratios: Floats, eigenvalues: Floats, products: Floats) -> float:
    """Return the sum of log(1 + ratio x eigenvalue) over all pairs. One logarithm serves many terms."""
    for x in range(products.size):
        products[x] = 1
    for eigenvalue in eigenvalues:
        for x in range(products.size):
            products[x] *= 1 + ratios[x] * eigenvalue
    total, product = 0.0, 1.0
    for x in range(products.size):
        product *= products[x]
        if product > 1e150:
            total, product = total + math.log(product), 1.0
    return total + math.log(product)


@kernel
def _information(
    ref: Floats32,
    dist: Floats32,
    size: int,
    margin: int,
    least: float,
    inverse: Floats,
    eigenvalues: Floats,
    columns: Floats,
    space: Floats,
) -> tuple[float, float]:
    """Return the information that `dist` keeps of `ref`, and that in `ref`, for one subband."""
    sums, samples, s, passed, spare = space[:5], space[5:14], space[14], space[15], space[16]
    n, reach = size * size, size // 2 - 1
    kept = present = 0.0
    start = end = 3 * margin - reach
    for top in range(3 * margin, ref.shape[0] - 3 * margin, 3):
        for y in range(start, top - reach):
            _add_row(ref[y], dist[y], -1.0, columns)
        for y in range(end, top - reach + size):
            _add_row(ref[y], dist[y], 1.0, columns)
        start, end = top - reach, top - reach + size
        for k in range(5):
            _window_sums(columns[k][3 * margin - reach :], size, sums[k])
        _multipliers(ref, top, 3 * margin, inverse, samples, s)
        r, t, rr, tt, rt = sums[0], sums[1], sums[2], sums[3], sums[4]
        for x in range(s.size):
            a, b, c = rr[x] - r[x] * r[x] / n, tt[x] - t[x] * t[x] / n, rt[x] - r[x] * t[x] / n
            gain = c / a if (min(a, b) > n * least) & (c > 0) else 0.0
            passed[x] = gain * gain * NOISE_VARIANCE / (max(b - gain * c, 0.0) / n + NOISE_VARIANCE)
        for x in range(s.size):
            s[x] = max(s[x], 0.0) / NOISE_VARIANCE
            passed[x] *= s[x]
        kept += _sum_of_logs(passed, eigenvalues, spare)
        present += _sum_of_logs(s, eigenvalues, spare)
    return kept, present


def _of_subband(ref: Floats32, dist: Floats32, size: int, least: float) -> tuple[float, float]:
    margin = math.ceil((size - 1) / 6)
    height, width = (side // 3 for side in ref.shape)
    if min(height, width) <= 2 * margin:
        return 0.0, 0.0
    ref, dist = (np.ascontiguousarray(band[: 3 * height, : 3 * width]) for band in (ref, dist))
    eigenvalues, vectors = np.linalg.eigh(_covariance(ref))
    # Stripes and flat pictures do not span all nine dimensions.
    is_real = eigenvalues > max(least, 1e-13 * eigenvalues[-1])
    if not is_real.any():
        return 0.0, 0.0
    eigenvalues, vectors = eigenvalues[is_real], vectors[:, is_real]
    inverse, space = (vectors / eigenvalues) @ vectors.T, np.empty((17, width - 2 * margin))
    return _information(ref, dist, size, margin, least, inverse, eigenvalues, np.zeros((5, 3 * width)), space)


def _vif(ref: Floats32, dist: Floats32, peak: float) -> float | None:
    if np.array_equal(ref, dist):
        return 1.0
    pyramids = (subbands(plane - plane[len(plane) // 2].mean(), SP5) for plane in (ref, dist))
    kept = present = 0.0
    for level, size, *bands in zip(range(len(WINDOWS)), WINDOWS, *pyramids, strict=False):
        for ref_band, dist_band in zip(*bands, strict=True):
            more_kept, more_present = _of_subband(ref_band, dist_band, size, _ROUNDING * 4**level)
            kept, present = kept + more_kept, present + more_present
    return kept / present if present > 0 else None


VIF = replace(VIFP, name="vif", summary="Visual information fidelity, wavelet domain", measure=_vif, cost=5.5)
