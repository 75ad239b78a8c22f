"""How fast a feed delivers: its bits, and its seconds of video against those of the clock."""

import math
import threading
from collections import deque
from itertools import pairwise
from typing import NamedTuple

_SAMPLE_SECONDS = 0.25
_SHORTEST_AVERAGE, _LONGEST_AVERAGE = 4.0, 60.0
"""Seconds. Over less, a bitrate shows only where the keyframes are."""
_STRETCHES = 5
"""A feed is slow if it falls further behind in each of so many stretches. One stall is one step, or two if
it splits a burst, and the newest stretch may seem to be a step only because its burst has just begun."""
_STRETCH_SECONDS, _LOSS = 1.5, 0.2
"""The length of a stretch, and the share of it that a slow feed loses."""
_DRIFT_SCALE, _DRIFT_LOSS = 10, 0.01
"""A smaller loss, which jitter would hide, is looked for over stretches this many times longer."""
_STALL_SHARE = 0.75
"""A silence of this share of a stretch is a stall, after which measuring starts again."""


class _Sample(NamedTuple):
    time: float
    bytes: int
    video_seconds: float


class _Lateness:
    """The least by which video was late in each of the last few stretches. Bursts do not change that."""

    def __init__(self, seconds: float, loss: float) -> None:
        self._seconds, self._loss = seconds, loss
        self._least: deque[tuple[float, float]] = deque(maxlen=_STRETCHES)
        """Each with when it was."""
        self._ends = -math.inf

    def add(self, now: float, lateness: float) -> None:
        if now >= self._ends:
            self._least.append((lateness, now))
            self._ends = now + self._seconds
        self._least[-1] = min(self._least[-1], (lateness, now))

    @property
    def speed(self) -> float | None:
        """The multiple of real time, if the feed is slow."""
        losses = [later - earlier for (earlier, _), (later, _) in pairwise(self._least)]
        if len(losses) < _STRETCHES - 1 or min(losses) <= self._loss * self._seconds:
            return None
        return max(1 - sum(losses) / (self._least[-1][1] - self._least[0][1]), 0.0)


class FeedMeter:
    """One thread adds packets, and any may read it."""

    def __init__(self) -> None:
        self._samples: deque[_Sample] = deque(maxlen=round(_LONGEST_AVERAGE / _SAMPLE_SECONDS))
        self._lock = threading.Lock()
        self.restart()

    def restart(self, burst_seconds: float = 0.0) -> None:
        """Begin a new run of timestamps. `burst_seconds` is the length of a segment, if video comes so."""
        self._stretch = max(_STRETCH_SECONDS, 2.5 * burst_seconds)
        self._bytes, self._last = 0, -math.inf
        self.slow_speed: float | None = None
        """The multiple of real time at which video comes, while that is too slow."""
        with self._lock:
            self._samples.clear()

    def _start_pace(self) -> None:
        self._quick = _Lateness(self._stretch, _LOSS)
        self._drift = _Lateness(self._stretch * _DRIFT_SCALE, _DRIFT_LOSS)
        self._was_quickly_slow = False

    def add(self, now: float, size: int, video_seconds: float) -> None:
        """Take a packet. `video_seconds` is the decoding time at which it lies."""
        if now - self._last > _STALL_SHARE * self._stretch:
            self._start_pace()
        self._last = now
        for lateness in (self._quick, self._drift):
            lateness.add(now, now - video_seconds)
        if not self._samples or now >= self._samples[-1].time + _SAMPLE_SECONDS:
            with self._lock:
                self._samples.append(_Sample(now, self._bytes, video_seconds))
            speed = self._quick.speed
            if self._was_quickly_slow and speed is None:  # Or the long stretches would remember it for long.
                self._start_pace()
            self._was_quickly_slow = speed is not None
            self.slow_speed = self._drift.speed if speed is None else speed
        self._bytes += size

    def bitrate(self, seconds: float) -> float | None:
        """Return the bits in a second of the video that came in the last `seconds`, once there is enough."""
        seconds = max(seconds, _SHORTEST_AVERAGE)
        with self._lock:
            recent = [one for one in self._samples if one.time >= self._samples[-1].time - seconds]
        length = recent[-1].video_seconds - recent[0].video_seconds if recent else 0.0
        return 8 * (recent[-1].bytes - recent[0].bytes) / length if length >= _SHORTEST_AVERAGE / 4 else None
