"""What one pair of frames says about the causes. It is plain data, and holds no picture."""

import math
from dataclasses import dataclass, field
from typing import Any, NamedTuple

from hdrqc.video.options import Crop

_SAME_SHIFT_PIXELS, _SAME_SHIFT_SHARE = 0.35, 0.15
"""Two estimates of one shift differ by no more than this many pixels, or this share of its length."""
_SAME_CHROMA_SHIFT_SHARE = 0.6
"""Chroma is measured less finely."""

SHIFTS = "picture_shifted", "chroma_shifted"
Options = tuple[tuple[str, str], ...]
"""Options of `compare` with their values, as in (("dist_range", "full"),)."""


class Shift(NamedTuple):
    """In the reference's pixels, right and down."""

    x: float = 0.0
    y: float = 0.0

    def __bool__(self) -> bool:
        return bool(self.x or self.y)

    def is_near(self, other: "Shift", *, of_chroma: bool = False) -> bool:
        share = _SAME_CHROMA_SHIFT_SHARE if of_chroma else _SAME_SHIFT_SHARE
        slack = max(_SAME_SHIFT_PIXELS, share * max(math.hypot(*self), math.hypot(*other)))
        return math.dist(self, other) <= slack


@dataclass(frozen=True)
class Sighting:
    """A cause that fits one pair decisively."""

    id: str
    strength: float
    """How many times the error that it explains exceeds the error that it leaves."""
    says: str = ""
    """What was seen, as the words that follow "The distorted input"."""
    options: Options = ()
    """Those that undo it."""
    delta_e: tuple[float, float] | None = None
    """The pair's delta E ITP as it is, and with the cause undone."""
    shift: Shift | None = None
    box: Crop | None = None
    is_registered: bool = False
    """It is a shift that was undone before scoring."""
    details: dict[str, Any] = field(default_factory=dict)


class Observation(NamedTuple):
    sightings: tuple[Sighting, ...] = ()
    tested: frozenset[str] = frozenset()
    """The causes that this pair could have shown. Black shows none, and a grey scene no wrong matrix."""
