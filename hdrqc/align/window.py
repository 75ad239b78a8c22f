"""A window on one video: a few frames held whole, and fingerprints of as many more as are asked for."""

from collections import deque
from collections.abc import Generator
from dataclasses import replace
from itertools import islice
from statistics import median_high

from hdrqc.align.fingerprint import Fingerprint, fingerprint
from hdrqc.threads import ReadAhead
from hdrqc.video.frame import TIME_SLACK, Frame
from hdrqc.video.video import Video

_READ_AHEAD = 16  # Fingerprints that the second decoder may make before they are asked for.
_MOST_AHEAD = 8000  # Frames: two minutes at 60 Hz. The path keeps 20 bytes for each pair of them.
_IRREGULAR = 1.3  # Gaps that differ by more than this ratio are no mere jitter.
_RECENT_GAPS = 16  # The period is the median of this many gaps: it ignores a drop, but follows a new rate.
_UNFILTERED_CODECS = "h264", "hevc"
"""Their usual encoders do not filter over time. Those of AV1 and VP9 do, and raw frames may come from any."""


class FrameWindow:
    """A video's next frames, by position from the oldest held. With `by_index`, times are frame numbers."""

    def __init__(self, video: Video, window: int, *, by_index: bool) -> None:
        self.video = video
        self._window = window
        self._by_index = by_index
        self.frames: deque[Frame] = deque()
        self._fingerprints: deque[Fingerprint] = deque()
        self._ended = False
        self._lookahead: ReadAhead[Fingerprint] | None = None
        self._gaps: deque[float] = deque(maxlen=_RECENT_GAPS)
        self.second = video.source.rate if by_index else 1.0
        """One second, in the unit of the fingerprints' times."""
        self.period = self._declared_period = self.second / video.source.rate
        """The usual time between recent frames."""
        self.is_irregular = False
        """Whether recent frames have come at a variable rate."""
        info = video.source.info
        self.length = (info.duration or 0) * ((info.rate or 0) if by_index else 1)
        """The declared length, or 0."""
        self.may_lead = info.codec not in _UNFILTERED_CODECS
        """Whether its encoder may have filtered over time, which makes frames look like later ones."""
        self.last: Fingerprint | None = None
        """The frame that was last taken."""
        self._gaps += [self.period] * 2
        self._newest: Fingerprint | None = None

    def _timed(self, made: Fingerprint) -> Fingerprint:
        return replace(made, time=float(made.index)) if self._by_index else made

    def _beyond(self) -> Generator[Fingerprint]:
        """Yield the fingerprints after those that are kept, from a second decoder."""
        place = self.frames[-1].seek_point, self._fingerprints[-1].index
        return (self._timed(one) for one in self.video.look_ahead(*place, fingerprint))

    def _load(self) -> None:
        frame = next(self.video, None)
        if frame is None:
            self._ended = True
            return
        if len(self._fingerprints) == len(self.frames):
            self.close()  # The main decoder has overtaken the second.
            self._fingerprints.append(self._timed(fingerprint(frame)))
        loaded = self._fingerprints[len(self.frames)]
        self.frames.append(frame)
        if self._newest:
            self._gaps.append(loaded.time - self._newest.time)
            usual = median_high(self._gaps)
            is_as_declared = abs(usual - self._declared_period) < TIME_SLACK
            self.period = self._declared_period if is_as_declared else usual
            self.is_irregular = max(self._gaps) > _IRREGULAR * min(self._gaps) + 2 * TIME_SLACK
        self._newest = loaded

    def near(self) -> list[Fingerprint]:
        """Fill the window, and return the fingerprints of the frames in it."""
        while len(self.frames) < self._window and not self._ended:
            self._load()
        return list(islice(self._fingerprints, len(self.frames)))

    def at(self, position: int) -> Fingerprint | None:
        """Return a position's fingerprint, or None past the end. A second decoder reads past the window."""
        self.near()
        if position >= len(self._fingerprints) and not self._ended:
            if self._lookahead is None:
                self._lookahead = ReadAhead("preview", self._beyond(), _READ_AHEAD)
            self._fingerprints.extend(islice(self._lookahead, position + 1 - len(self._fingerprints)))
        return self._fingerprints[position] if position < len(self._fingerprints) else None

    def scan(self) -> Generator[Fingerprint]:
        """Yield the fingerprints from the oldest frame held to the end, without keeping further ones."""
        yield from list(self._fingerprints)
        if not self._ended:
            yield from self._beyond()

    def pop(self, position: int = 0) -> Frame:
        frame, self.last = self.frames[position], self._fingerprints[position]
        del self.frames[position], self._fingerprints[position]
        self.video.source.release(frame.seek_point)
        return frame

    def close(self) -> None:
        if self._lookahead:
            self._lookahead.close()
            self._lookahead = None


def look_ahead(
    ref: FrameWindow, dist: FrameWindow, reach: float, speed: float
) -> tuple[list[list[Fingerprint]], list[bool]]:
    """Return both videos' fingerprints for `reach` of time ahead, and whether each has more after them."""
    windows = ref, dist
    ahead = [window.near() for window in windows]
    has_more = [True, True]

    def covered(k: int) -> float:
        # From the second frame, since the first may have been held over a long gap in the timestamps.
        return (ahead[k][-1].time - ahead[k][:2][-1].time) * (speed if k else 1)

    # Read in turns: one program may be writing both inputs, and be waiting for us to read the other.
    while due := [k for k in (0, 1) if has_more[k] and covered(k) < reach and len(ahead[k]) < _MOST_AHEAD]:
        k = min(due, key=covered)
        following = windows[k].at(len(ahead[k]))
        has_more[k] = following is not None
        ahead[k] += [following] if following else []
    return ahead, has_more
