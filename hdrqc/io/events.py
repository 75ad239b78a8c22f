"""What happens to a live feed, as its reader reports it for the log."""

from collections.abc import Callable
from typing import NamedTuple


class FeedEvent(NamedTuple):
    kind: str
    message: str
    """It holds no part of a URL."""
    level: str = "info"
    segment: int | None = None
    problem: str | None = None
    """The cause to give, should no more video come after this event."""


Listener = Callable[[FeedEvent], None]
