"""Settings, checked against the table of metrics, with everything left open decided."""

from collections.abc import Mapping
from dataclasses import asdict, dataclass, field
from functools import cached_property
from typing import Any

from hdrqc.checks.profile import Profile, load_profile
from hdrqc.engine.requirements import Requirement, parse_requirements
from hdrqc.engine.settings import Settings
from hdrqc.findings import Finding, graded
from hdrqc.media.source import Reading
from hdrqc.metrics.display import Display
from hdrqc.metrics.metric import Metric
from hdrqc.metrics.table import select
from hdrqc.metrics.viewer import USUAL_PPD
from hdrqc.threads import usable_cores


@dataclass(frozen=True)
class Plan:
    settings: Settings
    metrics: Mapping[str, Metric] = field(compare=False)
    """Left out of comparisons: they follow from the settings, and hold functions."""
    requirements: list[Requirement]
    sample: str
    threads: int
    profile: Profile
    model_digests: tuple[str, ...]

    @classmethod
    def of(cls, settings: Settings) -> "Plan":
        settings.check_together()
        chosen = select(settings.metrics)
        requirements = parse_requirements(settings.require, chosen)
        required = {rule.metric: rule.of for rule in requirements}
        # Keyframes flatter an encode, so a rule on a heavy metric is judged on fair samples.
        sample = settings.sample or ("interval" if any(m.heavy for m in required.values()) else "keyframes")
        return cls(
            settings,
            chosen | required,
            requirements,
            sample,
            settings.threads or usable_cores(),
            load_profile(settings.profile),
            tuple(metric.digest for metric in chosen.values() if metric.digest),
        )

    @cached_property
    def display(self) -> Display:
        return Display(**{name: getattr(self.settings, name) for name in Display.__dataclass_fields__})

    def reading(self) -> Reading:
        # One input is often much the harder to decode, and with half the cores it would leave some idle.
        return Reading(threads=min(self.threads, 8), film_grain=self.settings.film_grain)

    def expected_frames(self, rate: float, lengths: list[float | None]) -> int | None:
        """How many frames inputs of these lengths will give, within the limits set."""
        counts = [
            max(1, round(float(length) * rate)) for length in (*lengths, self.settings.duration) if length
        ]
        return min(filter(None, [*counts, self.settings.frames]), default=None)

    def graded(self, finding: Finding) -> Finding:
        return graded(finding, {**self.profile.severity, **self.settings.severity})

    def describe(self) -> dict[str, Any]:
        decided: dict[str, Any] = {
            "metrics": list(self.metrics),
            "sample": self.sample,
            "threads": self.threads,
        }
        decided |= {} if self.settings.display_size else {"ppd": self.settings.ppd or USUAL_PPD}
        return asdict(self.settings) | decided | {"require": [str(rule) for rule in self.requirements]}
