"""A window on one video: a few frames held whole, and fingerprints of as many more as are asked for."""

from collections import deque
from dataclasses import replace
from itertools import islice
from statistics import median_high

from hdrqc.align.fingerprint import Fingerprint, fingerprint
from hdrqc.threads import ReadAhead
from hdrqc.video.frame import Frame
from hdrqc.video.video import Video

_READ_AHEAD = 16  # Fingerprints that the second decoder may make before they are asked for.
_RECENT_GAPS = 16  # The period is the median of this many gaps: it ignores a drop, but follows a new rate.


class FrameWindow:
    """A video's next frames, by position from the oldest held. With `by_index`, times are frame numbers."""

    def __init__(self, video: Video, window: int, *, by_index: bool) -> None:
        self.video = video
        self._window = window
        self._by_index = by_index
        self.frames: deque[Frame] = deque()
        self._prints: deque[Fingerprint] = deque()
        self._ended = False
        self._lookahead: ReadAhead[Fingerprint] | None = None
        self._gaps: deque[float] = deque(maxlen=_RECENT_GAPS)
        self.period = 1.0 if by_index else 1 / video.source.rate
        """The median time between recent frames."""
        self._gaps += [self.period] * 2
        self._newest: Fingerprint | None = None

    def _print_of(self, frame: Frame) -> Fingerprint:
        thumbnail = fingerprint(frame)
        return replace(thumbnail, time=float(frame.index)) if self._by_index else thumbnail

    def _load(self) -> None:
        frame = next(self.video, None)
        if frame is None:
            self._ended = True
            return
        if len(self._prints) == len(self.frames):
            self.close()  # The main decoder has overtaken the second.
            self._prints.append(self._print_of(frame))
        loaded = self._prints[len(self.frames)]
        self.frames.append(frame)
        if self._newest:
            self._gaps.append(loaded.time - self._newest.time)
            self.period = median_high(self._gaps)
        self._newest = loaded

    def near(self) -> list[Fingerprint]:
        """Fill the window, and return the prints of the frames in it."""
        while len(self.frames) < self._window and not self._ended:
            self._load()
        return list(islice(self._prints, len(self.frames)))

    def at(self, position: int) -> Fingerprint | None:
        """Return the print at a position, or None past the end. A second decoder reads beyond the window."""
        self.near()
        if position >= len(self._prints) and not self._ended:
            if self._lookahead is None:
                ahead = self.video.preview(self.frames[-1].seek_point, after=self._prints[-1].index)
                self._lookahead = ReadAhead("scout", (self._print_of(frame) for frame in ahead), _READ_AHEAD)
            self._prints.extend(islice(self._lookahead, position + 1 - len(self._prints)))
        return self._prints[position] if position < len(self._prints) else None

    def pop(self) -> Frame:
        self._prints.popleft()
        frame = self.frames.popleft()
        self.video.source.release(frame.seek_point)
        return frame

    def close(self) -> None:
        if self._lookahead:
            self._lookahead.close()
            self._lookahead = None


def look_ahead(
    ref: FrameWindow, dist: FrameWindow, reach: float
) -> tuple[list[Fingerprint], list[Fingerprint], bool]:
    """Return both videos' prints for `reach` of time ahead, and whether both videos end within it."""
    feeds = ref, dist
    seen = [feed.near() for feed in feeds]
    has_more = [True, True]
    # Read in turns: one program may be writing both inputs, and be waiting for us to read the other.
    while due := [k for k in (0, 1) if has_more[k] and seen[k][-1].time - seen[k][0].time < reach]:
        k = min(due, key=lambda k: seen[k][-1].time - seen[k][0].time)
        following = feeds[k].at(len(seen[k]))
        has_more[k] = following is not None
        seen[k] += [following] if following else []
    return seen[0], seen[1], not any(has_more)
