"""The Prometheus series, built afresh for each scrape."""

from collections.abc import Callable, Iterable, Iterator, Mapping

from prometheus_client import CollectorRegistry
from prometheus_client.core import CounterMetricFamily, GaugeMetricFamily, Metric
from prometheus_client.registry import Collector

from hdrqc.exporter.status import Status

# The series, its help, the field of `Status`, and the label of that field's keys.
SERIES = (
    ("stream_up", "Whether video is arriving", "is_up", None),
    ("stream_error", "Whether video arrives that cannot be checked or scored", "has_error", None),
    ("reference_up", "Whether the reference's video is arriving", "is_reference_up", None),
    ("aligned", "Whether frames pair with the reference's", "is_aligned", None),
    ("frames_total", "Frames received, by outcome", "frames", "outcome"),
    ("frames_unsampled_total", "Those of the skipped frames that score_rate left out", "unsampled", None),
    ("bitrate_bps", "Bits a second of the video alone, over the window", "bitrate", None),
    ("segments_total", "Segments of HLS or DASH, by outcome", "segments", "outcome"),
    ("segment_fetch_seconds", "How long the last segment took to fetch", "segment_fetch", None),
    ("playlist_age_seconds", "How long ago the live playlist last had a new segment", "playlist_age", None),
    ("reconnects_total", "Attempts to open the stream, after the first", "reconnects", None),
    ("corrupt_packets_total", "Video packets with data missing", "corrupt_packets", None),
    ("last_frame_timestamp_seconds", "When the last frame arrived", "last_frame", None),
    ("delay_seconds", "By how much the stream trails its reference; negative if it leads", "delay", None),
    ("lag_seconds", "How long ago the frame last looked at arrived", "lag", None),
    ("max_cll_nits", "The brightest pixel in the window, in cd/m2", "max_cll", None),
    ("max_fall_nits", "The highest frame average in the window, in cd/m2", "max_fall", None),
    ("requirement_met", "Whether the window's scores meet the rule", "requirements", "rule"),
    ("requirement_value", "What the rule is judged on", "requirement_values", "rule"),
    ("check_failing", "Whether this finding holds now", "checks", "check"),
    ("check_value", "What a finding that holds has measured, in its own unit", "check_values", "check"),
)


def _samples(status: Status) -> Iterator[tuple[str, str, Mapping[str, str], float]]:
    for series, about, name, label in SERIES:
        value = getattr(status, name)
        if label:
            yield from ((series, about, {label: key}, each) for key, each in value.items())
        elif value is not None:
            yield series, about, {}, value
    if status.info:
        yield "stream_info", "The stream's format, in its labels", status.info, 1
    for name, summary, unit, _, _, stats, shares in status.scores:
        kernel, _, plane = name.partition("@")
        series = f"{kernel}{'_db' if unit == 'dB' and not plane else ''}"
        about = f"{summary.removesuffix(f', on {plane}')}, pooled over the window"
        for stat, value in stats.items():
            yield series, about, {**({"plane": plane} if plane else {}), "stat": stat}, value
        for category, share in shares.items():
            yield f"{series}_share", "Of the window's frames, by category", {"category": str(category)}, share


class _Gauges(Collector):
    def __init__(self, statuses: Callable[[], Iterable[Status]]) -> None:
        self._statuses = statuses

    def collect(self) -> Iterable[Metric]:
        families: dict[str, Metric] = {}
        for status in (one for one in self._statuses() if one.is_watched):
            for series, about, labels, value in _samples(status):
                if (name := f"hdrqc_{series}") not in families:
                    kind = CounterMetricFamily if name.endswith("_total") else GaugeMetricFamily
                    families[name] = kind(name, about)
                families[name].add_sample(name, {"stream": status.name, **labels}, float(value))
        return families.values()


def registry_of(statuses: Callable[[], Iterable[Status]]) -> CollectorRegistry:
    registry = CollectorRegistry()
    registry.register(_Gauges(statuses))
    return registry
