"""What the status page shows, as the JSON that it asks for."""

import json
import time
from collections.abc import Iterable
from typing import Any

from hdrqc.exporter.incident_routes import IncidentRoutes
from hdrqc.exporter.status import State, Status


def _readings(status: Status) -> list[dict[str, Any]]:
    readings: list[dict[str, Any]] = [
        {
            "name": f"{one.name} ({one.unit})" if one.unit else one.name,
            "decimals": one.decimals,
            "categories": list(one.categories.items()),
            **{stat: round(value, 7) for stat, value in one.stats.items() if stat != "last"},
        }
        for one in status.scores
    ]
    for name, level in (("MaxCLL (cd/m2)", status.max_cll), ("MaxFALL (cd/m2)", status.max_fall)):
        readings += [] if level is None else [{"name": name, "decimals": 0, "highest": round(level, 1)}]
    return readings


def _packed(value: object) -> bytes:
    """Return compact JSON with < escaped, since it may go inside a page's script element."""
    return json.dumps(value, separators=(",", ":"), allow_nan=False).replace("<", "\\u003c").encode()


def status_json(
    statuses: Iterable[Status], is_ready: bool, incidents: IncidentRoutes | None = None
) -> tuple[bytes, bytes]:
    """Return the JSON of the streams as they are now, and that of their readings alone, for the history."""
    streams: list[dict[str, Any]] = [
        {
            "name": one.name,
            "state": one.state if is_ready else State.STARTING,
            "error": one.error,
            "cause": one.cause,
            "thumbnail": incidents.thumbnail_time(one.name) if incidents and one.info else None,
            "bitrate": one.bitrate,
            "info": one.info,
            "frames": one.frames,
            "delay": one.delay,
            "last_frame": one.last_frame,
            "reconnects": one.reconnects,
            "corrupt_packets": one.corrupt_packets,
            "readings": _readings(one),
            "display": one.display,
            "requirements": one.requirements,
            "requirement_values": one.requirement_values,
            "failing": {id: one.messages.get(id, "") for id, fails in one.checks.items() if fails},
        }
        for one in statuses
    ]
    past = []
    for one in streams:
        points = {it["name"]: [it.get("mean", it.get("highest")), it.get("worst")] for it in one["readings"]}
        past.append([one["name"], one["state"], points, one["cause"]])
    now = round(time.time(), 3)
    features = {
        "has_incidents": incidents is not None,
        "has_pictures": bool(incidents and incidents.serves_pictures),
    }
    return _packed({"time": now, "streams": streams, **features}), _packed([now, past])
