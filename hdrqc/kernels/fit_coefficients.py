"""Fit the approximations in `curves.py`, and print `coefficients.py`.

Run `python -m hdrqc.kernels.fit_coefficients`. Errors are weighted so that they count in PQ signal,
which is what the metrics see.
"""

import numpy as np
from numpy.polynomial import Chebyshev, Polynomial
from numpy.polynomial.chebyshev import chebvander

from hdrqc.color import pq
from hdrqc.color.arrays import Floats

DARKEST_LOG2 = -56
ROUNDS = 400


def minimax(x: Floats, y: Floats, weight: Floats, top: int, bottom: int = 0) -> tuple[Floats, Floats, float]:
    """The ratio of polynomials of these degrees with the least worst error, by Lawson's reweighting.

    Returns both sets of coefficients, highest power first, and that error.
    """
    domain = (x.min(), x.max())
    basis = chebvander(np.interp(x, domain, (-1, 1)), max(top, bottom))
    above, below = basis[:, : top + 1], basis[:, : bottom + 1]
    emphasis, denominator = np.ones_like(x), np.ones_like(x)
    fits = []
    for turn in range(ROUNDS):
        rows = np.hstack([above, -y[:, None] * below]) * (weight * emphasis**0.5 / abs(denominator))[:, None]
        norms = np.linalg.norm(rows, axis=0)
        solution = np.linalg.svd(rows / norms, full_matrices=False)[2][-1] / norms
        denominator = below @ solution[top + 1 :]
        error = abs(above @ solution[: top + 1] / denominator - y) * weight
        denominator /= abs(denominator).max()
        if (denominator > 0).all() or (denominator < 0).all():
            fits.append((float(error.max()), solution))
        if turn > 8:  # The denominator has to settle first.
            emphasis *= error / error.max() + 1e-3
            emphasis /= emphasis.max()
    worst, solution = min(fits, key=lambda fit: fit[0])
    p, q = (Chebyshev(c, domain).convert(kind=Polynomial).coef for c in np.split(solution, [top + 1]))
    return p[::-1] / q[0], q[::-1] / q[0], worst


def fit_log2() -> tuple[Floats, Floats, float]:
    m = np.linspace(1, 2, 2000)
    # The ends count most, so that one octave joins the next without a step.
    return minimax(m, np.log2(m) - (m - 1), np.where((m == 1) | (m == 2), 30.0, 1.0), 6)


def fit_exp2() -> tuple[Floats, Floats, float]:
    f = np.linspace(-0.5, 0.5, 2000)
    return minimax(f, (2**f - 1) / f, abs(f) / 2**f, 4)


def fit_pq_eotf() -> tuple[Floats, Floats, float]:
    s = np.linspace(0.0012, 1, 3000)
    root = (pq.eotf(s**2) / pq.PEAK) ** 0.25
    return minimax(s - 1, root, 1 / np.gradient(root, s**2), 5, 4)


def fit_pq_inverse() -> tuple[Floats, Floats, float]:
    t = np.linspace(DARKEST_LOG2, 0.05, 2000)
    root = pq.inverse_eotf(pq.PEAK * 2**t) ** 0.5
    return minimax(t, (root - 1) / t, 2 * root * abs(t), 4, 4)


def main() -> None:
    print('"""Written by `fit_coefficients.py`. Highest power first."""\n')
    eotf = fit_pq_eotf()
    zero = min(np.roots(eotf[0]), key=lambda root: abs(root + 1)).real + 1
    print(f"DARKEST_LOG2 = {DARKEST_LOG2}")
    print(f"PQ_BLACK = {zero**2:.6g}  # The signal at which the fitted light is zero.\n\n# fmt: off")
    for name, form, (p, q, worst) in (
        ("LOG2", "log2(m) = m - 1 + P(m), m from 1 to 2", fit_log2()),
        ("EXP2", "2^f = 1 + f P(f)", fit_exp2()),
        ("PQ_EOTF", "light^(1/4) = P(s - 1) / Q(s - 1), s = sqrt(signal)", eotf),
        ("PQ_INVERSE", "sqrt(signal) = 1 + t P(t) / Q(t), t = log2(light)", fit_pq_inverse()),
    ):
        print(f"# {form}; worst error {worst:.1e}")
        for part, values in (("P", p), ("Q", q))[: 2 if len(q) > 1 else 1]:
            print(f"{name}_{part} = (\n    {', '.join(f'{value:.9g}' for value in values)},\n)")


if __name__ == "__main__":
    main()
