"""Measuring how far one picture's detail lies from the other's, to a fraction of a pixel."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from hdrqc.color.arrays import Floats, Floats32

LEAST_PATCHES = 6
_FLAT = 0.25
"""Squared codes. A patch with less variance has no detail to go by."""
_LEAST_MISFIT = 0.004
"""Added to each patch's misfit, so that a few perfect patches do not outweigh the rest."""
_SETTLED = 0.03
"""Samples. The refinement ends at a step below this."""
_MOST_STEPS, _LONGEST_STEP = 6, 2.0
_GOOD_MISFIT, _WORST_MISFIT = 0.15, 0.5
"""Median misfits. Above the first a better place is searched for, and above the second nothing matches."""
_STANDARD_ERRORS = 4.0

Cutter = Callable[[Floats], Floats32]
"""Returns the reference's patches as they would look if it were moved by this many samples, x and y."""


class Standard(NamedTuple):
    """What makes a shift decisive."""

    least: float
    """In pixels of the smaller picture, along either axis."""
    agreement: float
    """The share of the patches that it must improve. Motion in the scene moves only some."""
    gains: tuple[tuple[float, float], ...]
    """How many times better the typical patch must fit, for a shift of up to each number of pixels."""
    misfit: float
    """The median misfit that may be left."""
    patches: int
    uncertainty: float
    """The largest standard error, in samples."""


class Match(NamedTuple):
    """How well the patches fit at one shift."""

    shift: Floats
    misfits: Floats
    """For each patch, 1 less its correlation."""
    step: Floats
    """From here towards the best fit."""
    uncertainty: Floats
    """The standard error of x and y."""

    @property
    def misfit(self) -> float:
        return float(np.median(self.misfits))


class ShiftFit(NamedTuple):
    shift: Floats | None = None
    """In samples, if it is decisive."""
    doubt: Floats | float = 0.0
    """How far out x and y may well be."""
    strength: float = 0.0
    is_tested: bool = False
    """Whether there was enough matching detail to show a shift."""


def inner_products(a: Floats32, b: Floats32) -> Floats32:
    return np.asarray(np.einsum("kij,kij->k", a, b))


def has_detail(patches: Floats32) -> NDArray[np.bool_]:
    return np.asarray(patches[:, 1:-1, 1:-1].var(axis=(1, 2)) > _FLAT)


def standardised(patches: Floats32) -> Floats32:
    """Give the inside of each patch zero mean and unit length, so that no change of levels matters."""
    centred = patches - patches[:, 1:-1, 1:-1].mean(axis=(1, 2), keepdims=True)
    inside = centred[:, 1:-1, 1:-1]
    return np.asarray(centred / np.sqrt(inner_products(inside, inside) + 1e-6)[:, None, None])


def _slopes(patches: Floats32) -> Floats32:
    """Return the slopes across and down, less their means, as patches x 2 x samples."""
    across, down = patches[:, 1:-1, 2:] - patches[:, 1:-1, :-2], patches[:, 2:, 1:-1] - patches[:, :-2, 1:-1]
    slopes = np.stack([across, down], axis=1).reshape(len(patches), 2, -1)
    return np.asarray((slopes - slopes.mean(axis=2, keepdims=True)) / 2)


def _match(cut: Cutter, dist: Floats32, shift: Floats) -> Match:
    """Take one Gauss-Newton step of Lucas and Kanade's method, weighting each patch by how well it fits."""
    ref = standardised(cut(shift))
    slopes = _slopes(ref + dist) / 2
    difference = (ref - dist)[:, 1:-1, 1:-1].reshape(len(ref), -1, 1)
    misfits = np.square(difference).sum(axis=(1, 2), dtype=np.float64) / 2
    weights = 1 / (misfits + np.median(misfits) + _LEAST_MISFIT)
    pulls = (slopes @ difference)[:, :, 0] * weights[:, None]
    curvatures = (slopes @ slopes.swapaxes(1, 2)) * weights[:, None, None]
    total = curvatures.sum(axis=0)
    inverse = np.linalg.inv(total + (1e-3 * np.trace(total) + 1e-9) * np.eye(2))
    step = inverse @ pulls.sum(axis=0)
    disagreements = (pulls - curvatures @ step) @ inverse
    return Match(shift, misfits, step, np.sqrt(np.square(disagreements).sum(axis=0)))


