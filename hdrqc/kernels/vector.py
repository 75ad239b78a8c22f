"""Explicit vectors for the inner loops.

A function under `@step` is ordinary Python that runs once, when a kernel that calls it is compiled. Its
arithmetic on `Vector`s writes LLVM instructions, and its Python loops leave straight code behind. LLVM
splits a vector over whatever registers the machine has, and the parts run side by side, which hides
their latency. Unlike loops left to LLVM's vectoriser, a step cannot silently turn scalar.
"""

import inspect
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass, replace
from typing import Any, Union

import numba
import numpy as np
from llvmlite import binding, ir
from numba import types
from numba.extending import intrinsic

from hdrqc.kernels.numba_internals import array_fields, as_float32, check_index

Operand = Union["Vector", float]


def _cpu_features() -> str:
    """Return the features that Numba compiles for."""
    if numba.config.CPU_FEATURES is not None:
        return str(numba.config.CPU_FEATURES)
    try:
        return str(binding.get_host_cpu_features().flatten()) if numba.config.ENABLE_AVX else ""
    except RuntimeError:  # LLVM cannot tell on every system.
        return ""


CPU_FEATURES = _cpu_features()
HAS_AVX512 = "+avx512f" in CPU_FEATURES
NATIVE_LANES = 16 if HAS_AVX512 else 8
"""The float32 values in one register: the width for steps that need many registers."""

_FLOAT, _INT32, _INT64 = ir.FloatType(), ir.IntType(32), ir.IntType(64)
_FLAGS = ("contract", "nnan", "ninf", "nsz")


def _opaque(builder: Any, integer: Any) -> Any:
    """Return the same value, through an empty instruction that LLVM cannot see past."""
    return builder.asm(ir.FunctionType(integer.type, [integer.type]), "", "=r,0", [integer], False)


@dataclass(frozen=True)
class Vector:
    """Several float32 values."""

    builder: Any
    value: Any

    def _other(self, other: Operand) -> Any:
        return other.value if isinstance(other, Vector) else ir.Constant(self.value.type, float(other))

    def _apply(self, operation: str, left: Operand, right: Operand) -> "Vector":
        emit = getattr(self.builder, operation)
        return Vector(self.builder, emit(self._other(left), self._other(right), flags=_FLAGS))

    def __add__(self, other: Operand) -> "Vector":
        return self._apply("fadd", self, other)

    def __sub__(self, other: Operand) -> "Vector":
        return self._apply("fsub", self, other)

    def __mul__(self, other: Operand) -> "Vector":
        return self._apply("fmul", self, other)

    def __truediv__(self, other: Operand) -> "Vector":
        return self._apply("fdiv", self, other)

    __radd__, __rmul__ = __add__, __mul__

    def _call(self, name: str, *others: Operand) -> "Vector":
        kind, arguments = self.value.type, [self.value, *map(self._other, others)]
        signature = ir.FunctionType(kind, [kind] * len(arguments))
        function = self.builder.module.declare_intrinsic(f"llvm.{name}.v{kind.count}f32", fnty=signature)
        return Vector(self.builder, self.builder.call(function, arguments, fastmath=_FLAGS))

    def at_least(self, low: Operand) -> "Vector":
        return self._call("maxnum", low)

    def at_most(self, high: Operand) -> "Vector":
        return self._call("minnum", high)

    def clip(self, low: Operand, high: Operand) -> "Vector":
        return self.at_least(low).at_most(high)

    def positive_clip(self, low: Operand, high: Operand) -> "Vector":
        """As `clip`, for limits above zero. Comparing bits as integers leaves the multipliers free."""
        emit, integers = self.builder, ir.VectorType(_INT32, self.value.type.count)
        value = emit.bitcast(self.value, integers)
        for order, limit in ((">", low), ("<", high)):
            bits = emit.bitcast(self._other(limit), integers)
            value = emit.select(emit.icmp_signed(order, value, bits), value, bits)
        return Vector(emit, emit.bitcast(value, self.value.type))

    def choose_from(self, threshold: "Vector", at_or_above: "Vector", below: "Vector") -> "Vector":
        """Return the lanes of one vector where this one reaches the threshold, and elsewhere of the other."""
        reaches = self.builder.fcmp_ordered(">=", self.value, threshold.value)
        return Vector(self.builder, self.builder.select(reaches, at_or_above.value, below.value))

    def sqrt(self) -> "Vector":
        return self._call("sqrt")

    def __abs__(self) -> "Vector":
        return self._call("fabs")

    def __rtruediv__(self, other: Operand) -> "Vector":
        return self._apply("fdiv", other, self)

    def _polynomial(self, curve: Callable[[Any], Any], degree: int, low: float, high: float) -> "Vector":
        """Return the curve of these values, by a polynomial that fits it from `low` to `high`."""
        fitted = np.polynomial.Chebyshev.interpolate(curve, degree, (low, high))
        *lower, second, first = (
            float(one.real) for one in fitted.convert(kind=np.polynomial.Polynomial).coef
        )
        result: Vector = self * first + second
        for coefficient in reversed(lower):
            result = result * self + coefficient
        return result

    def power(self, exponent: Operand) -> "Vector":
        """Raise values above zero to a power, within 0.002%. The result must fit in a float32."""
        emit, floats = self.builder, self.value.type
        integers = ir.VectorType(_INT32, floats.count)
        bits, mantissa_bits = emit.bitcast(self.value, integers), ir.Constant(integers, 23)
        lowest = ir.Constant(integers, int(np.float32(0.75).view(np.int32)))
        octaves = emit.ashr(emit.sub(bits, lowest), mantissa_bits)
        rest = Vector(emit, emit.bitcast(emit.sub(bits, emit.shl(octaves, mantissa_bits)), floats))
        logarithm = (rest - 1)._polynomial(lambda x: np.log2(1 + x), 6, -0.25, 0.5)
        logarithm = (logarithm + Vector(emit, emit.sitofp(octaves, floats))) * exponent
        whole = logarithm._call("rint")
        fraction = emit.bitcast((logarithm - whole)._polynomial(np.exp2, 4, -0.5, 0.5).value, integers)
        scaled = emit.add(fraction, emit.shl(emit.fptosi(whole.value, integers), mantissa_bits))
        return Vector(emit, emit.bitcast(scaled, floats))

    def pick(self, other: "Vector", lanes: Iterable[int]) -> "Vector":
        """Return a vector of these lanes, which are numbered through this vector and on through `other`."""
        order = list(lanes)
        mask = ir.Constant(ir.VectorType(_INT32, len(order)), order)
        return Vector(self.builder, self.builder.shuffle_vector(self.value, other.value, mask))

    def permuted(self, places: "Vector") -> "Vector":
        """Return the lanes whose numbers, modulo this vector's length, are the bits of `places`."""
        emit, count = self.builder, places.value.type.count
        integers = ir.VectorType(_INT32, count)
        numbers = emit.bitcast(places.value, integers)
        numbers = emit.and_(numbers, ir.Constant(integers, self.value.type.count - 1))
        result = ir.Constant(places.value.type, None)
        for lane in map(_INT32, range(count)):  # LLVM makes one permute of this where the machine has one.
            result = emit.insert_element(
                result, emit.extract_element(self.value, emit.extract_element(numbers, lane)), lane
            )
        return Vector(emit, result)


