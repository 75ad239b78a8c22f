"""What went wrong in the pairing, in bounded memory, and the findings that say so."""

import operator
from copy import deepcopy
from typing import NamedTuple

from hdrqc.align.coverage import Coverage
from hdrqc.align.damage import BrokenRun, DamageFinder, is_half_of, is_woven_of, lies_between
from hdrqc.align.fingerprint import Fingerprint, are_unrelated, error
from hdrqc.align.freeze import FreezeFinder
from hdrqc.align.tally import FrameTally
from hdrqc.findings import Finding
from hdrqc.phrases import counted, timestamp_text
from hdrqc.video.frame import Frame
from hdrqc.video.video import Video

_MISMATCH_SECONDS = 1.0  # Unrelated pictures for less time are taken for damage, not for the wrong input.


class Slips(NamedTuple):
    """Faults of the pairing, for live alarms: counts of frames, and seconds of programme."""

    dropped: int = 0
    repeated: int = 0
    damaged: int = 0
    missing: float = 0.0
    inserted: float = 0.0


NO_SLIPS = Slips()


class PairMade(NamedTuple):
    reference: Frame
    distorted: Frame
    fingerprints: tuple[Fingerprint, Fingerprint]
    corrected: tuple[Fingerprint, Fingerprint]
    """The same, with any change of levels or shift undone."""
    beside: tuple[list[Fingerprint], list[Fingerprint]]
    """The frames before and after each of the two."""
    is_edit: bool
    """The pictures overruled the timestamps."""
    is_off_rate: bool
    """No change of rate explains the step from the last pair."""
    is_plain: bool
    """The distorted frame fits its source far better than that one's neighbours."""

    def is_blend(self) -> bool:
        """Whether either picture is a mix of the other and its neighbour, as after pulldown."""
        ref, dist = self.fingerprints
        refs, dists = self.beside
        spans_a_cut = len(dists) == 2 and is_woven_of(dist, *dists)
        return spans_a_cut or any(lies_between(dist, ref, other, 1) for other in refs) or self.is_a_field()

    def is_a_field(self) -> bool:
        """Whether the reference frame is the distorted frame and its neighbour, woven."""
        ref, dist = self.fingerprints
        return any(is_half_of(ref, dist, other) for other in self.beside[1])


