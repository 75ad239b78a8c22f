"""Accounting for every frame: the reference's that were never seen, and the encode's that have no source."""

import math
from dataclasses import dataclass, replace
from typing import NamedTuple

from hdrqc.align.filler import FillerFinder
from hdrqc.align.fingerprint import (
    COPY_RATIO,
    IDENTICAL,
    VISIBLE_MOTION,
    Fingerprint,
    error,
    is_blank,
    outlier_error,
)
from hdrqc.align.tally import FrameTally
from hdrqc.findings import Finding, finding
from hdrqc.phrases import counted, timestamp_text
from hdrqc.video.frame import TIME_SLACK, Frame
from hdrqc.video.options import parse_time
from hdrqc.video.video import Video

NOTABLE_SECONDS = 1.0 + TIME_SLACK
"""More programme than this, missing or inserted, is an edit. Less may be an encoder's delay, or a cut."""
_FITS_BETTER = 1.5  # More than coding noise makes of a static picture.
_SLOW_RATIO = 3  # Frames that differ this many times less than their coding error cannot be told apart.
_RATE_SLACK = 0.05
"""Rates this close are taken as equal: the same frames may only be played at another speed."""
_LOWEST_RATE = 1 / 7
"""Of the reference's. A ladder's lowest rung may go from 60 Hz to 10, but not further."""


@dataclass
class _Run:
    """Consecutive frames of one input, with the times of the first and the last."""

    frames: range
    start: float
    last: float
    is_filler: bool = False
    is_graphic: bool = False
    """It is filler only if there is a programme beside it."""

    def add_to(self, tally: FrameTally) -> None:
        tally.add(self.frames, self.last, self.start)


class _Opening(NamedTuple):
    """The first pair of the programme."""

    ref: Fingerprint
    dist: Fingerprint
    misfit: float