@dataclass(frozen=True)
class ArrayCursor:
    """An array from the step's position on. `span[k]` is the vector that starts k values later."""

    context: Any
    builder: Any
    data: Any
    size: Any
    element: Any
    start: Any
    lanes: int

    def _address(self, offset: int, *, check: bool = True) -> Any:
        first = self.builder.add(self.start, _INT64(offset))
        if check:
            for index in (first, self.builder.add(first, _INT64(self.lanes - 1))):
                check_index(self.context, self.builder, index, self.size)
        address = self.builder.gep(self.data, [first])
        return self.builder.bitcast(address, ir.VectorType(self.element, self.lanes).as_pointer())

    def __getitem__(self, offset: int) -> Vector:
        loaded = self.builder.load(self._address(offset), align=1)
        if self.element != _FLOAT:
            loaded = self.builder.uitofp(loaded, ir.VectorType(_FLOAT, self.lanes))
        return Vector(self.builder, loaded)

    def narrowed(self, lanes: int) -> "ArrayCursor":
        return replace(self, lanes=lanes)

    def lines(self, one: "ArrayCursor", next_line: "ArrayCursor") -> Iterator["ArrayCursor"]:
        """Yield this place in this line and in each line below, which lie as far apart as the two given."""
        pitch, line = self.builder.sub(next_line.start, one.start), self
        while True:
            yield line
            # Or LLVM would keep a pointer to every line, on the stack.
            line = replace(line, start=_opaque(self.builder, self.builder.add(line.start, pitch)))

    def __setitem__(self, offset: int, vector: Vector) -> None:
        """Store a vector. For uint16 its values are rounded down, and must fit."""
        if self.element == _FLOAT:
            self.builder.store(vector.value, self._address(offset), align=4)
        else:
            whole = self.builder.fptoui(vector.value, ir.VectorType(self.element, self.lanes))
            self.builder.store(whole, self._address(offset), align=2)

    def pairs_from(self, table: "ArrayCursor", shift: int) -> tuple[Vector, Vector]:
        """Look up, for each value here, the pair of numbers in `table` whose index is its bits >> `shift`.

        Plain loads took 6.8 cycles for eight; gathers took 12, and indexes moved from vector registers 7.
        """
        emit, lanes = self.builder, self.lanes
        words = emit.bitcast(self._address(0), _INT64.as_pointer())
        count = _opaque(emit, _INT32(shift))  # A shift by a register needs no copy of its operand.
        indexes = []
        for k in range(lanes // 2):  # Loads are the bottleneck, so each fetches the bits of two values.
            word = emit.load(emit.gep(words, [_INT64(k)]), align=4)
            word = _opaque(emit, word)  # Or LLVM would split the load again.
            low = emit.zext(emit.lshr(emit.trunc(word, _INT32), count), _INT64)
            indexes += [low, emit.lshr(word, _INT64(32 + shift))]
        pairs = emit.bitcast(table.data, ir.DoubleType().as_pointer())
        halves = []
        for half in (0, 2):  # In the order that lets one in-lane shuffle sort them out.
            loaded = ir.Constant(ir.VectorType(ir.DoubleType(), lanes // 2), None)
            for slot, lane in enumerate(group + half + k for group in range(0, lanes, 4) for k in (0, 1)):
                index = indexes[lane]
                check_index(self.context, emit, emit.shl(index, _INT64(1)), table.size)
                pair = emit.load(emit.gep(pairs, [index]), align=4)
                loaded = emit.insert_element(loaded, pair, _INT32(slot))
            halves.append(Vector(emit, emit.bitcast(loaded, ir.VectorType(_FLOAT, lanes))))
        order = [group + k for group in range(0, lanes, 4) for k in (0, 2, lanes, lanes + 2)]
        return halves[0].pick(halves[1], order), halves[0].pick(halves[1], (k + 1 for k in order))

    def prefetch(self, offset: int) -> None:
        """Ask for a cache line ahead of its use. It may lie outside the array."""
        address = self.builder.bitcast(self._address(offset, check=False), ir.IntType(8).as_pointer())
        signature = ir.FunctionType(ir.VoidType(), [address.type, _INT32, _INT32, _INT32])
        function = self.builder.module.declare_intrinsic("llvm.prefetch.p0", fnty=signature)
        self.builder.call(function, [address, _INT32(0), _INT32(2), _INT32(1)])


def _align_stack(builder: Any) -> None:
    """Align the stack frame to a cache line, so that no spilled register straddles two."""
    with builder.goto_entry_block():
        slot = builder.alloca(_INT64)
        slot.align = 64
        builder.asm(ir.FunctionType(ir.VoidType(), [slot.type]), "", "r", [slot], True)


def step(lanes: int) -> Callable[[Callable[..., None]], Callable[..., None]]:
    """Make a function of cursors and `Vector`s callable from kernels, with a position as first argument.

    For a span, a kernel passes a contiguous array, or that and an offset into it: float32, or uint16 to be
    read as float32. For a vector it passes a number. Tuples of arrays, or of numbers, arrive as lists.
    """

    def convert(context: Any, builder: Any, start: Any, kind: Any, value: Any) -> Any:
        if isinstance(kind, types.BaseTuple):
            parts = [builder.extract_value(value, k) for k in range(len(kind))]
            if len(kind) == 2 and isinstance(kind[1], types.Integer) and isinstance(kind[0], types.Array):
                return convert(context, builder, builder.add(start, parts[1]), kind[0], parts[0])
            return [convert(context, builder, start, *part) for part in zip(kind, parts, strict=True)]
        if isinstance(kind, types.Array):
            assert kind.dtype in (types.float32, types.uint16)
            assert kind.layout == "C"
            element = _FLOAT if kind.dtype == types.float32 else ir.IntType(16)
            data, size = array_fields(context, builder, kind, value)
            return ArrayCursor(context, builder, data, size, element, start, lanes)
        one = as_float32(context, builder, kind, value)
        first = builder.insert_element(ir.Constant(ir.VectorType(_FLOAT, lanes), None), one, _INT32(0))
        to_every_lane = ir.Constant(ir.VectorType(_INT32, lanes), None)
        return Vector(builder, builder.shuffle_vector(first, first, to_every_lane))

    def decorate(function: Callable[..., None]) -> Callable[..., None]:
        def emit(context: Any, builder: Any, signature: Any, values: Any) -> None:
            _align_stack(builder)
            pairs = zip(signature.args[1:], values[1:], strict=True)
            function(*(convert(context, builder, values[0], kind, value) for kind, value in pairs))

        def declare(typing_context: Any, position: Any, *kinds: Any) -> Any:
            return types.none(types.int64, *kinds), emit

        names = ("typing_context", "position", *inspect.signature(function).parameters)
        parameters = [inspect.Parameter(name, inspect.Parameter.POSITIONAL_OR_KEYWORD) for name in names]
        declare.__signature__ = inspect.Signature(parameters)  # type: ignore[attr-defined]
        return intrinsic(declare)  # type: ignore[no-any-return]

    return decorate
