"""PQ's two curves, which are most of the fast metrics' work: by tables, or with AVX-512 by pieces.

The first time that a machine with AVX-512 compiles them, it times both ways, and keeps the pieces only if
they are clearly faster. HDRQC_CURVES=tables or HDRQC_CURVES=pieces decides without that trial.
"""

import hashlib
import os
import timeit
from collections.abc import Callable, Sequence
from functools import cache, partial

import numpy as np

from hdrqc.color import pq
from hdrqc.color.arrays import Floats, Floats32
from hdrqc.errors import unknown
from hdrqc.kernels.cache import load, save
from hdrqc.kernels.curves import GENTLE, LANES, LEAST, STEEP, on_curve, tabulate
from hdrqc.kernels.jit import kernel
from hdrqc.kernels.pieces import Pieces
from hdrqc.kernels.scratch import aligned_zeros
from hdrqc.kernels.vector import CPU_FEATURES, HAS_AVX512, ArrayCursor, Vector, step

BLACK = pq.C1**pq.M2
"""The signal of no light, which is a little above zero."""
WAYS = "tables", "pieces"
_CHOSEN = os.environ.get("HDRQC_CURVES")
if _CHOSEN and _CHOSEN not in WAYS:
    raise unknown("HDRQC_CURVES", _CHOSEN, WAYS)
_CLEARLY_FASTER = 1.25
_MOST_ERROR = 1e-6
"""In PQ signal, on the way to light and back."""


def _light_of(signal: Floats) -> Floats:
    return pq.eotf(signal) / pq.PEAK + LEAST


def _signal_of(light: Floats) -> Floats:
    return pq.inverse_eotf(light * pq.PEAK)


_TO_LIGHT = Pieces(_light_of, flat_below=BLACK, shift=22, degree=5, squarings=2)
_TO_SIGNAL = Pieces(_signal_of, flat_below=2 * LEAST, shift=23, degree=6)


@cache
def signal_table() -> Floats32:
    """Return the table from light, as a fraction of 10,000 cd/m2, to PQ signal."""
    return tabulate(_signal_of, 2.0, GENTLE)


@cache
def light_table() -> Floats32:
    """Return the table from PQ signal to light, as a fraction of 10,000 cd/m2."""
    return tabulate(_light_of, 1.0, STEEP)


def _follow(
    pieces: Pieces, shift: int, rows: Sequence[ArrayCursor], table: ArrayCursor, way: str = ""
) -> list[Vector]:
    if (way or chosen_way()) == "tables":
        return [on_curve(row, table, shift) for row in rows]
    return pieces.of([row[0] for row in rows], lambda k: on_curve(rows[k], table, shift))


to_light = partial(_follow, _TO_LIGHT, STEEP)
to_signal = partial(_follow, _TO_SIGNAL, GENTLE)


def both_curves(way: str) -> Callable[[Floats32, Floats32, Floats32], None]:
    """Return a kernel that fills its last two arguments from signals: with their light, and its signal.

    All three have three channels of whole vectors.
    """

    @step(LANES)
    def there(signals: Sequence[ArrayCursor], table: ArrayCursor, lights: Sequence[ArrayCursor]) -> None:
        lights[0][0], lights[1][0], lights[2][0] = to_light(signals, table, way)

    @step(LANES)
    def back(lights: Sequence[ArrayCursor], table: ArrayCursor, signals: Sequence[ArrayCursor]) -> None:
        signals[0][0], signals[1][0], signals[2][0] = to_signal(lights, table, way)

    def both(first: Floats32, second: Floats32, signals: Floats32, light: Floats32, out: Floats32) -> None:
        given, lights = (signals[0], signals[1], signals[2]), (light[0], light[1], light[2])
        for x in range(0, signals.shape[1], LANES):
            there(x, given, first, lights)
        for x in range(0, signals.shape[1], LANES):
            back(x, lights, second, (out[0], out[1], out[2]))

    both.__name__ += f"_by_{way}"  # The cache tells kernels apart by name.
    return partial(kernel(both), light_table(), signal_table())


def faster_way() -> str:
    """Time both ways in turns, on a smooth row, which suits the tables. The pieces must also be right."""
    buffers, ways = aligned_zeros(3, 3, 500 * LANES), [*map(both_curves, WAYS)]
    signals, _, again = buffers
    signals[:] = np.linspace(0.3, 0.7, signals.shape[1])
    rounds = [[timeit.timeit(partial(way, *buffers), number=5) for way in ways] for _ in range(40)]
    by_tables, by_pieces = np.min(rounds, axis=0)
    signals[:] = np.geomspace(1e-6, 1, signals.size).reshape(signals.shape)
    ways[1](*buffers)
    is_right = abs(again - signals).max() < _MOST_ERROR
    return "pieces" if is_right and by_tables > _CLEARLY_FASTER * by_pieces else "tables"


@cache
def chosen_way() -> str:
    """Return the way that kernels are compiled with. A trial's outcome is kept beside them."""
    if _CHOSEN or not HAS_AVX512:
        return _CHOSEN or "tables"
    name = f"curves-{hashlib.sha256(CPU_FEATURES.encode()).hexdigest()[:32]}.txt"
    if (kept := load(name)) is None:
        save(name, kept := faster_way().encode())
    return kept.decode()
