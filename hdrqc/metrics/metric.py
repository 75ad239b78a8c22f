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
    size_caveat: Callable[[int, int], str | None] | None = None
    """Given a width and height, why scores at that size need care, if they do."""


@dataclass(frozen=True, kw_only=True)
class Metric(Traits):
    """A metric with a plain name. `measure` returns None where its formula is undefined."""

    name: str
    measure: Callable[["Pair"], float | None]
    needs: frozenset[str] = frozenset()
    """The parts of the fused pass that it reads (`pq_ncl`, `pq_cl`, `i`), so that one pass serves all."""
    same_as: str | None = None
    """The `KERNEL@PLANE` that it is a name for."""


@dataclass(frozen=True, kw_only=True)
class Kernel(Traits):
    """A metric of two planes and their peak, which becomes `NAME@PLANE` for every plane."""

    name: str
    measure: Callable[[Floats32, Floats32, float], float | None]

    def on(self, plane: "Plane") -> Metric:
        return Metric(
            name=f"{self.name}@{plane.name}",
            summary=f"{self.summary}, on {plane.name}",
            measure=lambda pair: self.measure(*pair.plane(plane), plane.peak),
            heavy=self.heavy,
            higher_is_better=self.higher_is_better,
            unit=self.unit,
            size_caveat=self.size_caveat,
        )


@dataclass(frozen=True, kw_only=True)
class Plane:
    """A single channel made from a picture. `make` gets the pair, and 0 (reference) or 1 (distorted)."""

    name: str
    summary: str
    peak: float
    make: Callable[["Pair", int], Floats32]
