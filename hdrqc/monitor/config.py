"""The monitor's config file."""

import math
import re
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

from hdrqc import options
from hdrqc.config import Item, load_config
from hdrqc.engine.plan import Plan
from hdrqc.engine.settings import MAX_OFFSET
from hdrqc.errors import UsageError
from hdrqc.media.location import is_url
from hdrqc.media.options import InputOptions, parse_time

DEFAULT_LISTEN = "127.0.0.1:9847"
_TIMES = {"window": (10.0, 3600.0), "max_delay": (30.0, MAX_OFFSET), "timeout": (5.0, 600.0)}
"""Each time's default and limit, in seconds."""
_OF_A_STREAM = (
    *(
        option
        for option in options.SCORING
        if option.name in ("metrics", "sample", "seed", "threads", "film_grain")
    ),
    *options.DISPLAY,
    *(option for option in options.INPUT if option.name != "start"),
)


@dataclass(frozen=True)
class StreamConfig:
    name: str
    url: str
    reference: str | None
    plan: Plan
    ref: InputOptions
    dist: InputOptions
    window: float
    max_delay: float
    timeout: float


@dataclass(frozen=True)
class MonitorConfig:
    listen: tuple[str, int]
    streams: list[StreamConfig]


def parse_listen(text: str) -> tuple[str, int]:
    found = re.fullmatch(r"(?:\[([^\]]+)\]:|([^:\s]*):)?(\d{1,5})", text)
    if not found or int(found[3]) > 65535:
        raise UsageError(f"{text!r} is not an address such as {DEFAULT_LISTEN}")
    return found[1] or found[2] or "127.0.0.1", int(found[3])


def _settings(items: Mapping[str, Item], own_keys: tuple[str, ...]) -> dict[str, Any]:
    """What can be set for all streams at the top, and for one stream in its entry."""
    values = options.read_options(items, _OF_A_STREAM, (*own_keys, *_TIMES))
    for key, (_, limit) in _TIMES.items():
        if key in items and items[key].value is not None:
            text = items[key].text(key)
            try:
                values[key] = parse_time(text)
            except UsageError:
                values[key] = math.nan
            if not (0 < values[key] <= limit or (key == "max_delay" and values[key] == 0)):
                raise items[key].error(f"{key} must be a number of seconds up to {limit:g}, not {text!r}")
    if "metrics" in values:
        try:
            Plan.of(options.combine(values)[0])
        except UsageError as error:
            raise items["metrics"].error(error) from None
    return values


def _url(key: str, item: Item) -> str:
    if not is_url(item.text(key)):
        raise item.error(f"{key} must be a URL such as udp://127.0.0.1:5002")
    return item.text(key)


def _stream(entry: Item, shared: Mapping[str, Any]) -> StreamConfig:
    items = entry.mapping("a stream")
    own = _settings(items, ("name", "url", "reference"))
    for key in ("name", "url"):
        if key not in items or not items[key].value:
            raise entry.error(f"this stream has no {key}")
    try:
        settings, ref, dist = options.combine(shared, own)
    except UsageError as error:
        raise entry.error(error) from None
    return StreamConfig(
        items["name"].text("name"),
        _url("url", items["url"]),
        _url("reference", items["reference"]) if "reference" in items else None,
        Plan.of(settings),
        ref,
        dist,
        **{key: own.get(key, shared.get(key, default)) for key, (default, _) in _TIMES.items()},
    )


def load_monitor_config(path: str) -> MonitorConfig:
    items = load_config(path)
    shared = _settings(items, ("listen", "streams"))
    listen = items.get("listen")
    text = listen.text("listen") if listen and listen.value else DEFAULT_LISTEN
    try:
        address = parse_listen(text)
    except UsageError as error:
        raise (listen.error(error) if listen else error) from None
    if "streams" not in items or not items["streams"].value or not isinstance(items["streams"].value, list):
        raise UsageError(f"{path}: streams must list at least one stream, as in '- name: channel-1'")

    streams: dict[str, StreamConfig] = {}
    ports: set[str] = set()
    for entry in items["streams"].value:
        stream = _stream(entry, shared)
        if stream.name in streams:
            raise entry.error(f"two streams are named {stream.name!r}")
        for url in filter(None, (stream.url, stream.reference)):
            # A second socket on one unicast port would get none of its packets.
            if unicast := re.match(r"(?:udp|rtp)://@?(?!2(?:2[4-9]|3\d)\.|\[ff)[^?]*", url, re.I):
                if unicast[0] in ports:
                    raise entry.error("this unicast address is read twice; send each reader its own copy")
                ports.add(unicast[0])
        streams[stream.name] = stream
    return MonitorConfig(address, list(streams.values()))
