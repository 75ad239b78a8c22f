"""Rules such as `delta_e_itp.p95<=8`."""

import math
import re
from collections.abc import Iterable, Mapping
from dataclasses import dataclass

from hdrqc.engine.pooling import ANY_STAT, stats_of
from hdrqc.errors import UsageError, unknown
from hdrqc.metrics.table import metric_named, plain


@dataclass(frozen=True)
class Outcome:
    """A rule and how it fared. A rule with nothing to measure is not met."""

    rule: str
    value: float | None
    met: bool


@dataclass(frozen=True)
class Requirement:
    metric: str
    stat: str
    operator: str
    bound: float

    def __str__(self) -> str:
        return f"{self.metric}.{self.stat}{self.operator}{self.bound:.15g}"

    def judge(self, pooled: Mapping[str, Mapping[str, float]]) -> Outcome:
        value = pooled[self.metric].get(self.stat)
        return Outcome(str(self), value, value is not None and self.slack(value) >= 0)

    def slack(self, value: float) -> float:
        """By how much the rule is met. Categories go by their order of merit, and not by their numbers."""
        above = value - self.bound
        if self.stat == "worst":
            badness = metric_named(self.metric).badness
            above = badness(self.bound) - badness(value)
        return above if self.operator == ">=" else -above


def _split(subject: str) -> tuple[str, str]:
    """Into metric and statistic. A metric's own name may hold a dot, as `vif@itp.pq` does."""
    name, _, stat = subject.rpartition(".")
    if not name:
        return subject, ""
    if not ANY_STAT.fullmatch(stat):
        try:
            metric_named(name)
        except UsageError:
            return (subject, "") if "@" in name else (name, stat)
    return name, stat


def _parse(rule: str) -> Requirement:
    parts = re.fullmatch(r"([^<>=]+)(>=|<=)\s*([-+]?(?:\d+\.?\d*|\.\d+)(?:[eE][-+]?\d+)?)\s*", rule)
    if not parts or not math.isfinite(float(parts[3])):
        raise UsageError(
            f"{rule!r} is not a rule such as 'pq_psnr.mean>=40' or 'delta_e_itp.p95<=8' (quote it in a shell)"
        )
    name, stat = _split(plain(parts[1]))
    metric = metric_named(name)
    stats, labels = stats_of(metric), list(metric.categories or ())
    if labels and (stat not in stats or (stat == "worst" and float(parts[3]) not in labels)):
        raise UsageError(
            f"{name} is a label ({metric.span()}), and has no mean; "
            f"write a rule such as '{name}.worst>={labels[-2]}' or '{name}.share_{labels[0]}<=0.01'"
        )
    if stat and stat not in stats:
        raise unknown(f"statistic of {name}", stat, stats)
    return Requirement(name, stat or "mean", parts[2], float(parts[3]))


def parse_requirements(rules: str | Iterable[str]) -> list[Requirement]:
    texts = [rules] if isinstance(rules, str) else rules
    return [_parse(rule) for text in texts for rule in text.split(",")]
