"""The monitor's config file."""

import os
import re
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

from hdrqc import options
from hdrqc.config import Item, load_config
from hdrqc.engine.plan import Plan
from hdrqc.engine.settings import MAX_OFFSET
from hdrqc.errors import UsageError, unknown
from hdrqc.exporter.address import DEFAULT_ADDRESS
from hdrqc.ffmpeg.program import find_ffmpeg
from hdrqc.io.live.receiver import FeedAddress
from hdrqc.io.location import is_url
from hdrqc.schema import check_keys
from hdrqc.video.options import InputOptions

_MAX_DELAY = options.seconds("max_delay", 30.0, MAX_OFFSET, or_zero=True)
_TIMES = (options.WINDOW, _MAX_DELAY, options.seconds("timeout", 5.0, 600))
_OF_A_STREAM = (
    *options.named("metrics", "require", "sample", "seed", "threads", "film_grain", "checks", "profile"),
    *options.named("quality", "vmaf_model", "stretch", "register", "diagnosis"),
    *options.VIEWING,
    *options.DISPLAY,
    *(option for option in options.INPUT if option.name != "start"),
    *_TIMES,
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
    def addresses(self) -> list[FeedAddress]:
        """The stream's, and then its reference's if it has one."""
        sides = (self.url, self.dist), (self.reference, self.ref)
        return [FeedAddress.of(url, given, self.plan.settings.film_grain) for url, given in sides if url]


@dataclass(frozen=True)
class MonitorConfig:
    listen: tuple[str, int]
    streams: list[StreamConfig]


def _settings(items: Mapping[str, Item], others: Iterable[str], shared: Mapping[str, Any]) -> dict[str, Any]:
    """Return the options that are set for all streams at the top, or for one stream in its entry."""
    values = options.read_options(items, _OF_A_STREAM, *others)
    metrics = {"metrics": values.get("metrics", shared.get("metrics", "default"))}
    for key in values.keys() & {"require", "profile"}:
        with items[key].blamed():
            Plan.of(options.combine(metrics, {key: values[key]})[0])
    return values


def _expanded(item: Item) -> Item:
    """Fill in `${NAME}` and `${NAME:-default}` from the environment. `$${` stands for `${`."""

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
    """Return a checked URL or an absolute path. Errors never quote it, since it may hold a secret."""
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
        with item.blamed("SRT"):
            find_ffmpeg()
    return f"{scheme}://{rest}"


def _stream(entry: Item, written: Item, shared: Mapping[str, Any]) -> StreamConfig:
    items = entry.mapping("a stream")
    own = _settings(items, ("name", "url", "reference"), shared)
    needs = {key: str(entry.error(f"this stream has no {key}")) for key in ("name", "url")}
    check_keys(items, (*needs, *items), needs=needs)
    for key in ("quality", "require", "metrics"):
        if own.get(key) and "reference" not in items:
            try:
                Plan.of(options.combine({key: own[key]})[0]).without_a_reference()
            except UsageError:
                why = "this stream has no reference, which every metric but cambi and cambi_pq needs"
                raise items[key].error(f"{key}: {why}") from None
    with entry.blamed():
        settings, ref, dist = options.combine(shared, own)
        plan = Plan.of(settings)
    return StreamConfig(
        items["name"].text("name"),
        _url("url", items["url"]),
        _url("reference", items["reference"]) if "reference" in items else None,
        tuple(written.value[key].value for key in ("url", "reference") if key in items),
        plan,
        ref,
        dist,
        **{one.name: own.get(one.name, shared.get(one.name, one.default)) for one in _TIMES},
    )


def load_monitor_config(path: str) -> MonitorConfig:
    written = load_config(path)
    items = {key: _expanded(item) for key, item in written.items()}
    shared = _settings(items, ("listen", "streams"), {})
    listen = items.get("listen")
    address = options.LISTEN.from_item(listen, "listen") if listen and listen.value else DEFAULT_ADDRESS
    if "streams" not in items or not items["streams"].value or not isinstance(items["streams"].value, list):
        raise UsageError(f"{path}: streams must list at least one stream, as in '- name: channel-1'")

    streams: dict[str, StreamConfig] = {}
    readers: dict[str, FeedAddress] = {}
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
