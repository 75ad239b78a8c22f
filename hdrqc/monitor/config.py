"""The monitor's config file."""

import os
import re
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from hdrqc import options
from hdrqc.config import Item, load_config
from hdrqc.engine.plan import Plan
from hdrqc.engine.settings import MAX_OFFSET
from hdrqc.errors import UsageError, unknown
from hdrqc.exporter.address import DEFAULT_ADDRESS
from hdrqc.exporter.incident_store import check_folder
from hdrqc.ffmpeg.program import find_ffmpeg
from hdrqc.io.live.receiver import FeedAddress
from hdrqc.io.location import is_url
from hdrqc.monitor.variables import expanded
from hdrqc.schema import Choices, Option, between, check_keys, read_keys
from hdrqc.video.options import InputOptions

_MAX_DELAY = options.seconds("max_delay", 30.0, MAX_OFFSET, or_zero=True)
_TIMES = (options.WINDOW, _MAX_DELAY, options.seconds("timeout", 5.0, 600))
_SCORE_RATE = Option("score_rate", limit=between(0.1, 1000, "a second"), kind=float)
_VARIANTS = Option("variants", limit=Choices("choice of variants", ("best", "all")))
_OF_INCIDENTS = (
    Option("incident_dir"),
    Option("incident_megabytes", limit=between(1, 1e6), kind=float),
    Option("serve_pictures", kind=bool),
)
_MEGABYTES_IN_MEMORY, _MEGABYTES_ON_DISK = 50, 500
_OF_A_STREAM = (
    *options.named("metrics", "require", "sample", "seed", "threads", "film_grain", "checks", "profile"),
    *options.named("quality", "vmaf_model", "stretch", "register", "diagnosis"),
    *options.VIEWING,
    *options.DISPLAY,
    *(option for option in options.INPUT if option.name != "start"),
    *_TIMES,
    _SCORE_RATE,
)
_SCHEMES = ("udp", "rtp", "srt", "tcp", "http", "https", "rtmp", "rtmps", "rtsp", "rtsps")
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
    score_rate: float | None = None
    variants: str = "best"

    @property
    def addresses(self) -> list[FeedAddress]:
        """The stream's, and then its reference's if it has one."""
        sides = (self.url, self.dist), (self.reference, self.ref)
        return [FeedAddress.of(url, given, self.plan.settings.film_grain) for url, given in sides if url]


@dataclass(frozen=True)
class MonitorConfig:
    listen: tuple[str, int]
    streams: list[StreamConfig]
    incident_dir: Path | None = None
    incident_bytes: int = _MEGABYTES_IN_MEMORY * 10**6
    serve_pictures: bool | None = None
    """By default they are served only on loopback."""


def _settings(items: Mapping[str, Item], others: Iterable[str], shared: Mapping[str, Any]) -> dict[str, Any]:
    """Return the options that are set for all streams at the top, or for one stream in its entry."""
    values = options.read_options(items, _OF_A_STREAM, *others)
    metrics = {"metrics": values.get("metrics", shared.get("metrics", "default"))}
    for key in values.keys() & {"require", "profile"}:
        with items[key].blamed():
            Plan.of(options.combine(metrics, {key: values[key]})[0])
    return values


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
    own = _settings(items, ("name", "url", "reference", "variants"), shared)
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
    url, asked = _url("url", items["url"]), items.get("variants")
    variants = _VARIANTS.from_item(asked, "variants") if asked and asked.value else "best"
    if variants == "all" and is_url(url) and not url.startswith(("http:", "https:")):
        raise items["variants"].error(
            "variants: all needs the URL of an HLS master playlist or a DASH manifest"
        )
    if variants == "all" and dist.stream is not None:
        raise items["variants"].error(
            "variants: all cannot go with stream; for the reference, write ref_stream"
        )
    return StreamConfig(
        items["name"].text("name"),
        url,
        _url("reference", items["reference"]) if "reference" in items else None,
        tuple(written.value[key].value for key in ("url", "reference") if key in items),
        plan,
        ref,
        dist,
        **{one.name: own.get(one.name, shared.get(one.name, one.default)) for one in (*_TIMES, _SCORE_RATE)},
        variants=variants,
    )


def _incident_settings(items: Mapping[str, Item]) -> tuple[Path | None, int, bool | None]:
    given = {one.name: items[one.name] for one in _OF_INCIDENTS if one.name in items}
    values, folder = read_keys(given, _OF_INCIDENTS, blanks=True), None
    if values.get("incident_dir"):
        item = given["incident_dir"]
        folder = (Path(item.file).parent / os.path.expanduser(values["incident_dir"])).absolute()  # noqa: PTH111
        with item.blamed("incident_dir"):
            check_folder(folder)
    megabytes = values.get("incident_megabytes", _MEGABYTES_ON_DISK if folder else _MEGABYTES_IN_MEMORY)
    return folder, round(megabytes * 10**6), values.get("serve_pictures")


def load_monitor_config(path: str) -> MonitorConfig:
    written = load_config(path)
    items = {key: expanded(item) for key, item in written.items()}
    shared = _settings(items, ("listen", "streams", *(one.name for one in _OF_INCIDENTS)), {})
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
    for entry, name in zip(items["streams"].value, streams, strict=True):
        if (ladder := streams.get(name.rpartition("/")[0])) and ladder.variants == "all":
            raise entry.error(f"{name!r} could also be the name of a variant of {ladder.name!r}")
    return MonitorConfig(address, list(streams.values()), *_incident_settings(items))
