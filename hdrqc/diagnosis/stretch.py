"""The sightings of one cause, pooled."""

from collections import Counter
from dataclasses import dataclass, field, replace
from itertools import accumulate

from hdrqc.diagnosis.sighting import Shift, Sighting
from hdrqc.video.options import Crop

_STRONG = 4.0
"""A sighting of this strength is beyond any chance fit of coding errors."""
_MOST_VARIANTS = 8
_STEADY_SHARE, _STEADY_PIXELS = 0.1, 2
"""An edge stays put to within this share of the height, and these pixels. Motion in wrong pairs does not."""
_EDGE_SHARE = 0.35
"""An overlay's box reaches as far as over this share of its sightings do. Noise widens some, and a
background of its own level narrows others."""


@dataclass(frozen=True)
class Evidence:
    """Sightings that name the same remedy. Each counts for the seconds of video that it stands for."""

    strongest: Sighting
    count: int
    seconds: float
    delta_e_sums: tuple[float, float]

    @classmethod
    def of(cls, sighting: Sighting, seconds: float) -> "Evidence":
        before, after = sighting.delta_e or (0, 0)
        return cls(sighting, 1, seconds, (before * seconds, after * seconds))

    def __add__(self, other: "Evidence") -> "Evidence":
        strongest = max(self.strongest, other.strongest, key=lambda one: one.strength)
        before, after = (a + b for a, b in zip(self.delta_e_sums, other.delta_e_sums, strict=True))
        return Evidence(strongest, self.count + other.count, self.seconds + other.seconds, (before, after))

    @property
    def pooled(self) -> Sighting:
        before, after = (total / self.seconds for total in self.delta_e_sums)
        return replace(self.strongest, delta_e=self.strongest.delta_e and (before, after))


@dataclass(frozen=True)
class Edges:
    """How often an overlay's left, top, right and bottom edges were seen at each place."""

    counts: tuple[Counter[int], ...]

    @classmethod
    def of(cls, box: Crop) -> "Edges":
        # Left and top are negated, so that further out is always more.
        return cls(tuple(Counter([edge]) for edge in (-box.x, -box.y, box.x + box.width, box.y + box.height)))

    def __add__(self, other: "Edges") -> "Edges":
        return Edges(tuple(a + b for a, b in zip(self.counts, other.counts, strict=True)))

    @property
    def box(self) -> Crop:
        left, top, right, bottom = map(_usual_reach, self.counts)
        return Crop(right + left, bottom + top, -left, -top)

    @property
    def is_fixed(self) -> bool:
        """Whether the top and bottom mostly stay put. The sides need not, since text changes its length."""
        slack = _STEADY_SHARE * self.box.height + _STEADY_PIXELS
        for edge in self.counts[1::2]:
            usual = _usual_reach(edge, 0.5)
            if 2 * sum(n for place, n in edge.items() if abs(place - usual) <= slack) < edge.total():
                return False
        return True


def _usual_reach(counts: Counter[int], share: float = _EDGE_SHARE) -> int:
    places = sorted(counts, reverse=True)
    reached = accumulate(counts[place] for place in places)
    return next(place for place, n in zip(places, reached, strict=True) if n > share * counts.total())


def _overlap(a: Crop, b: Crop) -> bool:
    return -a.width < a.x - b.x < b.width and -a.height < a.y - b.y < b.height


@dataclass
class Stretch:
    """A run of samples that show one cause, with at most a few between them that do not."""

    id: str
    start: float
    end: float
    """The times of its first and last sightings."""
    first_test: int
    last_test: int
    """Their numbers among the samples that could have shown this cause."""
    shift: Shift | None
    edges: Edges | None
    is_registered: bool
    strong: int
    evidence: dict[object, Evidence] = field(default_factory=dict)

    @classmethod
    def of(cls, sighting: Sighting, time: float, test: int, seconds: float) -> "Stretch":
        place = sighting.shift, sighting.box and Edges.of(sighting.box), sighting.is_registered
        evidence: dict[object, Evidence] = {
            (sighting.options, sighting.shift): Evidence.of(sighting, seconds)
        }
        return cls(sighting.id, time, time, test, test, *place, sighting.strength >= _STRONG, evidence)

    @property
    def count(self) -> int:
        return sum(one.count for one in self.evidence.values())

    @property
    def sighting(self) -> Sighting:
        """The sighting that stands for all: the remedy that most of them name, with its mean delta E."""
        commonest = max(self.evidence.values(), key=lambda one: (one.count, one.strongest.strength))
        return replace(commonest.pooled, box=self.edges.box if self.edges else None)

    @property
    def wanders(self) -> bool:
        return bool(self.edges and not self.edges.is_fixed)

    def is_like(self, other: "Stretch") -> bool:
        """Whether both may be of one mistake."""
        if (self.id, self.is_registered) != (other.id, other.is_registered):
            return False
        if self.edges and other.edges:
            return _overlap(self.edges.box, other.edges.box)
        if self.shift and other.shift:
            return self.shift.is_near(other.shift, of_chroma=self.id == "chroma_shifted")
        return True

    def extend(self, other: "Stretch") -> None:
        self.start, self.end = min(self.start, other.start), max(self.end, other.end)
        self.first_test = min(self.first_test, other.first_test)
        self.last_test = max(self.last_test, other.last_test)
        self.edges = self.edges and other.edges and self.edges + other.edges
        self.strong += other.strong
        for key, evidence in other.evidence.items():
            if key not in self.evidence and len(self.evidence) >= _MOST_VARIANTS:
                # It is counted with the rarest, which then stands for all the odd ones.
                key = min(self.evidence, key=lambda known: self.evidence[known].count)
            self.evidence[key] = self.evidence[key] + evidence if key in self.evidence else evidence
