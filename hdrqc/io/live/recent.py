"""What is kept of one live feed: its continuous segments, for as long as any reader needs them."""

import math
from collections.abc import Hashable
from typing import NamedTuple

from hdrqc.io.live.cursor import Cursor, DecoderGroup
from hdrqc.io.live.segment import ContinuousSegment
from hdrqc.video.options import InputOptions


class Retention(NamedTuple):
    """What one reader asks of a receiver."""

    timeout: float
    seconds: float
    """For how long packets must be kept."""
    since: float = -math.inf
    """No packet from before this time is needed."""


class RecentVideo:
    """Frame numbers, and times near the monotonic clock's, run on across the segments."""

    def __init__(self) -> None:
        self.needs: dict[Hashable, Retention] = {}
        self._groups: list[DecoderGroup] = []
        self._latest: ContinuousSegment | None = None

    @property
    def frames(self) -> int:
        """How many frames have arrived."""
        return self._latest.end_index if self._latest else 0

    def _group_at(self, moment: float) -> DecoderGroup | None:
        usable = (one for one in self._groups if one.segment.first)
        reaching = (one for one in usable if moment <= one.segment.newest or not one.segment.has_ended)
        return next(reaching, None)

    def segment_at(self, moment: float) -> ContinuousSegment | None:
        """Return the segment that holds this time, or else the next."""
        group = self._group_at(moment)
        return group.segment if group else None

    def cursor(self, moment: float, options: InputOptions) -> Cursor | None:
        group = self._group_at(moment)
        return Cursor(group, moment, options) if group else None

    def time_before(self, seconds: float) -> float:
        """Return the time of the frame that arrived this long ago."""
        return self._latest.newest + self._latest.age(self._latest.newest) - seconds if self._latest else 0.0

    def _trim(self) -> None:
        needs = list(self.needs.values())
        since = min((max(self.time_before(need.seconds), need.since) for need in needs), default=-math.inf)
        kept = []
        for group in self._groups:
            if group.segment.has_ended and group.segment.newest < since:
                group.segment.discard()
            else:
                group.segment.forget_before(since)
                kept.append(group)
        self._groups = kept
