"""What went wrong in the pairing, in bounded memory, and the findings that say so."""

from dataclasses import dataclass, field, replace

from hdrqc.findings import Finding, finding
from hdrqc.phrases import counted
from hdrqc.video.frame import Frame

_MOST_LISTED = 100  # Frame numbers kept for a finding. With the next, it bounds memory and a report's size.
_MOST_STRETCHES = 1000
_MOST_SHOWN = 5  # Frame numbers in a message.
_MISMATCH_SECONDS = 1.0  # Unrelated pictures for less time are taken for damage, not for the wrong input.


@dataclass
class FrameTally:
    """Frames of one kind: how many, the numbers of the first few, and when the first was."""

    count: int = 0
    frames: list[int] = field(default_factory=list)
    time: float = 0.0
    stretches: list[tuple[float, float]] = field(default_factory=list)
    join: float = 0.06
    """Seconds within which stretches become one. It grows when there are too many."""

    def _add_stretch(self, start: float, end: float) -> None:
        if self.stretches and start - self.stretches[-1][1] <= self.join:
            start = min(self.stretches.pop()[0], start)
        self.stretches.append((start, end))

    def add(self, frames: range, time: float, since: float | None = None) -> None:
        """Count these frames. `time` is that of the last and `since` that of the first, in seconds."""
        if frames and not self.count:
            self.time = time
        self.count += len(frames)
        self._add_stretch(time if since is None else min(since, time), time)
        while len(self.stretches) > _MOST_STRETCHES:
            apart, self.stretches, self.join = self.stretches, [], 1.5 * self.join
            for stretch in apart:
                self._add_stretch(*stretch)
        self.frames.extend(frames[: _MOST_LISTED - len(self.frames)])

    def where(self) -> str:
        listed = ", ".join(map(str, self.frames[:_MOST_SHOWN]))
        return f"frame{'s' if self.count > 1 else ''} {listed}{', ...' if self.count > _MOST_SHOWN else ''}"

    def finding(self, id: str, role: str, message: str) -> list[Finding]:
        details = {"input": role, "count": self.count, "frames": self.frames, "time": self.time}
        made = finding(id, message, severity=None, **details)
        return [replace(made, timeline=list(self.stretches))] if self.count else []


@dataclass
class PairingLog:
    pairs: int = 0
    dropped: FrameTally = field(default_factory=FrameTally)
    repeated: FrameTally = field(default_factory=FrameTally)
    held_still: FrameTally = field(default_factory=FrameTally)
    unrelated: FrameTally = field(default_factory=FrameTally)
    without_source: FrameTally = field(default_factory=FrameTally)
    mismatch_since: float | None = None
    """When the current run of unrelated pairs began, in seconds."""
    longest_mismatch: float = 0.0
    first: list[Finding] = field(default_factory=list)

    def count_pair(self, distorted: Frame, period: float, *, is_unrelated: bool) -> None:
        self.pairs += 1
        if not is_unrelated:
            self.mismatch_since = None
            return
        self.unrelated.add(range(distorted.index, distorted.index + 1), distorted.time)
        if self.mismatch_since is None:
            self.mismatch_since = distorted.time
        self.longest_mismatch = max(self.longest_mismatch, distorted.time + period - self.mismatch_since)

    def begin(self, ref: Frame, dist: Frame, ref_start: Frame, dist_start: Frame) -> None:
        """Report any offset that the first pair shows, given each input's first frame."""
        ref_over, dist_over = range(ref_start.index, ref.index), range(dist_start.index, dist.index)
        if not (ref_over or dist_over):
            return
        seconds = round((ref.time - ref_start.time) - (dist.time - dist_start.time), 6)
        message = (
            f"The inputs start {abs(seconds):.3f} s apart: "
            f"distorted frame {dist.index} shows reference frame {ref.index}."
        )
        self.first.append(finding("offset", message, count=len(ref_over) - len(dist_over), seconds=seconds))
        if ref_over:
            message = f"The distorted input lacks the first {counted(len(ref_over))} of the reference."
            details = {"input": "reference", "count": len(ref_over), "time": ref_start.time}
            self.first.append(finding("frames_unmatched", message, severity=None, **details))

    def findings(self) -> list[Finding]:
        dropped, repeated, still, extra = self.dropped, self.repeated, self.held_still, self.without_source
        findings = list(self.first)
        message = f"The distorted input drops {counted(dropped.count)}: reference {dropped.where()}."
        findings += dropped.finding("frames_dropped", "reference", message)
        message = (
            f"The distorted input inserts {counted(repeated.count, 'repeated frame')}, "
            f"each scored against its source: distorted {repeated.where()}."
        )
        findings += repeated.finding("frames_repeated", "distorted", message)
        message = (
            f"The distorted input stands still for {counted(still.count)} while the reference moves on, "
            f"which is scored as damage: distorted {still.where()}."
        )
        findings += still.finding("frames_repeated", "distorted", message)
        message = (
            f"The reference has no source for {counted(extra.count)}, "
            f"left unscored: distorted {extra.where()}."
        )
        findings += extra.finding("frames_unmatched", "distorted", message)
        if 2 * self.unrelated.count > self.pairs or self.longest_mismatch >= _MISMATCH_SECONDS:
            message = (
                f"The inputs do not match: {self.unrelated.count:,} of {counted(self.pairs, 'pair')} "
                f"show different pictures, from {self.unrelated.time:.2f} s."
            )
            findings += self.unrelated.finding("content_mismatch", "distorted", message)
        return findings
