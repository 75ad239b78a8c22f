"""Curves as 32 polynomial pieces, whose coefficients AVX-512 picks out of two registers by one permute.

As in the tables, a value's own leading bits choose its piece.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import reduce
from typing import Any

import numpy as np
from llvmlite import ir

from hdrqc.color.arrays import Floats
from hdrqc.kernels.curves import LANES
from hdrqc.kernels.vector import HAS_AVX512, Vector

_COUNT, _MANTISSA_BITS = 2 * LANES, 23
_FLOATS, _INTEGERS = ir.VectorType(ir.FloatType(), LANES), ir.VectorType(ir.IntType(32), LANES)


def _bits(value: float) -> int:
    return int(np.float32(value).view(np.int32))


_ONE = _bits(1)


def _each(integer: int) -> Any:
    return ir.Constant(_INTEGERS, integer)


def _picked(coefficients: list[float], pieces: Vector) -> Vector:
    emit = pieces.builder
    if not HAS_AVX512:  # Slow, but it lets any machine test the arithmetic.
        return Vector(emit, ir.Constant(ir.VectorType(ir.FloatType(), _COUNT), coefficients)).permuted(pieces)
    signature = ir.FunctionType(_FLOATS, [_FLOATS, _INTEGERS, _FLOATS])
    permute = emit.module.declare_intrinsic("llvm.x86.avx512.vpermi2var.ps.512", fnty=signature)
    low, high = (ir.Constant(_FLOATS, half) for half in (coefficients[:LANES], coefficients[LANES:]))
    return Vector(emit, emit.call(permute, [low, emit.bitcast(pieces.value, _INTEGERS), high]))


@dataclass(frozen=True)
class Pieces:
    """A curve up to 1. The lowest piece is its constant value at zero, which holds up to `flat_below`.

    The few values between that and the next piece are left to a table.
    """

    curve: Callable[[Floats], Floats]
    flat_below: float
    shift: int
    """How many of a float32's bits are left within a piece: 23 for one piece to the octave."""
    degree: int
    squarings: int = 0
    """The pieces follow a root of the curve, which is squared this many times."""

    @property
    def _second_starts(self) -> int:
        return _ONE - (_COUNT - 1 << self.shift)

    @property
    def _half_width(self) -> float:
        return 2.0 ** (self.shift - _MANTISSA_BITS - 1)

    def _coefficients(self) -> list[list[float]]:
        """Return the polynomials of the distance from each piece's middle, by falling power and by piece."""
        found, root, half = (
            np.zeros((self.degree + 1, _COUNT), np.float32),
            0.5**self.squarings,
            self._half_width,
        )
        first = self._second_starts >> self.shift
        found[-1, (first - 1) % _COUNT] = self.curve(np.zeros(1))[0] ** root
        for number in range(first, first + _COUNT - 1):
            low, high = (
                (np.array([number, number + 1], np.int32) << self.shift).view(np.float32).astype(float)
            )
            nodes = np.polynomial.chebyshev.chebpts1(self.degree + 1)
            values = self.curve((low + high + (high - low) * nodes) / 2) ** root
            found[:, number % _COUNT] = np.polyfit(half * nodes, values, self.degree)
        return list(found.tolist())

    def of(self, values: Vector, by_table: Callable[[], Vector]) -> Vector:
        """Return the curve of values that are above zero. Any over 1 count as 1."""
        emit = values.builder
        lowest, highest = np.array([self._second_starts - 1, _ONE - 1], np.int32).view(np.float32).tolist()
        bits = emit.bitcast(values.positive_clip(lowest, highest).value, _INTEGERS)
        pieces = Vector(emit, emit.bitcast(emit.lshr(bits, _each(self.shift)), _FLOATS))
        from_one = emit.or_(emit.and_(bits, _each((1 << self.shift) - 1)), _each(_ONE))
        distance = Vector(emit, emit.bitcast(from_one, _FLOATS)) - (1 + self._half_width)
        terms = (_picked(one, pieces) for one in self._coefficients())
        result = reduce(lambda higher, term: higher * distance + term, terms)
        for _ in range(self.squarings):
            result *= result
        return self._with_gap_filled(values, result, by_table)

    def _with_gap_filled(self, values: Vector, result: Vector, by_table: Callable[[], Vector]) -> Vector:
        emit, flat = values.builder, _bits(self.flat_below)
        above_flat = emit.sub(emit.bitcast(values.value, _INTEGERS), _each(flat))
        in_gap = emit.icmp_unsigned("<", above_flat, _each(self._second_starts - flat))
        mask, before = emit.bitcast(in_gap, ir.IntType(LANES)), emit.block
        with emit.if_then(emit.icmp_unsigned("!=", mask, mask.type(0)), likely=False):
            filled, after = emit.select(in_gap, by_table().value, result.value), emit.block
        either = emit.phi(_FLOATS)
        either.add_incoming(result.value, before)
        either.add_incoming(filled, after)
        return Vector(emit, either)
