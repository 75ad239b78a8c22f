"""The Prometheus series, built afresh for each scrape."""

from collections.abc import Callable, Iterable, Iterator, Mapping
from typing import NamedTuple

from prometheus_client import CollectorRegistry
from prometheus_client.core import CounterMetricFamily, GaugeMetricFamily, Metric
from prometheus_client.registry import Collector

from hdrqc.monitor.window import Pooled

OUTCOMES = ("scored", "skipped", "unmatched")


class Status(NamedTuple):
    """One stream at one moment. `is_aligned` is None without a reference."""

    name: str
    is_up: bool
    is_aligned: bool | None
    frames: Mapping[str, int]
    scores: list[Pooled]


def _quality(statuses: list[Status]) -> Iterable[Metric]:
    families: dict[str, GaugeMetricFamily] = {}
    for status in statuses:
        for name, metric, stats in status.scores:
            kernel, _, plane = name.partition("@")
            labels = {"stream": status.name, **({"plane": plane} if plane else {})}
            series = f"hdrqc_{kernel}{'_db' if metric.unit == 'dB' and not plane else ''}"
            about = f"{kernel} on a plane" if plane else metric.summary
            family = GaugeMetricFamily(series, f"{about}, pooled over the window", labels=[*labels, "stat"])
            for stat, value in stats.items():
                families.setdefault(series, family).add_metric([*labels.values(), stat], value)
    return families.values()


class _Gauges(Collector):
    def __init__(self, statuses: Callable[[], list[Status]]) -> None:
        self._statuses = statuses

    def collect(self) -> Iterator[Metric]:
        statuses = self._statuses()
        up = GaugeMetricFamily("hdrqc_stream_up", "Whether video is arriving", labels=["stream"])
        aligned = GaugeMetricFamily(
            "hdrqc_aligned", "Whether frames pair with the reference", labels=["stream"]
        )
        frames = CounterMetricFamily(
            "hdrqc_frames", "Frames received, by outcome", labels=["stream", "outcome"]
        )
        for status in statuses:
            up.add_metric([status.name], status.is_up)
            if status.is_aligned is not None:
                aligned.add_metric([status.name], status.is_aligned)
            for outcome in OUTCOMES:
                frames.add_metric([status.name, outcome], status.frames.get(outcome, 0))
        yield from (up, aligned, frames, *_quality(statuses))


def registry_of(statuses: Callable[[], list[Status]]) -> CollectorRegistry:
    registry = CollectorRegistry()
    registry.register(_Gauges(statuses))
    return registry
