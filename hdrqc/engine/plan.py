"""Settings, checked against the table of metrics, with everything left open decided."""

from collections.abc import Mapping
from dataclasses import asdict, dataclass
from typing import Any

from hdrqc.engine.requirements import Requirement, parse_requirements
from hdrqc.engine.settings import Settings
from hdrqc.media.source import Reading
from hdrqc.metrics.display import Display
from hdrqc.metrics.metric import Metric
from hdrqc.metrics.table import metric_named, select
from hdrqc.threads import usable_cores


@dataclass(frozen=True)
class Plan:
    settings: Settings
    metrics: Mapping[str, Metric]
    requirements: list[Requirement]
    sample: str
    threads: int

    @classmethod
    def of(cls, settings: Settings) -> "Plan":
        requirements = parse_requirements(settings.require)
        required = {rule.metric: metric_named(rule.metric) for rule in requirements}
        # Keyframes flatter an encode, so a rule on a heavy metric is judged on fair samples.
        sample = settings.sample or ("interval" if any(m.heavy for m in required.values()) else "keyframes")
        return cls(
            settings,
            select(settings.metrics) | required,
            requirements,
            sample,
            settings.threads or usable_cores(),
        )

    @property
    def display(self) -> Display:
        return Display(**{name: getattr(self.settings, name) for name in Display.__dataclass_fields__})

    def reading(self, **others: Any) -> Reading:
        # The two decoders share the cores, and scoring fills whatever they leave.
        return Reading(
            threads=min(max(self.threads // 2, 1), 8), film_grain=self.settings.film_grain, **others
        )

    def describe(self) -> dict[str, Any]:
        decided = {"metrics": list(self.metrics), "sample": self.sample, "threads": self.threads}
        return asdict(self.settings) | decided | {"require": [str(rule) for rule in self.requirements]}
