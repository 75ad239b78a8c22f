"""Transfer curves in float32, in forms that vectorise, which `pow`, `exp` and `log` do not.

Light is a fraction of 10,000 cd/m2 throughout.
"""

import math
from collections.abc import Callable
from typing import Any, cast

import numpy as np
from numba import types
from numba.extending import intrinsic
from numpy import float32 as f32
from numpy import int32 as i32

from hdrqc.color import hlg, sdr
from hdrqc.color.arrays import Floats32
from hdrqc.kernels import coefficients
from hdrqc.kernels.jit import helper, inline


def _polynomial(terms: tuple[float, ...]) -> Callable[[f32], f32]:
    """Horner's rule, written out: LLVM leaves a loop over the terms rolled, and then does not vectorise."""

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        total, *rest = (context.get_constant(types.float32, term) for term in terms)
        for term in rest:
            total = builder.fadd(builder.fmul(total, args[0], flags=["contract"]), term, flags=["contract"])
        return total

    def evaluate(typing_context: Any, x: Any) -> Any:
        return types.float32(types.float32), emit

    return cast(Callable[[f32], f32], intrinsic(evaluate))


_log2_p = _polynomial(coefficients.LOG2_P)
_exp2_p = _polynomial(coefficients.EXP2_P)
_eotf_p, _eotf_q = _polynomial(coefficients.PQ_EOTF_P), _polynomial(coefficients.PQ_EOTF_Q)
_inverse_p, _inverse_q = _polynomial(coefficients.PQ_INVERSE_P), _polynomial(coefficients.PQ_INVERSE_Q)

DARKEST = f32(2.0**coefficients.DARKEST_LOG2)
_SQRT_HALF_BITS = int(f32(0.5**0.5).view(i32))
_HLG_SLOPE = f32(1 / (hlg.A * math.log(2)))


@inline
def clip(value: Any, low: Any, high: Any) -> Any:
    return min(max(value, low), high)


@inline
def _log2(x: f32) -> f32:
    """The exponent bits, plus a polynomial of the mantissa taken between sqrt(1/2) and sqrt(2)."""
    shifted = i32(f32(x).view(i32) - _SQRT_HALF_BITS)
    f = i32((shifted & 0x7FFFFF) + _SQRT_HALF_BITS).view(f32) - f32(1)
    return f32(i32(shifted >> 23)) + f * _log2_p(f)


@inline
def _exp2(x: f32) -> f32:
    whole = np.rint(x)
    f = x - whole
    return f32((f32(1) + f * _exp2_p(f)) * i32((i32(whole) + 127) << 23).view(f32))


@inline
def power(x: f32, exponent: f32) -> f32:
    """For exponents within [-1, 1]."""
    return _exp2(exponent * _log2(max(x, DARKEST)))


@helper
def pq_to_light(row: Floats32) -> None:
    for x in range(row.size):
        s = np.sqrt(row[x]) - f32(1)
        root = max(_eotf_p(s) / _eotf_q(s), f32(0))
        square = root * root
        row[x] = square * square


@helper
def light_to_pq(row: Floats32) -> None:
    # Two short loops keep more samples in flight than one long chain does.
    for x in range(row.size):
        row[x] = _log2(max(row[x], DARKEST))
    for x in range(row.size):
        t = row[x]
        root = f32(1) + t * _inverse_p(t) / _inverse_q(t)
        row[x] = root * root


@helper
def hlg_to_scene_light(row: Floats32) -> None:
    for x in range(row.size):
        signal = row[x]
        bright = (_exp2((signal - f32(hlg.C)) * _HLG_SLOPE) + f32(hlg.B)) * f32(1 / 12)
        row[x] = signal * signal * f32(1 / 3) if signal <= f32(0.5) else bright


@helper
def sdr_to_relative_light(row: Floats32) -> None:
    for x in range(row.size):
        row[x] = row[x] * row[x] * power(row[x], f32(sdr.GAMMA - 2))
