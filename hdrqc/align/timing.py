"""Which reference frame the timestamps say a distorted frame shows."""

from typing import TypeVar

from hdrqc.align.fingerprint import Fingerprint
from hdrqc.align.phase import PhaseFinder
from hdrqc.align.window import FrameWindow
from hdrqc.color.arrays import Floats
from hdrqc.video.frame import TIME_SLACK

Times = TypeVar("Times", float, Floats)

# In frame periods. Wider margins absorb more jitter, but hide more real drops and repeats.
_LEAD_PERIODS = 0.499  # Just under half, so that a time midway between two frames goes to the earlier.
_JITTER_PERIODS = 0.75  # At equal rates.
_VARIABLE_PERIODS = 1.15  # From a variable rate, FFmpeg lets a frame drift by 1.1 before it acts.
_CONVERTER_PERIODS = 0.9  # At other rates: just under the slip that one lost frame makes.
_LENGTH_PERIODS = 1.5  # Declared lengths this close are the same.
_SAME_RATIO = 2e-4  # Well under the 1e-3 between a rate and its NTSC twin.
_NEAR_RATIO = 0.01  # Rates this close drift apart too slowly for a phase to matter.
_USUAL_RETIMING = 0.05  # Film is played at 25 Hz, 4% fast, as often as it is converted.
_RETIMED_FRAMES = 8  # Fewer frames in a row may follow each other by an accident of cadence.
_SAME_PERIOD = 1.02  # A frame that lasts longer than this many periods may rightly be shown twice.


