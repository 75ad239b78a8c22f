"""Curves as 32 polynomial pieces, whose coefficients AVX-512 picks out of two registers by one permute.

As in the tables, a value's own leading bits choose its piece.
"""

from collections.abc import Callable, Sequence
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
    """A curve up to 1. The highest piece starts there, and is constant.

    It is constant up to `flat_below`. The few values between that and the lowest piece are left to a table.
    """

    curve: Callable[[Floats], Floats]
    flat_below: float
    shift: int
    """How many of a float32's bits are left within a piece: 23 for one piece to the octave."""
    degree: int
    squarings: int = 0
    """The pieces follow a root of the curve, which is squared this many times."""

    @property
    def _lowest(self) -> int:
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
        first = self._lowest >> self.shift
        found[-1, (first - 1) % _COUNT] = self.curve(np.ones(1))[0] ** root
        for number in range(first, first + _COUNT - 1):
            low, high = (
                (np.array([number, number + 1], np.int32) << self.shift).view(np.float32).astype(float)
            )
            nodes = np.polynomial.chebyshev.chebpts1(self.degree + 1)
            values = self.curve((low + high + (high - low) * nodes) / 2) ** root
            found[:, number % _COUNT] = np.polyfit(half * nodes, values, self.degree)
        return list(found.tolist())

    def of(self, several: Sequence[Vector], by_table: Callable[[int], Vector]) -> list[Vector]:
        """Return the curve of several vectors, whose values lie above zero and within the pieces.

        They take each step together, or each would wait for its own last result.
        """
        emit = several[0].builder
        bits = [emit.bitcast(values.value, _INTEGERS) for values in several]
        pieces = [Vector(emit, emit.bitcast(emit.lshr(one, _each(self.shift)), _FLOATS)) for one in bits]
        from_one = [emit.or_(emit.and_(one, _each((1 << self.shift) - 1)), _each(_ONE)) for one in bits]
        distances = [Vector(emit, emit.bitcast(one, _FLOATS)) - (1 + self._half_width) for one in from_one]
        highest, *lower = self._coefficients()
        results = [_picked(highest, piece) for piece in pieces]
        for terms in lower:
            results = [a * b + _picked(terms, c) for a, b, c in zip(results, distances, pieces, strict=True)]
        for _ in range(self.squarings):
            results = [result * result for result in results]
        least = reduce(lambda a, b: emit.select(emit.icmp_signed("<", a, b), a, b), bits)
        is_under = emit.icmp_signed("<", least, _each(self._lowest))
        return _if_any(is_under, results, lambda: self._under_pieces(bits, results, by_table))

    def _under_pieces(
        self, bits: list[Any], results: list[Vector], by_table: Callable[[int], Vector]
    ) -> list[Vector]:
        """Return the results with those of values under the lowest piece put right."""
        emit, flat = results[0].builder, _bits(self.flat_below)
        at_zero = ir.Constant(_FLOATS, float(np.float32(self.curve(np.zeros(1))[0])))

        def mended(k: int) -> Vector:
            is_flat = emit.icmp_signed("<", bits[k], _each(flat))
            result = Vector(emit, emit.select(is_flat, at_zero, results[k].value))
            in_gap = emit.icmp_unsigned("<", emit.sub(bits[k], _each(flat)), _each(self._lowest - flat))
            return _if_any(
                in_gap, [result], lambda: [Vector(emit, emit.select(in_gap, by_table(k).value, result.value))]
            )[0]

        return [mended(k) for k in range(len(bits))]


def _if_any(lanes: Any, usual: list[Vector], otherwise: Callable[[], list[Vector]]) -> list[Vector]:
    """Return the `usual` vectors, unless any of the lanes is true, which should be rare."""
    emit = usual[0].builder
    mask, before = emit.bitcast(lanes, ir.IntType(LANES)), emit.block
    with emit.if_then(emit.icmp_unsigned("!=", mask, mask.type(0)), likely=False):
        others, after = otherwise(), emit.block
    merged = [emit.phi(_FLOATS) for _ in usual]
    for either, one, other in zip(merged, usual, others, strict=True):
        either.add_incoming(one.value, before)
        either.add_incoming(other.value, after)
    return [Vector(emit, either) for either in merged]
