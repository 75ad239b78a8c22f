"""The search behind `hdrqc.search`, which encodes with a function that the user supplies."""

from collections.abc import Callable, Generator, Sequence
from typing import Any

from hdrqc.engine.comparison import Comparison
from hdrqc.engine.settings import Settings
from hdrqc.errors import InputError, UsageError
from hdrqc.io.location import PathOrUrl, display_name
from hdrqc.tuning.knob_search import Chosen, KnobSearch, Probe, ProbeScores
from hdrqc.tuning.sample_encode import bitrate_of
from hdrqc.tuning.tuner import with_targets
from hdrqc.video.options import InputOptions

_HALVINGS_IN_A_RANGE = 8  # A guess, as in x265: its CRFs 0 to 51 halve the bitrate about every 6.


def search_with(
    reference: PathOrUrl,
    encode: Callable[[Any], PathOrUrl],
    target: str | Sequence[str],
    values: Sequence[float],
    first: float | None,
    settings: Settings,
    ref: InputOptions,
    dist: InputOptions,
) -> Generator[Probe | Chosen]:
    settings, targets = with_targets(settings, target)
    if not values:
        raise UsageError("give the values to choose from, such as range(0, 52)")

    def measure(value: float) -> ProbeScores:
        report = Comparison(reference, encoded := encode(value), settings, ref, dist).finish()
        # At its coarsest an encode may well look unrelated, but one cut short must not pass on its start.
        for one in report.findings:
            if one.severity == "error" and one.id != "content_mismatch":
                raise InputError(display_name(encoded), one.message)
        return ProbeScores(report.pooled, bitrate_of(encoded, report))

    def events() -> Generator[Probe | Chosen]:
        search = KnobSearch(targets, values, len(values) / _HALVINGS_IN_A_RANGE, "the value")
        yield (yield from search.run(measure, values[len(values) // 2] if first is None else first))

    return events()
