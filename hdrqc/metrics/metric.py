"""What a metric declares about itself. It knows nothing of sampling, pooling or output."""

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, fields
from functools import partial
from typing import TYPE_CHECKING, Any, NamedTuple

from hdrqc.color.arrays import Floats, Floats32

if TYPE_CHECKING:
    from hdrqc.metrics.pair import Pair
    from hdrqc.video.signal import Signal

PSNR_CAP = 100.0
SHARE = "share"
"""The unit of a part of the picture, from 0 to 1."""
UNVERIFIED = "Nothing: "
"""How `verified` begins where nothing independent was at hand."""


@dataclass(frozen=True, kw_only=True)
class Traits:
    summary: str
    heavy: bool = True
    """Heavy metrics run on sampled frames, the others on every frame."""
    higher_is_better: bool = True
    unit: str = ""
    """Scores in "dB" are PSNRs: capped at 100, and also pooled by their mean squared error."""
    size_caveat: Callable[[int, int], str | None] | None = None
    """Given a width and height, why scores at that size need care, if they do."""
    undefined_on: str = "too flat or small for it"
    """What the frames are that get no score."""
    top: float | None = None
    """The score that a similarity index nears as the damage fades."""
    decimals: int | None = None
    """How many decimals are worth showing, if not the usual number."""
    range: str = ""
    source: str = ""
    verified: str = ""
    """What the scores were checked against."""
    cost: float | None = None
    """The time for a 1080p pair, planes included, as a multiple of that of the fast three."""

    def span(self) -> str:
        """The range of the scores, in words."""
        top = 1 if self.unit == SHARE else self.top
        usual = "up to 100 dB" if self.unit == "dB" else f"0 to {top:g}" if top else ""
        return self.range or usual or ("" if self.higher_is_better else "0 and up")


class Segments(NamedTuple):
    """How a temporal metric scores runs of consecutive pairs, which do not overlap."""

    seconds: float
    take: Callable[["Pair"], Any]
    """Quickly extracts what the metric needs of a pair, so that the pictures can be freed."""
    observe: Callable[[Any], Any]
    """Reduces that to the little that is kept until the segment ends. It is slow, and runs on any thread."""
    conclude: Callable[[Sequence[Any]], float]
    overall: Callable[[Floats], float]
    """The whole clip's score, from its segments'."""

    def length(self, rate: float) -> int:
        """Return a segment's length in frames, allowing for a rate that rounded timestamps put too high."""
        return max(1, math.ceil(self.seconds * rate - 0.02))

    def held_still(self, observed: Any) -> float:
        return self.conclude([observed] * self.length(25))

    def of_still(self, pair: "Pair") -> float:
        return self.held_still(self.observe(self.take(pair)))


class Pooling(NamedTuple):
    """How to average scores whose plain mean would be wrong. Both functions take numbers or arrays."""

    to_error: Callable[[Any], Any]
    """Turns a score into a squared error, whose mean is taken."""
    from_error: Callable[[Any], Any]


class Fusion(NamedTuple):
    """A model of other metrics' statistics. Its `overall` is made from theirs, as it was in training."""

    inputs: Sequence[tuple["Metric", str, str]]
    """Each metric, with its name and the statistic."""
    combine: Callable[[Sequence[float | None]], float | None]


