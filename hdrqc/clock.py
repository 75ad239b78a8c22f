"""The clock that live code reads, which a test can replace, and whether the process was suspended."""

import math
import threading
import time
from typing import Protocol

_BEAT_SECONDS, _SUSPENDED_SECONDS = 0.25, 1.5
"""The time between heartbeats, and a gap between two that no load explains."""


class Clock(Protocol):
    def monotonic(self) -> float: ...
    def time(self) -> float: ...


class Heartbeat:
    """Notices a suspension, as by SIGSTOP or a paused machine: timeouts that expire in one blame no feed."""

    def __init__(self) -> None:
        self._beat, self._resumed = math.inf, -math.inf

    def run_until(self, stopped: threading.Event) -> None:
        while not stopped.wait(_BEAT_SECONDS):
            if (now := time.monotonic()) - self._beat > _SUSPENDED_SECONDS:
                self._resumed = now
            self._beat = now
        self._beat = math.inf

    @property
    def has_just_resumed(self) -> bool:
        now = time.monotonic()
        return now - self._beat > _SUSPENDED_SECONDS or now - self._resumed < _SUSPENDED_SECONDS


SYSTEM_CLOCK: Clock = time
HEARTBEAT = Heartbeat()
