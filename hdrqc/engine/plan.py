"""Settings, checked against the table of metrics, with everything left open decided."""

from collections.abc import Mapping
from dataclasses import asdict, dataclass, field
from functools import cached_property
from typing import Any

from hdrqc.checks.profile import Profile, load_profile
from hdrqc.engine.requirements import Requirement, parse_requirements
from hdrqc.engine.settings import Settings
from hdrqc.findings import Finding, graded
from hdrqc.io.source import ReadOptions
from hdrqc.metrics.color.intent_settings import IntentSettings
from hdrqc.metrics.display import Display
from hdrqc.metrics.metric import Metric
from hdrqc.metrics.registry import select
from hdrqc.metrics.viewer import USUAL_PPD
from hdrqc.threads import usable_cores

_MOST_DECODER_THREADS = 8
"""For each input. Every thread of a decoder holds frames of its own, so more cost memory."""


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
        chosen = select(settings.metrics)
        requirements = parse_requirements(settings.require, chosen)
        required = {rule.metric: rule.of for rule in requirements}
        # Keyframes flatter an encode, so a rule on a heavy metric is judged on fair samples.
        sample = settings.sample or ("interval" if any(m.heavy for m in required.values()) else "keyframes")
        profile = load_profile(None if settings.profile is None else str(settings.profile))
        digests = tuple(metric.digest for metric in chosen.values() if metric.digest)
        threads = settings.threads or usable_cores()
        return cls(settings, chosen | required, requirements, sample, threads, profile, digests)

    @cached_property
    def display(self) -> Display:
        values = vars(self.settings)
        return Display.from_values(values | {"metric_settings": (IntentSettings.from_values(values),)})

    def reading(self) -> ReadOptions:
        # One input is often much the harder to decode, and with half the cores it would leave some idle.
        return ReadOptions(
            threads=min(self.threads, _MOST_DECODER_THREADS), film_grain=self.settings.film_grain
        )

    def expected_frames(self, rate: float, lengths: list[float | None]) -> int | None:
        """Return how many frames inputs of these lengths in seconds will give, within the limits set."""
        seconds = filter(None, (*lengths, self.settings.duration))
        counts = [max(1, round(float(length) * rate)) for length in seconds]
        return min(filter(None, [*counts, self.settings.frames]), default=None)

    def graded(self, finding: Finding) -> Finding:
        return graded(finding, {**self.profile.severity, **self.settings.severity})

    def describe(self) -> dict[str, Any]:
        """Return the `settings` of a JSON report."""
        values = asdict(self.settings) | {"sample": self.sample, "threads": self.threads}
        del values["metric_settings"]
        values |= {} if self.settings.display_size else {"ppd": self.settings.ppd or USUAL_PPD}
        return values | {"metrics": list(self.metrics), "require": [str(rule) for rule in self.requirements]}