@dataclass(frozen=True, kw_only=True)
class Metric(Traits):
    """A metric with a plain name. `measure` returns None where its formula is undefined."""

    name: str
    measure: Callable[["Pair"], float | None]
    needs: frozenset[str] = frozenset()
    """The parts of the fused pass that it reads (`pq_ncl`, `pq_cl`, `i`, `details`): one pass serves all."""
    same_as: str | None = None
    """The `KERNEL@PLANE` that it is a name for."""
    plane: str = ""
    """The plane that it reads, which can go once all such metrics have run."""
    reads_neighbours: bool = False
    """It reads `Pair.neighbours`."""
    frames_before: Callable[[float], int] | None = None
    """Given the frame rate, how many pairs it reads through `Pair.earlier`, sampled or not."""
    is_delayed: bool = False
    """Its score is mostly of the middle one of those pairs."""
    needs_reference: bool = True
    error_power: int = 2
    """For a PSNR: its `overall` is that of the mean of this power of each frame's RMS error."""
    pooling: Pooling | None = None
    """A heavy metric that has one is sampled where the error is, and each sample has a weight."""
    signal_caveat: Callable[["Signal", "Signal"], str | None] | None = None
    """Given both inputs' signals, what a reader of the scores should know."""
    rewards_damage_to: str = ""
    """Channels with a negative weight."""
    categories: Mapping[int, str] | None = field(default=None, hash=False)
    """If its scores are labels and not amounts: each with its meaning, from worst to best."""

    segments: Segments | None = None
    """Makes it temporal. `measure` then serves only for stills."""
    fusion: Fusion | None = field(default=None, hash=False)
    is_feature: bool = False
    """It is meant as an input of trained models, more than to be read."""
    is_linear: bool = False
    """Its scores move about evenly with quality, and do not crowd towards a limit."""
    is_flattered_by_bars: bool = False
    turns_back: str = ""
    """Why it does not keep getting worse with the damage, if it does not."""
    digest: str = ""
    """A hash of the model file that it came from, for cache keys."""

    def history_length(self, rate: float) -> int:
        return max(self.frames_before(rate) if self.frames_before else 0, self.reads_neighbours)

    def capped(self, score: float) -> float:
        """Return the score as it is reported: a PSNR no higher than its cap, and a category as an integer."""
        return min(score, PSNR_CAP) if self.unit == "dB" else int(score) if self.categories else score

    def is_flawless(self, score: float) -> bool:
        if self.categories:
            return score == list(self.categories)[-1]
        return score == (PSNR_CAP if self.unit == "dB" else self.top if self.higher_is_better else 0)

    def badness(self, scores: Any) -> Any:
        """Map a score, or an array of them, to a number that is highest for the worst."""
        if self.categories:
            return sum(-rank * (scores == label) for rank, label in enumerate(self.categories))
        return -scores if self.higher_is_better else scores

    def span(self) -> str:
        return f"worst to best: {', '.join(map(str, self.categories))}" if self.categories else super().span()


@dataclass(frozen=True, kw_only=True)
class Plane:
    """A single channel made from a picture. `make` gets the pair, and 0 (reference) or 1 (distorted)."""

    name: str
    summary: str
    peak: float
    make: Callable[["Pair", int], Floats32]


@dataclass(frozen=True, kw_only=True)
class ColourSpace(Plane):
    """Three channels, of which colour-blind kernels read the first."""

    from_light: Callable[[Floats32], Floats32]
    """Converts the R, G and B of `Pair.light` to the three channels."""


@dataclass(frozen=True, kw_only=True)
class WeightedSpace(Plane):
    """Three channels, for the kernels that have a published weight for each."""


@dataclass(frozen=True, kw_only=True)
class AnyKernel(Traits):
    """It becomes `NAME@PLANE` for every plane that it fits."""

    name: str

    def fits(self, plane: Plane) -> bool:
        raise NotImplementedError

    def score(self, pair: "Pair", plane: Plane) -> float | None:
        raise NotImplementedError

    def channels(self, plane: Plane) -> list[Metric]:
        """Return the scores that it weighs together, as `NAME@PLANE.CHANNEL`."""
        return []

    def on(self, plane: Plane) -> Metric:
        traits = {one.name: getattr(self, one.name) for one in fields(Traits)}
        traits["summary"] = f"{self.summary}, on {plane.name}"
        measure = partial(self.score, plane=plane)
        return Metric(name=f"{self.name}@{plane.name}", measure=measure, plane=plane.name, **traits)


@dataclass(frozen=True, kw_only=True)
class Kernel(AnyKernel):
    """A metric of two planes and their peak, which becomes `NAME@PLANE` for every plane."""

    measure: Callable[[Floats32, Floats32, float], float | None]

    def fits(self, plane: Plane) -> bool:
        return not isinstance(plane, WeightedSpace)

    def score(self, pair: "Pair", plane: Plane) -> float | None:
        ref, dist = (one[0] if isinstance(plane, ColourSpace) else one for one in pair.plane(plane))
        return self.measure(ref, dist, plane.peak)


@dataclass(frozen=True, kw_only=True)
class ColourKernel(AnyKernel):
    """A metric of all three channels of a colour space."""

    measure: Callable[["Pair", ColourSpace], float | None]

    def fits(self, plane: Plane) -> bool:
        return isinstance(plane, ColourSpace)

    def score(self, pair: "Pair", plane: Plane) -> float | None:
        assert isinstance(plane, ColourSpace)
        return self.measure(pair, plane)
