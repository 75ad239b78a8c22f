"""Finding the cuts of a source, and keeping neighbouring shots' values near each other."""

from collections.abc import Sequence
from contextlib import closing
from itertools import pairwise

import numpy as np

from hdrqc.align.fingerprint import error, fingerprint
from hdrqc.media.source import Reading, Source
from hdrqc.media.video import Video
from hdrqc.tuning.master import Master, Piece
from hdrqc.tuning.samples import duration_of

_SHORTEST_SECONDS = 1.0
"""Each shot begins with a keyframe, which a shorter one would not earn back."""
_NEIGHBOURS = 6
_CUT_RATIO, _LEAST_CHANGE = 6.0, 400.0
"""A cut changes the fingerprint so many times as much as the frames around it, and at least so much."""


def find_shots(master: Master, threads: int) -> list[Piece]:
    times, changes, last = [], [], None
    with closing(Source(master.where, master.options, Reading(threads))) as source:
        for frame in Video("source", source):
            made = fingerprint(frame)
            times.append(frame.time)
            changes.append(error(made, last) if last else 0.0)
            last = made
    end, cuts = duration_of(times, master.rate), [0]
    for k in np.flatnonzero(np.array(changes) > _LEAST_CHANGE).tolist():
        around = changes[max(k - _NEIGHBOURS, 1) : k] + changes[k + 1 : k + 1 + _NEIGHBOURS]
        is_long = min(times[k] - times[cuts[-1]], end - times[k]) > _SHORTEST_SECONDS - 1e-3
        # A flash is two like changes close together, and so no cut. A lesser jolt nearby hides none.
        *_, usual, largest = sorted([0.0, 0.0, *around])
        if is_long and changes[k] > max(_CUT_RATIO * usual, 1.5 * largest):
            cuts.append(k)
    times.append(end)
    return [Piece(times[a], times[b] - times[a], range(a, b)) for a, b in pairwise([*cuts, len(changes)])]


def within_step(indexes: Sequence[int], most: int) -> list[int]:
    """The coarsest that are no coarser than these, with neighbours at most so far apart. Low is fine."""
    bounded = list(indexes)
    for order in (range(len(bounded)), range(len(bounded))[::-1]):
        for before, k in pairwise(order):
            bounded[k] = min(bounded[k], bounded[before] + most)
    return bounded
