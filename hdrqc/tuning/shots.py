"""Finding the cuts of a source, and keeping neighbouring shots' values near each other."""

from collections.abc import Sequence
from contextlib import closing
from itertools import pairwise

import numpy as np

from hdrqc.align.fingerprint import error, fingerprint
from hdrqc.io.source import ReadOptions, Source
from hdrqc.tuning.master import Master, SourceSegment
from hdrqc.tuning.sample_encode import duration_of
from hdrqc.video.video import Video

_SHORTEST_SECONDS = 1.0
"""Each shot begins with a keyframe, which a shorter one would not earn back."""
_NEIGHBOURS = 6  # Frames on each side, whose changes show how much the picture usually moves.
_LEAST_CHANGE = 400.0  # Mean squared change of the fingerprint: 20 codes RMS of 10-bit PQ.
_CUT_RATIO, _PEAK_RATIO = 6.0, 1.5
"""A cut exceeds its neighbours' second largest and largest change by these. Lower finds more false cuts."""


def find_shots(master: Master, threads: int) -> list[SourceSegment]:
    """Decode the whole source, and return its shots, split at hard cuts."""
    times, changes, last = [], [], None
    with closing(Source(master.where, master.options, ReadOptions(threads))) as source:
        for frame in Video("source", source):
            made = fingerprint(frame)
            times.append(frame.time)
            changes.append(error(made, last) if last else 0.0)
            last = made
    end, cuts = duration_of(times, master.rate), [0]
    for k in np.flatnonzero(np.array(changes) > _LEAST_CHANGE).tolist():
        around = changes[max(k - _NEIGHBOURS, 1) : k] + changes[k + 1 : k + 1 + _NEIGHBOURS]
        is_long = min(times[k] - times[cuts[-1]], end - times[k]) > _SHORTEST_SECONDS - 1e-3
        # A flash is two similar changes close together, and no cut. One smaller change nearby is allowed.
        *_, usual, largest = sorted([0.0, 0.0, *around])
        if is_long and changes[k] > max(_CUT_RATIO * usual, _PEAK_RATIO * largest):
            cuts.append(k)
    times.append(end)
    bounds = pairwise([*cuts, len(changes)])
    return [SourceSegment(times[a], times[b] - times[a], range(a, b)) for a, b in bounds]


def within_step(indexes: Sequence[int], most: int) -> list[int]:
    """Lower each index (a finer value) as little as makes neighbours differ by `most` or less."""
    bounded = list(indexes)
    for order in (range(len(bounded)), range(len(bounded))[::-1]):
        for before, k in pairwise(order):
            bounded[k] = min(bounded[k], bounded[before] + most)
    return bounded
