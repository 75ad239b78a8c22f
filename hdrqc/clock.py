"""The clock that live code reads, which a test can replace with one that it drives."""

import time
from typing import Protocol


class Clock(Protocol):
    def monotonic(self) -> float: ...
    def time(self) -> float: ...


SYSTEM_CLOCK: Clock = time
