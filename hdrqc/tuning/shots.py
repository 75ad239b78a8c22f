"""Splitting a source into shots, and keeping neighbouring shots' values near each other."""

from collections.abc import Sequence
from contextlib import closing
from itertools import pairwise

from hdrqc.align.fingerprint import fingerprint
from hdrqc.align.shots import CutFinder, lasting
from hdrqc.io.source import ReadOptions, Source
from hdrqc.tuning.master import Master, SourceSegment
from hdrqc.tuning.sample_encode import duration_of
from hdrqc.video.video import Video


def find_shots(master: Master, threads: int) -> list[SourceSegment]:
    """Decode the whole source, and return its shots, split at hard cuts."""
    times, cuts, finder = [], [], CutFinder()
    with closing(Source(master.where, master.options, ReadOptions(threads))) as source:
        for frame in Video("source", source):
            times.append(frame.time)
            cuts += [cut] if (cut := finder.push(fingerprint(frame), frame.time)) else []
    times.append(end := duration_of(times, master.rate))
    bounds = pairwise([0, *(cut.place for cut in lasting(cuts, end)), len(times) - 1])
    return [SourceSegment(times[a], times[b] - times[a], range(a, b)) for a, b in bounds]


def within_step(indexes: Sequence[int], most: int) -> list[int]:
    """Lower each index (a finer value) as little as makes neighbours differ by `most` or less."""
    bounded = list(indexes)
    for order in (range(len(bounded)), range(len(bounded))[::-1]):
        for before, k in pairwise(order):
            bounded[k] = min(bounded[k], bounded[before] + most)
    return bounded