class PairingLog:
    def __init__(self, reference: Video, distorted: Video, *, is_joined: bool) -> None:
        self.coverage, self._period = (
            Coverage(reference, distorted, is_joined=is_joined),
            1 / distorted.source.rate,
        )
        self._freezes, self._damage = FreezeFinder(), DamageFinder()
        self.pairs, self._last_source, self._slips = 0, -1, NO_SLIPS
        self.repeated, self.held_still = FrameTally(), FrameTally()
        self.damaged, self._unrelated = FrameTally(), FrameTally()
        self._worst_damage: BrokenRun | None = None
        self._is_all_black = True
        self._mismatch_since: float | None = None
        """When the current run of unrelated pairs began, in seconds."""
        self._longest_mismatch = 0.0
        self.unrelated_programme = 0
        """The frames of the reference's programme that were paired with another picture."""
        self.is_aligned = False
        """Whether the last pair showed one picture."""
        self.is_held = False
        """Whether its distorted picture stood still when it should not have."""

    @property
    def is_sound(self) -> bool:
        """Whether coding alone explains the last pair's error."""
        return self.is_aligned and not (self._freezes.is_frozen or self._damage.is_suspicious)

    def take_slips(self) -> Slips:
        """Return what has been found since the last call."""
        coverage, before = self.coverage, self._slips
        repeated = self.repeated.count + self.held_still.count
        self._slips = Slips(
            coverage.dropped.count,
            repeated,
            self.damaged.count,
            coverage.missing_seconds,
            coverage.inserted_seconds,
        )
        return NO_SLIPS if self._slips == before else Slips(*map(operator.sub, self._slips, before))

    def note_pair(self, pair: PairMade) -> float:
        """Account for a pair, and return its error."""
        frames, frame, (ref, dist) = pair[:2], pair.distorted, pair.corrected
        self.coverage.note_pair(
            frames, *pair.fingerprints, is_edit=pair.is_edit, is_off_rate=pair.is_off_rate
        )
        misfit, is_repeat = error(dist, ref), ref.index == self._last_source
        if is_repeat and pair.is_off_rate:
            self.repeated.add(range(frame.index, frame.index + 1), frame.time)
        may_lag = not self._damage.is_suspicious
        if frozen := self._freezes.push(ref, dist, misfit, pair.is_a_field, may_lag=may_lag):
            times = (frame.time - (frame.index - index) * self._period for index in (frozen[-1], frozen[0]))
            self.held_still.add(frozen, *times)
            self._damage.excuse()
        elif broken := self._damage.push(*pair.fingerprints, frame.time, pair.is_blend):
            self._note_damage(broken)
        self.is_held = self._freezes.is_frozen or (is_repeat and pair.is_edit)
        self.is_aligned = pair.is_plain or self._freezes.is_frozen or not are_unrelated(dist, ref)
        self.pairs, self._last_source = self.pairs + 1, ref.index
        if self.is_aligned:
            self._mismatch_since = None
        else:
            self._unrelated.add(range(frame.index, frame.index + 1), frame.time)
            self.unrelated_programme += not (is_repeat or self.coverage.is_at_filler)
            self._mismatch_since = frame.time if self._mismatch_since is None else self._mismatch_since
            self._longest_mismatch = max(
                self._longest_mismatch, frame.time + self._period - self._mismatch_since
            )
        return misfit

    def _note_damage(self, run: BrokenRun) -> None:
        self.damaged.add(run.frames, run.last, run.start)
        self._worst_damage = max(self._worst_damage or run, run, key=lambda one: one.worst)
        self._is_all_black &= run.is_black

    def findings(self) -> list[Finding]:
        """Return the findings so far. They share nothing with the log, which they leave as it is."""
        log = deepcopy(self)
        is_other_content = log._mismatch_since is not None and log._longest_mismatch >= _MISMATCH_SECONDS
        if (run := log._damage.ongoing()) and not is_other_content:
            log._note_damage(run)
        return [*log._damage_findings(), *log.coverage.findings(), *log._repeat_findings()]

    def _damage_findings(self) -> list[Finding]:
        findings, damaged, unrelated, period = [], self.damaged, self._unrelated, self._period
        if worst := self._worst_damage:
            how = "black" if self._is_all_black else "torn, garbled or another picture"
            message = (
                f"The distorted input has {counted(damaged.count, 'broken frame')}, {how}, from "
                f"{timestamp_text(damaged.time)}: distorted {damaged.where()}. The worst is "
                f"{worst.worst:.0f} PQ codes from its source, where good frames are {worst.around:.1f}. "
                "Look for a fault in the encoder's input or in transit, and encode again."
            )
            evidence = {"measured": round(worst.worst, 2), "usual": round(worst.around, 2), "unit": "codes"}
            findings += damaged.finding("picture_damaged", "distorted", message, period, **evidence)
        if 2 * unrelated.count > self.pairs or self._longest_mismatch >= _MISMATCH_SECONDS:
            message = (
                f"The inputs do not match: {unrelated.count:,} of {counted(self.pairs, 'pair')} "
                f"show different pictures, from {unrelated.time:.2f} s."
            )
            findings += unrelated.finding("content_mismatch", "distorted", message, period)
        if not self.pairs:
            message = (
                "The inputs do not match: no frame of the distorted input shows a frame of the reference."
            )
            findings += self.coverage.without_source.finding("content_mismatch", "distorted", message, period)
        return findings

    def _repeat_findings(self) -> list[Finding]:
        repeated, still = self.repeated, self.held_still
        message = (
            f"The distorted input inserts {counted(repeated.count, 'repeated frame')}, "
            f"each scored against its source: distorted {repeated.where()}."
        )
        findings = repeated.finding("frames_repeated", "distorted", message, self._period)
        message = (
            f"The distorted input stands still for {counted(still.count)} while the reference moves on, "
            f"which is scored as damage: distorted {still.where()}."
        )
        return findings + still.finding("frames_repeated", "distorted", message, self._period)
