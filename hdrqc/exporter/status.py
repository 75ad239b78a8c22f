"""One stream at one moment, as plain data that can pass between processes."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from enum import StrEnum
from typing import NamedTuple

from hdrqc.exporter.counters import FrameOutcome


class State(StrEnum):
    """What the status page says of a stream. The first that applies is shown."""

    STARTING = "starting"
    NOT_WATCHED = "not watched"
    DOWN = "down"
    ERROR = "error"
    NO_REFERENCE = "no reference"
    NOT_ALIGNED = "not aligned"
    FAILING = "failing"
    GOOD = "good"


class Pooled(NamedTuple):
    """One metric's scores over the window, with what it takes to label them."""

    name: str
    summary: str
    unit: str
    decimals: int
    categories: Mapping[int, str]
    stats: Mapping[str, float]
    shares: Mapping[int, float]
    """The share of the frames in each category, if the metric has those."""


@dataclass
class Status:
    """What is None or empty is not known, and gets no series."""

    name: str
    is_up: bool
    frames: Mapping[FrameOutcome, int]
    error: str | None = None
    """Why video that arrives is not being checked or scored."""
    is_watched: bool = True
    """False while its worker is down. It then has no series at all."""
    problem: str | None = None
    """Why the stream is down or not watched, or else why its reference is down."""
    is_reference_up: bool | None = None
    unsampled: int | None = None
    bitrate: float | None = None
    segments: Mapping[str, int] = field(default_factory=dict)
    segment_fetch: float | None = None
    playlist_age: float | None = None
    is_aligned: bool | None = None
    reconnects: int | None = None
    corrupt_packets: int | None = None
    last_frame: float | None = None
    delay: float | None = None
    lag: float | None = None
    max_cll: float | None = None
    max_fall: float | None = None
    scores: list[Pooled] = field(default_factory=list)
    display: str | None = None
    """In words, the display that `cvvdp` assumes."""
    requirements: Mapping[str, bool] = field(default_factory=dict)
    requirement_values: Mapping[str, float] = field(default_factory=dict)
    check_values: Mapping[str, float] = field(default_factory=dict)
    checks: Mapping[str, bool] = field(default_factory=dict)
    messages: Mapping[str, str] = field(default_factory=dict)
    """The message of each check that fails."""
    info: Mapping[str, str] = field(default_factory=dict)

    @property
    def has_error(self) -> bool:
        return self.error is not None

    @property
    def state(self) -> State:
        if not self.is_watched:
            return State.NOT_WATCHED
        if not self.is_up:
            return State.DOWN
        if self.has_error:
            return State.ERROR
        if self.is_aligned is False:
            return State.NO_REFERENCE if self.is_reference_up is False else State.NOT_ALIGNED
        if not self.checks:
            return State.STARTING  # No frame has been checked yet, so it cannot be called good.
        is_failing = any(self.checks.values()) or not all(self.requirements.values())
        return State.FAILING if is_failing else State.GOOD

    @property
    def cause(self) -> str | None:
        """In a few words, why the state is not good, where the state alone does not say."""
        if self.state in (State.NOT_WATCHED, State.DOWN, State.NO_REFERENCE):
            return self.problem
        failing = [id for id, fails in self.checks.items() if fails]
        unmet = [rule for rule, is_met in self.requirements.items() if not is_met]
        return self.error or ", ".join(failing + unmet) or None
