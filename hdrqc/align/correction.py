"""Undoing a change of levels, a shift or an overlay in fingerprints, so that none is taken for timing."""

from dataclasses import dataclass, replace

import numpy as np

from hdrqc.align.filler import is_same_still, may_be_filler
from hdrqc.align.fingerprint import GRID, IDENTICAL, Fingerprint, error, levels_of
from hdrqc.color.arrays import Floats, Floats32

_MOST_PAIRS = 8
_LEAST_CELLS_MOVED, _MOST_CELLS_MOVED = 0.03, 1.5  # Less is noise, and a first-order fit holds no further.
_LEAST_EXPLAINED = 0.95  # The share of the reference's variance that a fit of the same picture explains.
_LEAST_SPREAD = 4.0  # Codes RMS. Flatter pictures say nothing of levels or shifts.
_OUTLIER_RATIO, _MOST_OUTLIERS = 30, 0.15  # Cells this far over the median error are an overlay, if few.
_OVERLAY_ERROR = 400  # Squared codes. An overlay is also wrong by this much.
_IS_INSIDE = np.pad(np.ones(np.subtract(GRID, 4)), 2).ravel()  # At the edges, a shift leaves fainter marks.
_CODE_SCALE = 500  # Brings levels near to 1, for a well-conditioned fit.


def _terms(cells: Floats32) -> Floats:
    """Return a cubic's terms in the level of each cell, and the slopes across and down, terms first."""
    levels = levels_of(cells).astype(np.float64).reshape(GRID) / _CODE_SCALE - 1
    down, across = np.gradient(levels)
    return np.array([np.ones(GRID), levels, levels**2, levels * levels**2, across, down]).reshape(6, -1)


@dataclass(frozen=True, eq=False)
class Correction:
    """Brings distorted fingerprints to the reference's levels and place. By default it changes nothing."""

    weights: Floats | None = None
    is_clear: Floats32 | None = None
    """1 for each cell that is compared, and 0 under an overlay."""

    @property
    def is_a_shift(self) -> bool:
        return self.weights is not None and bool(
            abs(self.weights[4:]).max() > _LEAST_CELLS_MOVED * self.weights[1]
        )

    @property
    def hides_an_edge(self) -> bool:
        """Whether most of one edge is unlike the reference, as is the padding that a shift brings in."""
        if self.is_clear is None:
            return False
        grid = self.is_clear.reshape(GRID)
        return any(edge.mean() < 1 / 2 for edge in (grid[0], grid[-1], grid[:, 0], grid[:, -1]))

    def of_reference(self, one: Fingerprint) -> Fingerprint:
        return one if self.is_clear is None else replace(one, cells=one.cells * self.is_clear)

    def of_distorted(self, one: Fingerprint) -> Fingerprint:
        if self.weights is not None:
            one = Fingerprint.of_levels(one.index, one.time, self.weights @ _terms(one.cells))
        return self.of_reference(one)


def fit_correction(pairs: list[tuple[Fingerprint, Fingerprint]]) -> Correction | None:
    """Fit these pairs of reference and distorted fingerprints. Return None if they show other pictures."""
    pairs = [pair for pair in pairs if min(one.cells.std() for one in pair) > _LEAST_SPREAD]
    pairs = pairs[:: len(pairs) // _MOST_PAIRS + 1]
    if not pairs or error(pairs[0][0], pairs[-1][0]) < IDENTICAL:
        return None  # Bars and slates say nothing of what was done to the programme.
    (first_ref, first_dist), last_dist = pairs[0], pairs[-1][1]
    if is_same_still(first_dist, last_dist) and may_be_filler(first_dist) and not may_be_filler(first_ref):
        return None  # A curve can turn bars into a gradient.
    wanted = np.array([levels_of(ref.cells) for ref, _ in pairs], np.float64)
    terms = np.array([_terms(dist.cells) for _, dist in pairs]).transpose(1, 0, 2)
    is_clear = np.ones(wanted.shape[1], bool)
    for _ in range(3):
        known = terms[:, :, is_clear].reshape(len(terms), -1)
        weights = np.linalg.lstsq(known @ known.T, known @ wanted[:, is_clear].ravel(), rcond=None)[0]
        misfit = np.median((np.tensordot(weights, terms, 1) - wanted) ** 2, axis=0)
        usual = max(_OUTLIER_RATIO * np.median(misfit), np.quantile(misfit, 1 - _MOST_OUTLIERS))
        is_clear = misfit <= np.maximum(usual, _OVERLAY_ERROR * _IS_INSIDE)
    contrast = wanted[:, is_clear].std() / (terms[1][:, is_clear].std() + 1e-9)
    is_alike = misfit[is_clear].mean() < (1 - _LEAST_EXPLAINED) * wanted[:, is_clear].var(axis=1).mean()
    levels = np.linspace(*np.percentile(terms[1], (0, 100)))
    keeps_order = (np.diff(np.polynomial.polynomial.polyval(levels, weights[:4])) > -_LEAST_SPREAD).all()
    if not (is_alike and keeps_order) or abs(weights[4:]).max() > _MOST_CELLS_MOVED * contrast:
        return None
    return Correction(weights, None if is_clear.all() else is_clear.astype(np.float32))