def _refined(cut: Cutter, dist: Floats32, match: Match) -> Match:
    for _ in range(_MOST_STEPS):
        if abs(match.step).max() < _SETTLED:
            break
        match = _match(cut, dist, match.shift + match.step.clip(-_LONGEST_STEP, _LONGEST_STEP))
    return match


def correlation_peak(ref: Floats32 | Floats, dist: Floats32 | Floats) -> Floats:
    """Return x and y of the shift that these patches share, up to a third of their size."""
    shape = ref.shape[1:]
    window = np.outer(*map(np.hanning, shape))
    a, b = (np.fft.rfft2((one - one.mean(axis=(1, 2), keepdims=True)) * window) for one in (ref, dist))
    cross = (b * a.conj()).sum(axis=0)
    # Whitening sharpens the peak. Done fully, it would give the noise as much say as the picture.
    surface = np.fft.irfft2(cross / (abs(cross) ** 0.75 + 1e-9), shape)
    y, x = (int(one) for one in np.unravel_index(surface.argmax(), shape))
    peak = []
    for line, at in ((surface[y], x), (surface[:, x], y)):
        before, here, after = line[at - 1], line[at], line[(at + 1) % line.size]
        within = (after - before) / (2 * (2 * here - before - after) + 1e-12)
        peak.append((at + line.size // 2) % line.size - line.size // 2 + within)
    return np.array(peak)


def fit_shift(
    cut: Cutter, dist: Floats32, steps: Floats, standard: Standard, guess: Callable[[], Floats]
) -> ShiftFit:
    """Find the shift of the distorted patches, whose samples are `steps` pixels apart.

    `guess` gives a rough shift, and is called only if the patches fit badly nearby.
    """
    if len(dist) < standard.patches:
        return ShiftFit()
    dist, least = standardised(dist), standard.least / steps
    best = still = _match(cut, dist, np.zeros(2))
    if (abs(still.step) > least / 2).any():
        best = _refined(cut, dist, still)
    if best.misfit > _GOOD_MISFIT or (abs(best.shift) > _LONGEST_STEP).any():
        start = guess().round()
        start += correlation_peak(standardised(cut(start)), dist).round()
        if abs(start - best.shift).max() > 1 or abs(best.step).max() >= _SETTLED:
            best = min(best, _refined(cut, dist, _match(cut, dist, start)), key=lambda one: one.misfit)
    if best.misfit > _WORST_MISFIT:
        return ShiftFit()
    shift, doubt = best.shift + best.step, _STANDARD_ERRORS * best.uncertainty
    gains = (still.misfits + _LEAST_MISFIT) / (best.misfits + _LEAST_MISFIT)
    gain = next(gain for pixels, gain in standard.gains if abs(shift * steps).max() <= pixels)
    is_decisive = (
        ((abs(shift) >= np.maximum(least, doubt)) & (best.uncertainty <= standard.uncertainty)).any()
        and best.misfit <= standard.misfit
        and abs(best.step).max() < 5 * _SETTLED
        and (gains > 1).mean() >= standard.agreement
        and np.median(gains) >= gain
    )
    if not is_decisive:
        # Patches that cannot tell a shift of a whole sample from none say nothing against one.
        return ShiftFit(is_tested=bool(doubt.max() < 1))
    return ShiftFit(shift, np.maximum(doubt / 2, 3 * _SETTLED), float(np.median(gains)) - 1, True)
