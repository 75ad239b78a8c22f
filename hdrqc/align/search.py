"""Looking further and further ahead, until the pictures confirm a path."""

import math
from collections.abc import Callable
from contextlib import closing
from functools import partial
from itertools import islice

from hdrqc.align.correction import Correction
from hdrqc.align.costs import PRICES, Costs
from hdrqc.align.filler import Stills, is_same_still, read_stills
from hdrqc.align.fingerprint import Fingerprint, differ_widely
from hdrqc.align.horizon import Horizon
from hdrqc.align.path import Path, Sources
from hdrqc.align.timing import Timing

_FIRST_REACH, _CONFIRMING_SECONDS = 2.0, 1.0
"""Seconds that are read ahead at first, and that are needed beyond an edit to be sure of it."""
_REACH_GROWTH = 2  # Faster growth takes fewer rounds to a far offset, but decodes more beyond it.
_LIMIT_SLACK = 1e-3  # Lets an offset of exactly `max_offset` through, despite rounded timestamps.


class PathSearch:
    def __init__(
        self, timing: Timing, max_offset: float, skip_until: Callable[[float], float] | None
    ) -> None:
        """`skip_until` releases the reference's frames before a time, and returns that of the next.

        With it, both inputs are read on to the end of any stills that outlast `max_offset`.
        """
        self._timing, self._skip_until = timing, skip_until
        self._limit = max_offset * max(timing.ref.second, timing.dist.second) + _LIMIT_SLACK
        self._scanned_until = -math.inf
        self.correction = Correction()
        self.has_edit_ahead = False
        """Whether the frame after the last sources needs a search of its own."""
        self.is_one_still = False
        """Whether the whole reference has been seen to be one picture, which is then no leader."""

    def sources(self, usual_error: float | None, *, is_anchored: bool, is_in_a_break: bool) -> Sources:
        """Return the sources of the next distorted frames: of one at least."""

        def path_within(reach: float) -> Path:
            horizon = Horizon(self._timing, reach, self.correction, is_anchored=is_anchored)
            return Path(horizon, Costs(horizon, self._limit, is_in_a_break=is_in_a_break), usual_error)

        second = self._timing.ref.second
        furthest = self._limit + _CONFIRMING_SECONDS * second
        reach = min(_FIRST_REACH * second, furthest)
        while True:
            path = self._at_the_better_speed(partial(path_within, reach))
            horizon, decision = path.horizon, path.decide()
            has_more = horizon.ref_has_more or horizon.dist_has_more
            if decision.is_settled or reach >= furthest or not has_more:
                break
            reach = min(reach * _REACH_GROWTH, furthest)
        self.correction, self.has_edit_ahead = horizon.correction, decision.has_edit_ahead
        if not (is_anchored or horizon.ref_has_more or horizon.indexes[0]):
            self.is_one_still = all(is_same_still(one, horizon.refs[0]) for one in horizon.refs)
        is_open = has_more and not decision.is_settled
        is_partly_matched = is_open and 0 < decision.matched < len(decision.sources)
        is_lost = is_open and (
            path.matches_a_lone_leader or not (decision.matched or path.lands_on_programme)
        )
        if is_lost and (passed := self._pass_long_stills(is_anchored)) is not None:
            return passed or self.sources(usual_error, is_anchored=is_anchored, is_in_a_break=True)
        if is_partly_matched:
            self.has_edit_ahead = True
            return decision.sources[: decision.matched]
        # The last frames in sight were judged without those that follow them.
        is_cut_off = horizon.dist_has_more and len(decision.sources) == len(horizon.dists)
        return decision.sources[: (len(horizon.dists) + 1) // 2] if is_cut_off else decision.sources

    def _at_the_better_speed(self, find: Callable[[], Path]) -> Path:
        timing, path = self._timing, find()
        if timing.is_speed_open:
            timing.change_speed(now := timing.dist.near()[0].time)
            if (other := find()).cost + PRICES.drift < path.cost:
                return other
            timing.change_speed(now)
        return path

    def _where_programme_resumes(
        self, ref: Stills, dist: Stills
    ) -> tuple[Fingerprint | None, Fingerprint | None]:
        """Return each input's first frame after its stills. A scene that both have is none, however still."""
        if (one := ref.first_scene) and (other := dist.first_scene):
            is_far = abs(self._timing.on_reference(other.time) - one.time) > self._limit
            if is_far and not differ_widely(one, self.correction.of_distorted(other)):
                return one, other
        return ref.end, dist.end

    def _pass_long_stills(self, is_anchored: bool) -> Sources | None:
        """If one input has stills for far longer, pass over enough to bring the rest within the limit.

        Returns the sources of the distorted frames that are passed over, or None if nothing was done.
        """
        timing, head = self._timing, self._timing.dist.near()[0]
        if not self._skip_until or head.time < self._scanned_until:
            return None
        with closing(timing.ref.scan()) as refs, closing(timing.dist.scan()) as dists:
            stills = read_stills(islice(refs, int(is_anchored), None)), read_stills(dists)
        ref_end, dist_end = self._where_programme_resumes(*stills)
        self._scanned_until = dist_end.time if dist_end else math.inf
        if not (ref_end and dist_end):
            return None
        resumes = timing.on_reference(dist_end.time)
        excess = abs(resumes - ref_end.time) - self._limit / 2
        if excess < max(self._limit / 2, timing.ref.second):
            return None
        if resumes < ref_end.time:
            timing.anchor(self._skip_until(timing.on_reference(head.time) + excess), head.time)
            self._scanned_until = max(self._scanned_until, math.nextafter(head.time, math.inf))
            return []
        with closing(timing.ref.scan()) as refs:
            due = next((ref for ref in refs if ref.time > resumes - timing.lead), None)
        if due and not differ_widely(due, self.correction.of_distorted(dist_end)):
            return None  # It comes back on time, so this is an outage.
        count = round(excess / timing.dist_period)
        timing.anchor(timing.on_reference(head.time), head.time + count * timing.dist.period)
        return [None] * count
