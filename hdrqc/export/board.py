"""What the status page shows, as the JSON that it asks for."""

import json
import time
from collections.abc import Iterable
from typing import Any

from hdrqc.export.gauges import Status
from hdrqc.report import words


def _state(status: Status, is_ready: bool) -> str:
    if not is_ready:
        return "starting"
    if not status.is_up:
        return "down"
    if status.is_aligned is False:
        return "no reference" if status.is_reference_up is False else "not aligned"
    return "failing" if any(status.checks.values()) or not all(status.requirements.values()) else "good"


def _readings(status: Status) -> list[dict[str, Any]]:
    readings: list[dict[str, Any]] = [
        {
            "name": words.with_unit(name, metric),
            "decimals": words.decimals_of(metric),
            "categories": list((metric.categories or {}).items()),
            **{stat: round(value, 7) for stat, value in stats.items() if stat != "last"},
        }
        for name, metric, stats, _ in status.scores
    ]
    for name, level in (("MaxCLL (cd/m2)", status.max_cll), ("MaxFALL (cd/m2)", status.max_fall)):
        readings += [] if level is None else [{"name": name, "decimals": 0, "highest": round(level, 1)}]
    return readings


def _packed(value: object) -> bytes:
    """It may go inside a page's script element, which a < could end."""
    return json.dumps(value, separators=(",", ":"), allow_nan=False).replace("<", "\\u003c").encode()


def snapshot(statuses: Iterable[Status], is_ready: bool) -> tuple[bytes, bytes]:
    """The streams as they are now; and just their readings, to be kept as history."""
    streams: list[dict[str, Any]] = [
        {
            "name": one.name,
            "state": _state(one, is_ready),
            "info": one.info,
            "frames": one.frames,
            "delay": one.delay,
            "last_frame": one.last_frame,
            "reconnects": one.reconnects,
            "corrupt_packets": one.corrupt_packets,
            "readings": _readings(one),
            "requirements": one.requirements,
            "failing": {id: one.messages.get(id, "") for id, fails in one.checks.items() if fails},
        }
        for one in statuses
    ]
    past = [
        [
            one["name"],
            one["state"],
            {it["name"]: [it.get("mean", it.get("highest")), it.get("worst")] for it in one["readings"]},
        ]
        for one in streams
    ]
    now = round(time.time(), 3)
    return _packed({"time": now, "streams": streams}), _packed([now, past])
