"""What goes into the pipeline for each frame of the distorted input, and what comes out."""

from dataclasses import dataclass
from enum import Enum, auto
from typing import NamedTuple, Protocol

from hdrqc.align.log import NO_SLIPS, Slips
from hdrqc.align.shots import Cut
from hdrqc.checks.checker import FrameStats
from hdrqc.checks.descriptors import Description
from hdrqc.diagnosis.sighting import Observation
from hdrqc.engine.scorer import FrameScores
from hdrqc.video.frame import Frame, FrameInfo

LONGEST_WAIT = 120.0
"""Seconds of unpaired video for which a pair waits for the next pair. The results behind it wait too."""


class Pairing(Enum):
    """How a distorted frame was paired with the reference."""

    MATCHED = auto()
    FROZEN = auto()
    """It stands still while the reference moves on, and is scored against the frame that was due."""
    DOUBTFUL = auto()
    """The pair may show different pictures. A live sink counts its scores only if matched pairs follow."""
    UNRELATED = auto()
    """It shows another picture than the reference frame that was due."""
    UNMATCHED = auto()
    """It cannot be scored: the reference has no frame for it, or one of another shape."""
    REFERENCE_DAMAGED = auto()
    """Its reference frame was damaged or lost in transit, which is no fault of the distorted input."""
    SEARCHING = auto()
    """The delay between two live feeds is not known yet. The frame comes again if its reference is found."""
    NO_REFERENCE = auto()

    @property
    def is_certain(self) -> bool:
        return self in (Pairing.MATCHED, Pairing.FROZEN)


class View(NamedTuple):
    """A moment's pictures, for a sink that shows them."""

    distorted: Frame
    reference: Frame | None
    """The frame that was due, even if the two were not scored."""
    misfit: float
    """Grows with how unlike the two look, or without a reference, with damage in transit."""


class Step(NamedTuple):
    """A frame of the distorted input, with the reference frame to score it against, if there is one."""

    distorted: Frame
    reference: Frame | None
    pairing: Pairing
    rate: float
    """The distorted input's frames a second."""
    is_context: bool = False
    """It lies just outside the stretch being scored: metrics may read it, and it gets no result."""
    is_repeat: bool = False
    """It has been checked already, during the search for its reference."""
    arrived: float | None = None
    """When a live feed delivered it, by the monotonic clock."""
    backlog: float = 0.0
    """Seconds of live video that wait behind it."""
    grace: float = 0.0
    """Seconds of that backlog that are no reason to skip frames."""
    slips: Slips = NO_SLIPS
    """The faults of the pairing that have come to light with this frame."""
    view: View | None = None


@dataclass(frozen=True)
class FrameResult:
    """What the pipeline made of one step. It holds no picture, unless the step came with a `view`."""

    distorted: FrameInfo
    reference: FrameInfo | None
    pairing: Pairing
    rate: float
    is_repeat: bool = False
    arrived: float | None = None
    slips: Slips = NO_SLIPS
    is_skipped: bool = False
    """It was neither scored nor checked, because of overload."""
    view: View | None = None
    is_unsampled: bool = False
    """`score_rate` left it unscored. Its light and colours were not checked either."""
    scores: FrameScores | None = None
    stats: FrameStats | None = None
    """The measurements that the checks read."""
    description: Description | None = None
    observation: Observation | None = None
    """What the pair says about the causes, if it was examined."""
    cut: Cut | None = None
    """A cut a few pairs back, which this pair has confirmed."""
    error: Exception | None = None
    late: tuple["FrameResult", ...] = ()
    """Results of earlier frames whose heavy metrics ran in the background, and have finished since."""

    @classmethod
    def of(cls, step: Step, *, is_skipped: bool = False) -> "FrameResult":
        """Return the step's result with nothing measured yet."""
        frames = step.distorted.info, step.reference.info if step.reference else None
        return cls(
            *frames, step.pairing, step.rate, step.is_repeat, step.arrived, step.slips, is_skipped, step.view
        )


class Sink(Protocol):
    """Receives every result of a pipeline, in order, on the thread that reads the pipeline."""

    def push(self, result: FrameResult) -> None: ...

    def flush(self) -> None:
        """Called when a run of consecutive frames has ended. A live feed may start another."""