class Timing:
    """The map from the distorted input's clock to the reference's, which follows the pairs that are made."""

    def __init__(self, ref: FrameWindow, dist: FrameWindow, *, may_retime: bool) -> None:
        self.ref, self.dist = ref, dist
        self._shift = 0.0
        self._phases = PhaseFinder()
        self._origin = 0.0, 0.0
        """The times of a pair since which there has been no edit."""
        lengths = ref.length, dist.length
        has_the_same_frames = all(lengths) and abs(ref.length / ref.period - dist.length / dist.period) < 0.5
        is_retimed = has_the_same_frames and abs(ref.length - dist.length) > _LENGTH_PERIODS * ref.period
        self.speed = ref.period / dist.period if is_retimed and may_retime else 1.0
        """Seconds of the reference for each second of the distorted input."""

    @property
    def shift(self) -> float:
        """The reference's time minus the distorted input's, at its latest frame."""
        return self._shift + (self.speed - 1) * (self.dist.last.time if self.dist.last else 0)

    def anchor(self, ref_time: float, dist_time: float) -> None:
        """Make these two times the same moment."""
        self._shift, self._origin = ref_time - self.speed * dist_time, (ref_time, dist_time)
        self._phases.forget()

    def on_reference(self, time: Times) -> Times:
        return self.speed * time + self._shift

    def due_by(self, time: Times) -> Times:
        """Return the time by which a reference frame must begin, to be on show at this distorted time."""
        return self.on_reference(time) + self.lead + self._phases.phase

    def due_among(self, refs: list[Fingerprint], time: float) -> int:
        """Return the position of the frame on show at this distorted time, or -1 before the first."""
        latest = self.due_by(time)
        return sum(ref.time <= latest for ref in refs) - 1

    @property
    def dist_period(self) -> float:
        """The time between distorted frames, on the reference's clock."""
        return self.speed * self.dist.period

    @property
    def lead(self) -> float:
        """How long before its timestamp a frame counts as shown, which absorbs rounding and jitter."""
        return _LEAD_PERIODS * min(self.ref.period, self.dist_period)

    @property
    def has_equal_rates(self) -> bool:
        return abs(self.dist_period / self.ref.period - 1) < _SAME_RATIO

    @property
    def _has_a_whole_ratio(self) -> bool:
        shorter, longer = sorted((self.ref.period, self.dist_period))
        return abs(longer / shorter - round(longer / shorter)) < _SAME_RATIO

    @property
    def tolerance(self) -> float:
        """How far from its time a frame can be shown through jitter, or a converter's choice of phase."""
        if not self._has_a_cadence:
            return (_VARIABLE_PERIODS if self.ref.is_irregular else _JITTER_PERIODS) * self.dist_period
        whole_frame = (
            0 if self._has_a_whole_ratio else self.ref.period + min(self.ref.period, self.dist_period) / 2
        )
        return max(_CONVERTER_PERIODS * max(self.ref.period, self.dist_period), whole_frame)

    @property
    def overrun(self) -> float:
        """How far beyond the reference's end a conversion to a higher rate may reach."""
        return 0 if self.has_equal_rates or self.dist_period > self.ref.period else 2 * self.lead

    def explains_skipping(self, last: Fingerprint, skipped: Fingerprint) -> bool:
        """Whether the distorted input's rate leaves no room for the frames after `last`, up to `skipped`."""
        return skipped.time - last.time < self.dist_period + (
            -TIME_SLACK if self._has_a_whole_ratio else TIME_SLACK
        )

    def explains_repeating(self, ref: Fingerprint, following: Fingerprint | None) -> bool:
        """Whether a reference frame lasts long enough to be shown twice."""
        on_show = following.time - ref.time if following else self.ref.period
        return (
            not self.has_equal_rates
            or self.ref.is_irregular
            or on_show > _SAME_PERIOD * self.dist_period + TIME_SLACK
        )

    def spans(self, refs: list[Fingerprint]) -> list[tuple[float, float]]:
        """Return the times between which each of these reference frames is on time."""
        period, tolerance = self.ref.period, self.tolerance
        held = [
            max(after.time - ref.time - period, 0) if after.index == ref.index + 1 else 0
            for ref, after in zip(refs, refs[1:] + refs[-1:], strict=True)
        ]
        return [
            (ref.time - tolerance, ref.time + more + tolerance) for ref, more in zip(refs, held, strict=True)
        ]

    def on_time_among(self, refs: list[Fingerprint], time: float) -> list[int]:
        """Return the positions of the frames that may be on show at this distorted time."""
        now = self.on_reference(time)
        return [k for k, (start, end) in enumerate(self.spans(refs)) if start < now < end]

    @property
    def lengths_disagree(self) -> bool:
        """Whether the inputs declare ends that differ at the present shift, so that an edit is to come."""
        if not (self.ref.length and self.dist.length):
            return False
        difference = self.ref.length - self.on_reference(self.dist.length)
        return abs(difference) > _LENGTH_PERIODS * max(self.ref.period, self.dist_period)

    def follow_phase(self, dists: list[Fingerprint], refs: list[Fingerprint]) -> None:
        """Learn a converter's phase from the middle one of three frames, and the frames around its source."""
        limits = -self.tolerance / 2 - self.lead, self.tolerance - self.lead - TIME_SLACK
        self._phases.add(dists, refs, self.on_reference(dists[1].time) + self.lead, limits)

    @property
    def _has_a_cadence(self) -> bool:
        """Whether the rates differ enough for a converter to repeat or leave out frames in a pattern."""
        return abs(self.dist_period / self.ref.period - 1) >= _NEAR_RATIO

    @property
    def has_a_lower_rate(self) -> bool:
        return self._has_a_cadence and self.dist_period > self.ref.period

    @property
    def other_speed(self) -> float:
        """Unequal rates allow two speeds: 1, as after a converter, or that of the same frames, retimed."""
        return self.ref.period / self.dist.period if self.speed == 1 else 1.0

    @property
    def is_speed_open(self) -> bool:
        """Whether to try both speeds: either is usual and the lengths do not say, or this one is unusual."""
        change = abs(self.other_speed - self.speed)
        return change > _SAME_RATIO and (
            self.lengths_disagree if change < _USUAL_RETIMING else self.speed != 1
        )

    def change_speed(self, time: float) -> None:
        """Take the other speed from this time of the distorted input on."""
        self._shift += (self.speed - self.other_speed) * time
        self.speed = self.other_speed

    def _at_other_speed(self, dist: Fingerprint) -> tuple[float, float]:
        """Return the other speed that the rates allow, and the reference's time for a frame at that speed."""
        speed = self.other_speed
        return speed, self._origin[0] + speed * (dist.time - self._origin[1])

    def may_be_retimed(self, ref: Fingerprint, dist: Fingerprint) -> bool:
        """Whether a pair that is not on time has moved towards where the other speed would put it."""
        early, late = sorted((self._at_other_speed(dist)[1], self.on_reference(dist.time)))
        is_usual = abs(self.other_speed - self.speed) < _USUAL_RETIMING
        return is_usual and late - early > self.lead and early - self.lead < ref.time < late + self.lead

    def follow_slip(self, ref: Fingerprint, dist: Fingerprint, *, is_edit: bool, is_sure: bool) -> None:
        """Move the clock to a pair that is not on time. Such a pair may show the speed to be wrong."""
        speed, time = self._at_other_speed(dist)
        origin, has_arrived = self._origin, is_sure and abs(time - ref.time) < self.lead
        has_lasted = dist.time - origin[1] > _RETIMED_FRAMES * self.dist.period
        if has_arrived and (speed == 1 or (has_lasted and not is_edit)):
            self.speed = speed
        self.anchor(ref.time, dist.time)
        if not (is_edit or self.speed == speed):
            self._origin = origin
