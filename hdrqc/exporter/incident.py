"""An incident: one finding, or one failed requirement, from its start to its end."""

from typing import Any, Literal

from msgspec import Struct

from hdrqc.exporter.log import timestamp

VERSION = 1


class Incident(Struct, frozen=True, kw_only=True):
    """This is also the format of a stored one. Times are in seconds since 1970."""

    version: int = VERSION
    key: str
    stream: str
    id: str
    """The finding's id, or the rule."""
    kind: Literal["finding", "requirement"]
    severity: str
    message: str
    start: float
    seen: float
    """When it was last known to hold."""
    has_ended: bool = False
    interrupted: bool = False
    """It ended only because the stream stopped being watched."""
    worst: float | None = None
    unit: str | None = None
    worst_at: float | None = None
    """When the frame in its pictures arrived."""
    pictures: tuple[Literal["reference", "stream"], ...] = ()

    def picture_name(self, role: str) -> str:
        return f"{self.key}-{role}.jpg"

    def to_dict(self, *, with_pictures: bool) -> dict[str, Any]:
        """Return it as `/incidents.json` lists it."""
        names = "key", "stream", "id", "kind", "severity", "message", "worst", "unit", "interrupted"
        return {name: getattr(self, name) for name in names} | {
            "start": timestamp(self.start),
            "end": timestamp(self.seen) if self.has_ended else None,
            "worst_at": self.worst_at and timestamp(self.worst_at),
            "pictures": [f"/pictures/{self.picture_name(role)}" for role in self.pictures if with_pictures],
        }
