"""The monitor's config file."""

import math
import os
import re
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

from hdrqc import options
from hdrqc.config import Item, load_config
from hdrqc.engine.plan import Plan
from hdrqc.engine.settings import MAX_OFFSET
from hdrqc.errors import UsageError, unknown
from hdrqc.export.address import DEFAULT_LISTEN, parse_listen
from hdrqc.live.receiver import Address
from hdrqc.media.ffmpeg import find_ffmpeg
from hdrqc.media.location import is_url
from hdrqc.media.options import InputOptions, parse_time

_TIMES = {"window": (10.0, 3600.0), "max_delay": (30.0, MAX_OFFSET), "timeout": (5.0, 600.0)}
"""Each time's default and limit, in seconds."""
_OF_A_STREAM = (
    *options.named("metrics", "require", "sample", "seed", "threads", "film_grain", "checks", "profile"),
    *options.VIEWING,
    *options.DISPLAY,
    *(option for option in options.INPUT if option.name != "start"),
)
_SCHEMES = ("udp", "rtp", "srt", "tcp", "http", "https", "rtmp", "rtmps", "rtsp", "rtsps")
_VARIABLE = re.compile(r"\$(?:(\$)(?=\{)|\{(?:([A-Za-z_]\w*)(?::-([^}]*))?\})?)")
_UNICAST = re.compile(r"(?:udp|rtp)://@?(?!@|2(?:2[4-9]|3\d)\.|\[ff)[^?/]*:(\d+)", re.I)


@dataclass(frozen=True)
class StreamConfig:
    name: str
    url: str = field(repr=False)
    reference: str | None = field(repr=False)
    written_urls: tuple[str, ...] = field(repr=False, compare=False)
    """The stream's and then its reference's, before variables were put in."""
    plan: Plan
    ref: InputOptions
    dist: InputOptions
    window: float
    max_delay: float
    timeout: float

    @property
    def addresses(self) -> list[Address]:
        """The stream's, and then its reference's if it has one."""
        sides = (self.url, self.dist), (self.reference, self.ref)
        return [Address.of(url, given, self.plan.settings.film_grain) for url, given in sides if url]


@dataclass(frozen=True)
class MonitorConfig:
    listen: tuple[str, int]
    streams: list[StreamConfig]


def _settings(
    items: Mapping[str, Item], own_keys: tuple[str, ...], shared: Mapping[str, Any]
) -> dict[str, Any]:
    """What can be set for all streams at the top, and for one stream in its entry."""
    values = options.read_options(items, _OF_A_STREAM, (*own_keys, *_TIMES, "severity"))
    for key, (_, limit) in _TIMES.items():
        if key in items and items[key].value is not None:
            text = items[key].text(key)
            try:
                values[key] = parse_time(text)
            except UsageError:
                values[key] = math.nan
            if not (0 < values[key] <= limit or (key == "max_delay" and values[key] == 0)):
                raise items[key].error(f"{key} must be a number of seconds up to {limit:g}, not {text!r}")
    metrics = {"metrics": values.get("metrics", shared.get("metrics", "default"))}
    for key in values.keys() & {"require", "profile"}:
        try:
            Plan.of(options.combine(metrics, {key: values[key]})[0])
        except UsageError as error:
            raise items[key].error(error) from None
    return values


def _expanded(item: Item) -> Item:
    """With `${NAME}` and `${NAME:-default}` read from the environment. `$${` stands for `${`."""

    def value_of(found: re.Match[str]) -> str:
        dollar, name, default = found.groups()
        if not (dollar or name):
            raise item.error("a variable is written ${NAME} or ${NAME:-default}")
        value = dollar or os.environ.get(name, "").strip("\r\n") or default
        if value is None:
            raise item.error(f"the environment variable {name} is not set, or is empty")
        return str(value)

    if isinstance(item.value, dict):
        return replace(item, value={key: _expanded(part) for key, part in item.value.items()})
    if isinstance(item.value, list):
        return replace(item, value=[_expanded(part) for part in item.value])
    return replace(item, value=item.value and _VARIABLE.sub(value_of, item.value))


def _url(key: str, item: Item) -> str:
    """Its errors never quote it, since it may hold a secret."""
    text = item.text(key)
    if not is_url(text):
        path = Path(item.file).parent / re.sub(r"^file:(//)?", "", text)
        if not text or not os.path.exists(path) or path.is_dir():  # noqa: PTH110
            raise item.error(f"{key} must be a URL such as udp://127.0.0.1:5002, or a file that exists")
        return str(path.absolute())
    scheme, _, rest = text.partition("://")
    if (scheme := scheme.lower()) not in _SCHEMES:
        raise item.error(unknown("protocol", scheme, _SCHEMES))
    port = re.match(r"[^?/]*:(\d{1,5})(?:[/?]|$)", rest)
    if scheme in ("udp", "rtp", "srt", "tcp") and not (port and 0 < int(port[1]) < 65536):
        raise item.error(f"{key} needs a port from 1 to 65535, as in {scheme}://127.0.0.1:5002")
    if scheme == "srt":
        try:
            find_ffmpeg()
        except UsageError as error:
            raise item.error(f"for SRT, {error}") from None
    return f"{scheme}://{rest}"


def _stream(entry: Item, written: Item, shared: Mapping[str, Any]) -> StreamConfig:
    items = entry.mapping("a stream")
    own = _settings(items, ("name", "url", "reference"), shared)
    for key in ("name", "url"):
        if key not in items or not items[key].value:
            raise entry.error(f"this stream has no {key}")
    if own.get("require") and "reference" not in items:
        raise items["require"].error("a requirement needs scores, and this stream has no reference")
    if own.get("metrics") and "reference" not in items:
        raise items["metrics"].error("metrics need a pair of pictures, and this stream has no reference")
    try:
        settings, ref, dist = options.combine(shared, own)
    except UsageError as error:
        raise entry.error(error) from None
    return StreamConfig(
        items["name"].text("name"),
        _url("url", items["url"]),
        _url("reference", items["reference"]) if "reference" in items else None,
        tuple(written.value[key].value for key in ("url", "reference") if key in items),
        Plan.of(settings),
        ref,
        dist,
        **{key: own.get(key, shared.get(key, default)) for key, (default, _) in _TIMES.items()},
    )


def load_monitor_config(path: str) -> MonitorConfig:
    written = load_config(path)
    items = {key: _expanded(item) for key, item in written.items()}
    shared = _settings(items, ("listen", "streams"), {})
    listen = items.get("listen")
    text = listen.text("listen") if listen and listen.value else DEFAULT_LISTEN
    try:
        address = parse_listen(text)
    except UsageError as error:
        raise (listen.error(error) if listen else error) from None
    if "streams" not in items or not items["streams"].value or not isinstance(items["streams"].value, list):
        raise UsageError(f"{path}: streams must list at least one stream, as in '- name: channel-1'")

    streams: dict[str, StreamConfig] = {}
    readers: dict[str, Address] = {}
    for entry, as_written in zip(items["streams"].value, written["streams"].value, strict=True):
        stream = _stream(entry, as_written, shared)
        if stream.name in streams:
            raise entry.error(f"two streams are named {stream.name!r}")
        for each in stream.addresses:
            # A second socket on one unicast port would get none of its packets.
            if (unicast := _UNICAST.match(each.url)) and readers.setdefault(unicast[0][3:], each) != each:
                raise entry.error(
                    f"port {unicast[1]} is read twice in different ways; "
                    "give both the same URL, stream and film_grain, or use multicast"
                )
        streams[stream.name] = stream
    return MonitorConfig(address, list(streams.values()))
