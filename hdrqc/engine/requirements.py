"""Rules such as `delta_e_itp.p95<=8`."""

import math
import re
from collections.abc import Iterable, Mapping
from contextlib import suppress
from dataclasses import dataclass, field

from hdrqc.errors import UsageError, unknown
from hdrqc.metrics.metric import SHARE, Metric
from hdrqc.metrics.names import is_model, plain
from hdrqc.metrics.registry import metric_named
from hdrqc.metrics.stats import split_stat, stats_of


@dataclass(frozen=True)
class RuleOutcome:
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
    of: Metric = field(compare=False, repr=False)

    def __str__(self) -> str:
        return f"{self.metric}.{self.stat}{self.operator}{self.bound:.15g}"

    def judge(self, pooled: Mapping[str, Mapping[str, float]]) -> RuleOutcome:
        value = pooled[self.metric].get(self.stat)
        return RuleOutcome(str(self), value, value is not None and self.slack(value) >= 0)

    def slack(self, value: float) -> float:
        """Return the margin by which a value meets the rule. Categories go by merit, not by their numbers."""
        above = value - self.bound
        if self.stat == "worst":
            above = self.of.badness(self.bound) - self.of.badness(value)
        return above if self.operator == ">=" else -above


def _split(subject: str, chosen: Mapping[str, Metric]) -> tuple[str, str]:
    """Split a metric from its statistic, even a misspelt one, so that the error can name the right part."""
    name, stat = split_stat(subject)
    if stat or "." not in name or is_model(name):
        return name, stat
    for parts in ((subject, ""), subject.rpartition(".")[::2]):
        with suppress(UsageError):
            metric_named(parts[0], chosen)
            return parts
    return (subject, "") if "@" in name else parts


def _parse(rule: str, chosen: Mapping[str, Metric]) -> Requirement:
    parts = re.fullmatch(r"([^<>=]+)(>=|<=)\s*([-+]?(?:\d+\.?\d*|\.\d+)(?:[eE][-+]?\d+)?)\s*", rule)
    if not parts or not math.isfinite(float(parts[3])):
        raise UsageError(
            f"{rule!r} is not a rule such as 'pq_psnr.mean>=40' or 'delta_e_itp.p95<=8' (quote it in a shell)"
        )
    name, stat = _split(plain(parts[1]), chosen)
    metric = metric_named(name, chosen)
    stats, labels, bound = stats_of(metric), list(metric.categories or ()), float(parts[3])
    if labels and (stat not in stats or (stat == "worst" and (bound not in labels or parts[2] == "<="))):
        raise UsageError(
            f"{name} is a label ({metric.span()}), and has no mean; "
            f"write a rule such as '{name}.worst>={labels[-2]}' or '{name}.share_{labels[0]}<=0.01'"
        )
    if stat and stat not in stats:
        raise unknown(f"statistic of {name}", stat, stats)
    if (metric.unit == SHARE or labels) and stat not in ("count", "worst") and not 0 <= bound <= 1:
        raise UsageError(f"{rule!r}: a share runs from 0 to 1, so {bound:g}% is {bound / 100:g}")
    return Requirement(name, stat or "mean", parts[2], bound, metric)


def parse_requirements(
    rules: str | Iterable[str], chosen: Mapping[str, Metric] | None = None
) -> list[Requirement]:
    """Parse rules, which may name any metric, and any model among those that were `chosen`."""
    texts = [rules] if isinstance(rules, str) else rules
    return [_parse(rule, chosen or {}) for text in texts for rule in text.split(",")]
