"""What a metric declares about itself. It knows nothing of sampling, pooling or output."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import TYPE_CHECKING

from hdrqc.color.arrays import Floats32

if TYPE_CHECKING:
    from hdrqc.metrics.pair import Pair

PSNR_CAP = 100.0


@dataclass(frozen=True, kw_only=True)
class Traits:
    summary: str
    heavy: bool = True
    """Heavy metrics run on sampled frames, the others on every frame."""
    higher_is_better: bool = True
    unit: str = ""
    """Scores in "dB" are PSNRs: capped at 100, and also pooled by their mean squared error."""


@dataclass(frozen=True, kw_only=True)
class Metric(Traits):
    """A metric with a plain name. `measure` returns None where its formula is undefined."""

    name: str
    measure: Callable[["Pair"], float | None]
    needs: frozenset[str] = frozenset()
    """Which of `pq_ncl`, `pq_cl` and `i` it reads. Naming them lets one pass serve all metrics."""


@dataclass(frozen=True, kw_only=True)
class Kernel(Traits):
    """A metric of two planes and their peak, which becomes `NAME@PLANE` for every plane."""

    name: str
    measure: Callable[[Floats32, Floats32, float], float | None]


@dataclass(frozen=True, kw_only=True)
class Plane:
    """A single channel made from a picture. `make` gets the pair, and 0 (reference) or 1 (distorted)."""

    name: str
    summary: str
    peak: float
    make: Callable[["Pair", int], Floats32]