class Coverage:
    """Tell it of each frame of both inputs, in order."""

    def __init__(self, reference: Video, distorted: Video, *, is_joined: bool) -> None:
        """`is_joined` says that the inputs were joined part of the way through, and have no leader."""
        self._firsts = reference.first.time, distorted.first.time
        self._ref_period, self._dist_period = 1 / reference.source.rate, 1 / distorted.source.rate
        ref_start, dist_start = (parse_time(one.source.options.start or 0) for one in (reference, distorted))
        self._left_out_until = reference.first.time + dist_start - ref_start - self._ref_period / 2
        """Until this time, the reference lacks a partner only because the user skipped it."""
        self._filler, self._is_joined = FillerFinder(self._ref_period), is_joined
        self.time = reference.first.time
        """The time of the last reference frame that it was told of."""
        self.is_at_filler = not is_joined
        """Whether the reference frame of the last pair is black, bars or a slate."""
        self._skipped: list[_Run] = []
        self._largest_change = 0.0
        self._strangers: _Run | None = None
        self._last: Fingerprint | None = None
        self._opening: _Opening | None = None
        self._is_slow_since_opening = True
        """Whether every step since then has been too small for the pictures to confirm their pairing."""
        self._offset: tuple[int, int, float] | None = None
        self._head, self._filler_unseen, self._leader_frames = FrameTally(), FrameTally(), 0
        self._graphics_unseen = FrameTally()
        self.dropped, self.missing = FrameTally(), FrameTally()
        self.without_source, self.inserted = FrameTally(), FrameTally()
        self._inserted_in_break: list[_Run] = []
        self.missing_frames = 0
        """The programme's frames that the encode lacks, beyond those that its rate leaves out."""
        self.programme_frames = self.cut_off_frames = 0
        self._left_out_by_rate = 0

    def note_skipped(self, ref: Fingerprint, time: float) -> None:
        """Take a reference frame that is paired with none."""
        is_filler, runs, self.time = self._filler.is_filler(ref), self._skipped, time
        is_left_out = time < self._left_out_until and not self._opening
        kind = (True, False) if is_left_out else (is_filler, is_filler and not is_blank(ref))
        self.programme_frames += not kind[0]
        if runs and (runs[-1].is_filler, runs[-1].is_graphic) == kind:
            runs[-1].frames, runs[-1].last = range(runs[-1].frames.start, ref.index + 1), time
        else:
            runs.append(_Run(range(ref.index, ref.index + 1), time, time, *kind))
        if self._last:
            self._largest_change = max(self._largest_change, error(ref, self._last))

    def note_no_source(self, frame: Frame) -> None:
        self.without_source.add(range(frame.index, frame.index + 1), frame.time)
        run = self._strangers or _Run(range(frame.index, frame.index), frame.time, frame.time)
        self._strangers = replace(run, frames=range(run.frames.start, frame.index + 1), last=frame.time)

    def note_pair(
        self,
        frames: tuple[Frame, Frame],
        ref: Fingerprint,
        dist: Fingerprint,
        *,
        is_edit: bool,
        is_off_rate: bool,
    ) -> None:
        """`is_off_rate` says that no change of rate explains the frames skipped since the last pair."""
        self.time = frames[0].time
        if not self._last or ref.index != self._last.index:
            self.is_at_filler = self._filler.is_filler(ref)
            self.programme_frames += not self.is_at_filler
        has_gap = self._skipped or self._strangers
        if has_gap and (not self._opening or (is_edit and self._corrects_the_opening(ref))):
            self._settle_head(*frames, is_lost=is_off_rate or not self._last)
        elif has_gap:
            has_changed = not self._only_copies_were_skipped(ref)
            self._settle_gap(is_lost=is_edit or (is_off_rate and has_changed))
            self._left_out_by_rate += self.waiting_programme if has_changed and not is_off_rate else 0
        if self._opening and self._last and self._is_slow_since_opening:
            # The first frame may be woven with the leader, and fit badly for that reason.
            self._opening = self._opening._replace(misfit=min(self._opening.misfit, error(dist, ref)))
            self._is_slow_since_opening = _SLOW_RATIO * error(ref, self._last) < self._opening.misfit
        if not self.is_at_filler:
            self._opening = self._opening or _Opening(ref, dist, error(dist, ref))
            for run in self._inserted_in_break:
                run.add_to(self.inserted)
            self._inserted_in_break.clear()
        self._skipped, self._strangers, self._largest_change, self._last = [], None, 0.0, ref

    @property
    def waiting_frames(self) -> int:
        """How many reference frames have been skipped since the last pair."""
        return sum(len(run.frames) for run in self._skipped)

    @property
    def waiting_programme(self) -> int:
        """How many of those are programme. If there has been none, all count."""
        return sum(len(run.frames) for run in self._skipped if not (run.is_filler and self._opening))

    def note_unread(self, count: int) -> None:
        """Take the reference's last frames, which are programme for all that is known."""
        first = self._skipped[-1].frames.stop
        self._skipped.append(_Run(range(first, first + count), self.time, self.time))
        self.programme_frames += count

    def end(self) -> int:
        """Take it that no pair will follow, and return how many frames of programme that leaves unseen."""
        self.cut_off_frames = sum(len(run.frames) for run in self._skipped if not run.is_filler)
        return self.waiting_programme

    def _corrects_the_opening(self, landing: Fingerprint) -> bool:
        """Whether a jump only shows that the first pairs, of a picture that barely moves, were early."""
        assert self._opening
        assert self._last
        ref, dist, misfit = self._opening
        if self._strangers:
            return False
        if error(ref, self._last) < misfit:
            return self._largest_change < misfit or _FITS_BETTER * error(dist, landing) < misfit
        # A jump that shows only at the first cut may lie anywhere before it, and the start is likeliest.
        is_at_a_cut = error(self._last, landing) > outlier_error(self._last)
        return self._is_slow_since_opening and is_at_a_cut and _FITS_BETTER * self._largest_change < misfit

    def _only_copies_were_skipped(self, landing: Fingerprint) -> bool:
        """Whether the picture that stayed on show stands for the skipped frames, as at a variable rate."""
        assert self._last
        change = self._largest_change
        return change < IDENTICAL or (
            change < VISIBLE_MOTION and COPY_RATIO * change < error(self._last, landing)
        )

    def _settle_head(self, ref: Frame, dist: Frame, *, is_lost: bool) -> None:
        if not (is_lost or self._strangers):
            return
        for run in self._skipped:
            run.add_to(self._head)
            if run.is_graphic:
                run.add_to(self._graphics_unseen)
        self._lose(spared=0)
        self._leader_frames += len(self._strangers.frames) if self._strangers else 0
        self._offset = ref.index, dist.index, (ref.time - self._firsts[0]) - (dist.time - self._firsts[1])

    def _settle_gap(self, *, is_lost: bool) -> None:
        # A lower rate leaves these out anyway, and one more where an insertion changes its phase.
        spared = math.ceil(self._dist_period / self._ref_period - _RATE_SLACK) - 1
        is_a_drop = self.waiting_programme > spared + bool(spared and self._strangers)
        if is_lost or self._strangers:
            for run in self._skipped:
                if run.is_filler or is_a_drop:
                    run.add_to(self._filler_unseen if run.is_filler else self.dropped)
            if is_a_drop:
                self._lose(spared)
        if self._strangers:
            # It lies within the programme only if more of that follows.
            self._inserted_in_break.append(self._strangers)

    def _lose(self, spared: int) -> None:
        runs = [run for run in self._skipped if not run.is_filler]
        for run in runs:
            run.add_to(self.missing)
        self.missing_frames += max(sum(len(run.frames) for run in runs) - spared, 0)

    def is_leader(self, ref: Fingerprint) -> bool:
        """Whether the reference's next frame is filler before the programme."""
        return not (self._opening or self._is_joined) and self._filler.is_filler(ref)

    @property
    def missing_seconds(self) -> float:
        return self.missing_frames * self._ref_period

    @property
    def inserted_seconds(self) -> float:
        return self.inserted.count * self._dist_period

    def findings(self) -> list[Finding]:
        return [
            *self._offset_findings(),
            *self._reference_findings(),
            *self._rate_findings(),
            *self._distorted_findings(),
        ]

    def _rate_findings(self) -> list[Finding]:
        left_out, total = self._left_out_by_rate, self.programme_frames
        if left_out * self._ref_period <= NOTABLE_SECONDS or total - left_out >= _LOWEST_RATE * total:
            return []
        message = (
            f"The distorted input's rate leaves out {left_out:,} of the programme's {counted(total)}. "
            "The scores are only of the frames that it has. Check the frame rate that the encoder was given."
        )
        return [finding("rate_reduced", message, input="distorted", count=left_out)]

    def _offset_findings(self) -> list[Finding]:
        if not self._offset or abs(self._offset[2]) < TIME_SLACK:
            return []
        ref, dist, seconds = self._offset
        message = (
            f"The inputs start {abs(seconds):.3f} s apart: "
            f"distorted frame {dist} shows reference frame {ref}."
        )
        return [
            finding(
                "offset", message, count=self._head.count - self._leader_frames, seconds=round(seconds, 6)
            )
        ]

    def _reference_findings(self) -> list[Finding]:
        head, filler, dropped, period = self._head, self._filler_unseen, self.dropped, self._ref_period
        # Where there is nothing but stills, as in a slide show, those are the programme.
        missing = self.missing if self.programme_frames else self._graphics_unseen
        seconds = self.missing_seconds if self.programme_frames else missing.count * period
        findings = []
        if seconds > NOTABLE_SECONDS:
            message = (
                f"The distorted input lacks {seconds:.2f} s of the programme, {_places(missing, period)} "
                "of the reference. If it is meant to be an excerpt, give --ref-start and --duration."
            )
            findings += missing.finding(
                "content_missing", "reference", message, period, seconds=round(seconds, 6)
            )
        is_first = bool(head.stretches) and head.stretches[0][0] == self._firsts[0]
        what = f"the first {counted(head.count)}" if is_first else f"{counted(head.count)} near the start"
        findings += head.finding(
            "frames_unmatched", "reference", f"The distorted input lacks {what} of the reference.", period
        )
        message = f"The distorted input drops {counted(dropped.count)}: reference {dropped.where()}."
        findings += dropped.finding("frames_dropped", "reference", message, period)
        message = (
            f"The distorted input has shorter breaks: it lacks {counted(filler.count)} "
            f"of black, bars or slates, reference {filler.where()}."
        )
        return findings + filler.finding("frames_unmatched", "reference", message, period)

    def _distorted_findings(self) -> list[Finding]:
        inserted, extra, period, findings = self.inserted, self.without_source, self._dist_period, []
        if (seconds := self.inserted_seconds) > NOTABLE_SECONDS:
            message = (
                f"The distorted input holds {seconds:.2f} s that the reference lacks, "
                f"{_places(inserted, period)}. "
                "It was checked but not scored; see that it is meant to be there."
            )
            findings += inserted.finding(
                "content_inserted", "distorted", message, period, seconds=round(seconds, 6)
            )
        message = (
            f"The reference has no source for {counted(extra.count)}, "
            f"left unscored: distorted {extra.where()}."
        )
        return findings + extra.finding("frames_unmatched", "distorted", message, period)


def _places(tally: FrameTally, period: float) -> str:
    span = f"{timestamp_text(tally.stretches[0][0])} to {timestamp_text(tally.stretches[-1][1] + period)}"
    return f"from {span}" if len(tally.stretches) == 1 else f"in {len(tally.stretches):,} places from {span}"
