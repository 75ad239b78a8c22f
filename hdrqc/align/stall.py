"""Placing a stall that lies within a longer run of unchanged frames.

An encoder that skips small changes hides where a stall begins. The path counts the evidence of such a run
only once, and so may put the stall anywhere in it.
"""

import numpy as np
from numpy.typing import NDArray

from hdrqc.align.fingerprint import COPY_RATIO, error
from hdrqc.align.horizon import Horizon
from hdrqc.kernels.path import MATCH, REPEAT


def place_first_stall(horizon: Horizon, columns: NDArray[np.int64], states: NDArray[np.int64]) -> None:
    """Edit a path so that its first stall begins where it fits best, among the unchanged frames before it."""
    start = int(np.argmax(states != MATCH))
    stop = start + int(np.argmax(states[start:] == MATCH))
    if not (0 < start < stop and columns[stop] == columns[start] + 1):
        return
    dists, misfit = horizon.dists, horizon.errors[start - 1, columns[start - 1]]
    if error(dists[start - 1], dists[stop - 1]) > misfit:
        return  # These are other pictures.
    first = start
    while first and COPY_RATIO * error(dists[first - 1], dists[start]) < misfit:
        first -= 1
    if COPY_RATIO * horizon.changes[first] >= misfit:
        first += 1  # The frame that changed shows a new source.
    columns_before = np.append(0, columns[:start])

    def with_stall_at(row: int) -> NDArray[np.int64]:
        return np.concatenate([columns[:row], np.full(stop - start, columns_before[row]), columns[row:start]])

    def cost(row: int) -> float:
        return float(np.log(horizon.errors[np.arange(stop), with_stall_at(row)]).sum())

    if (row := min(range(start, first - 1, -1), key=cost, default=start)) < start:
        columns[:stop] = with_stall_at(row)
        states[row:stop] = MATCH
        states[row : row + stop - start] = REPEAT
