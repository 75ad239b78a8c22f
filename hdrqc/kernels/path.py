"""The cheapest path through a matrix with distorted frames as rows, and reference frames as columns."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from hdrqc.color.arrays import Floats, Floats32
from hdrqc.kernels.jit import helper, kernel

MATCH, REPEAT, INSERT = range(3)
"""What a row can be: a match, its column shown for too long, or a picture that no column explains.

A node of the path is 3 x its column + one of these.
"""
_SHORT_DROP = 4  # Drops up to this many frames pay for each, so that near ones are not merged into one.
_NEVER = 1e30


class Prices(NamedTuple):
    edit: float
    """For beginning a drop, a run of repeats or an insertion."""
    dropped_frame: float
    longest_drop: float
    """The most that a drop pays for the columns that it passes over."""
    drift: float
    """For taking the next frame when the timestamps do not."""
    resuming: float
    """For being on time before and after repeats or an insertion, which were then a freeze or an outage."""
    going_on: float
    """For going on after an insertion from where it began."""


class Lattice(NamedTuple):
    """Column 0 is where the path comes from: the frame paired last, or a place before the first frame."""

    match_costs: Floats32
    repeat_costs: Floats
    """What each row pays as a repeat, on top of its match."""
    insert_costs: Floats
    skip_costs: Floats
    """What a drop pays for passing over all the columns before each."""
    ref_indexes: NDArray[np.int64]
    starts: Floats
    ends: Floats
    """The times between which each column is on time."""
    ref_times: Floats
    dist_times: Floats
    """On the reference's clock."""
    is_anchored: bool
    has_more_columns: bool


@helper
def _cheapest_step(
    lattice: Lattice, prices: Prices, totals: Floats, shifts: Floats, i: int, j: int
) -> tuple[float, int, float]:
    """Return the least total for matching row `i` to column `j` from a near one, its node and shift."""
    time, indexes = lattice.dist_times[i], lattice.ref_indexes
    elapsed = time - lattice.dist_times[max(i - 1, 0)]
    best, best_node, best_shift = _NEVER, 0, 0.0
    for k in range(j, -1, -1):
        step = indexes[j] - indexes[k]
        if step > _SHORT_DROP and k and lattice.starts[j] - lattice.ends[k] > elapsed:
            break
        for node in range(3 * k, 3 * k + 3):
            is_match, shift = node % 3 == MATCH, shifts[node]
            if is_match and lattice.starts[j] < time + shift < lattice.ends[j]:
                price = 0.0
            elif step == 0 and not (lattice.has_more_columns and j == indexes.size - 1):
                continue
            else:
                price = prices.edit + min(step - 1, _SHORT_DROP) * prices.dropped_frame
                if step <= 1:
                    price = step * (prices.drift if is_match else prices.going_on * (node % 3 == INSERT))
                elif step > _SHORT_DROP:
                    continue
                shift = lattice.ref_times[j] - time
            if totals[node] + price < best:
                best, best_node, best_shift = totals[node] + price, node, shift
    return best, best_node, best_shift


@kernel
def _viterbi(
    lattice: Lattice, prices: Prices, scratch: Floats, came_from: NDArray[np.uint16], path: NDArray[np.int64]
) -> float:
    """`scratch` holds each node's total, and its shift, for the last row and this one in turn."""
    rows, columns = lattice.match_costs.shape
    skips, long_drop = lattice.skip_costs, prices.edit + _SHORT_DROP * prices.dropped_frame
    slack = lattice.ends[-1] - lattice.starts[-1]  # A path within this shift has kept to the timestamps.
    for node in range(3 * columns):
        scratch[1, node], scratch[3, node] = _NEVER, 0
    scratch[1, MATCH if lattice.is_anchored else INSERT] = 0
    for i in range(rows):
        before, shifts_before = scratch[1 - i % 2], scratch[3 - i % 2]
        totals, shifts, time = scratch[i % 2], scratch[2 + i % 2], lattice.dist_times[i]
        # The best nodes so far from which to drop a little, much or only stills, and to come back on time.
        near, near_node, far, far_node, waiting, waiting_node = _NEVER, 0, _NEVER, 0, _NEVER, 0
        still, still_node = _NEVER, 0
        for j in range(columns):
            best, best_node, shift = _cheapest_step(lattice, prices, before, shifts_before, i, j)
            if still + prices.edit < best:
                best, best_node, shift = still + prices.edit, still_node, lattice.ref_times[j] - time
            if min(near + skips[j], far) + long_drop < best:
                best_node = near_node if near + skips[j] < far else far_node
                best, shift = min(near + skips[j], far) + long_drop, lattice.ref_times[j] - time
            still = still if skips[j + 1] == skips[j] else _NEVER
            for node in range(3 * j, 3 * j + 3):
                if before[node] <= still:
                    still, still_node = before[node], node
                if before[node] - skips[j + 1] <= near:
                    near, near_node = before[node] - skips[j + 1], node
                if before[node] + prices.longest_drop <= far:
                    far, far_node = before[node] + prices.longest_drop, node
                if node % 3 != MATCH and before[node] < waiting and abs(shifts_before[node]) < slack:
                    waiting, waiting_node = before[node], node
            if lattice.starts[j] < time < lattice.ends[j] and waiting + prices.resuming < best:
                best, best_node, shift = waiting + prices.resuming, waiting_node, 0.0
            node = 3 * j
            totals[node], came_from[i, node], shifts[node] = (
                best + lattice.match_costs[i, j],
                best_node,
                shift,
            )
            for node in range(3 * j + 1, 3 * j + 3):
                best, best_node = before[node], node
                for other in range(3 * j, 3 * j + 3):
                    if before[other] + prices.edit < best:
                        best, best_node = before[other] + prices.edit, other
                cost = lattice.insert_costs[i]
                if node % 3 == REPEAT:
                    cost = lattice.match_costs[i, j] + lattice.repeat_costs[i]
                totals[node], came_from[i, node], shifts[node] = (
                    best + cost,
                    best_node,
                    shifts_before[best_node],
                )
    totals, best_node = scratch[(rows - 1) % 2], 0
    for node in range(3 * columns):
        best_node = node if totals[node] < totals[best_node] else best_node
    total = float(totals[best_node])
    for i in range(rows - 1, -1, -1):
        path[i] = best_node
        best_node = int(came_from[i, best_node])
    return total


def cheapest_path(lattice: Lattice, prices: Prices) -> tuple[NDArray[np.int64], float]:
    """Return each row's node and the path's cost, by Viterbi's algorithm.

    Each node remembers the shift of the timestamps that its path has had since its last edit, and steps
    that are on time at that shift are free. So a change of frame rate is no edit.
    """
    rows, nodes = len(lattice.match_costs), 3 * len(lattice.starts)
    path = np.empty(rows, np.int64)
    return path, _viterbi(lattice, prices, np.empty((4, nodes)), np.empty((rows, nodes), np.uint16), path)
