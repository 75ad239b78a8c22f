"""Transfer curves on vectors, as polynomials: there is no vector `pow`, `exp` or `log`.

Light is a fraction of 10,000 cd/m2 throughout.
"""

import math

from hdrqc.color import hlg, sdr
from hdrqc.kernels import coefficients
from hdrqc.kernels.vector import Operand, Vector

DARKEST = 2.0**coefficients.DARKEST_LOG2


def log2(x: Vector) -> Vector:
    """For values of at least DARKEST."""
    mantissa, bits = x.split()
    return bits * 2.0**-23 + mantissa.polynomial(coefficients.LOG2_P)


def exp2(x: Vector) -> Vector:
    whole = x.rint()
    return (x - whole).polynomial((*coefficients.EXP2_P, 1)).ldexp(whole)


def power(x: Vector, exponent: Operand) -> Vector:
    """For exponents within [-1, 1]."""
    return exp2(log2(x.at_least(DARKEST)) * exponent)


def pq_to_light(signal: Vector) -> Vector:
    """For signals from PQ_BLACK to 1."""
    s = signal.sqrt() - 1
    root = s.polynomial(coefficients.PQ_EOTF_P) / s.polynomial(coefficients.PQ_EOTF_Q)
    square = root * root
    return square * square


def log2_to_pq(t: Vector) -> Vector:
    root = 1 + t * (t.polynomial(coefficients.PQ_INVERSE_P) / t.polynomial(coefficients.PQ_INVERSE_Q))
    return root * root


def hlg_to_scene_light(signal: Vector) -> Vector:
    bright = (exp2((signal - hlg.C) * (1 / (hlg.A * math.log(2)))) + hlg.B) * (1 / 12)
    return signal.choose("<=", 0.5, signal * signal * (1 / 3), bright)


def sdr_to_relative_light(signal: Vector) -> Vector:
    return signal * signal * power(signal, sdr.GAMMA - 2)
