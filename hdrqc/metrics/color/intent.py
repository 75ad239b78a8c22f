"""Whether anyone can see a change, and over how much of the picture: Costa (2021), chapters 8 and 10."""

from collections.abc import Callable
from functools import cache, partial
from itertools import product
from typing import NamedTuple

import numpy as np

from hdrqc.color import ictcp, jnd, pq
from hdrqc.kernels.changes import COLOUR, LUMINANCE, MUCH_COLOUR, MUCH_LUMINANCE, Limits, Marks, mark_changes
from hdrqc.kernels.transform import Curve
from hdrqc.metrics.color.hybrids import details_under
from hdrqc.metrics.color.intent_settings import IntentSettings
from hdrqc.metrics.metric import SHARE, Metric
from hdrqc.metrics.pair import Pair

SIGNIFICANT = MUCH_COLOUR | MUCH_LUMINANCE
_ROUNDING = 0.002
"""Codes by which luma that has been through light may fall short of a whole number."""
CATEGORIES = {
    1: "significant change over much of the picture",
    3: "slight change over much of the picture, significant in places",
    4: "significant change in a small part",
    2: "slight change over much of the picture",
    5: "slight change in a small part",
    6: "no visible change",
}
"""From worst to best. The numbers are the thesis's."""


class Changes(NamedTuple):
    marks: Marks
    mean_jnds: float


@cache
def _per_jnd(model: str) -> Curve:
    return Curve.of(lambda light: ictcp.DELTA_E_SCALE / jnd.MODELS[model](pq.PEAK * light), 2)


def changes(pair: Pair) -> Changes:
    def make() -> Changes:
        chosen, details = pair.display.settings_of(IntentSettings), pair.details()
        factor = jnd.background_factor(pq.PEAK * float(details[1].mean())) if chosen.jnd_background else 1.0
        details = details_under(chosen.jnd_model, pair) if chosen.jnd_model in jnd.HYBRIDS else details
        slack = 0 if pair.has_coded_luma else _ROUNDING
        codes = (max(limit - slack, limit / 2) for limit in (chosen.slight_codes, chosen.significant_codes))
        thresholds = chosen.slight_jnd, chosen.significant_jnd, *codes
        limits = Limits._make((*map(float, thresholds), chosen.intent_window))
        return Changes(*mark_changes(details, _per_jnd(chosen.jnd_model).table, 1 / factor, limits))

    return pair.once("changes", make)


def _count(marks: Marks, bits: int) -> int:
    return int(np.count_nonzero(marks & bits))


def _share(pair: Pair, bits: int, less: int = 0) -> float:
    marks = changes(pair).marks

    def count(bits: int) -> int:
        return bits and pair.once(("marked", bits), lambda: _count(marks, bits))

    return (count(bits) - count(less)) / marks.size


def _thirds(size: int) -> list[slice]:
    """Return three slices that cover `size` pixels. They overlap if there are fewer than three."""
    return [slice(k * size // 3, max((k + 1) * size // 3, k * size // 3 + 1)) for k in range(3)]


def category(pair: Pair) -> int:
    marks, chosen = changes(pair).marks, pair.display.settings_of(IntentSettings)
    segments = [marks[part] for part in product(*map(_thirds, marks.shape))]
    changed, significant = (
        sum(_count(one, bits) / one.size >= chosen.segment_share for one in segments)
        for bits in (COLOUR | LUMINANCE, SIGNIFICANT)
    )
    if significant > chosen.local_segments:
        return 1
    if changed > chosen.local_segments:
        return 3 if significant else 2
    return 4 if significant else 5 if changed else 6


def _metric(name: str, summary: str, measure: Callable[[Pair], float], **traits: object) -> Metric:
    return Metric(
        name=name,
        summary=summary,
        measure=measure,
        needs=frozenset({"details"}),
        heavy=False,
        higher_is_better=False,
        source="Costa 2021",
        verified="float64, from the formulas",
        cost=1.3,
        **traits,  # type: ignore[arg-type]
    )


def _of_picture(name: str, summary: str, bits: int, less: int = 0, **traits: object) -> Metric:
    about = f"Share of the picture {summary}"
    measure = partial(_share, bits=bits, less=less)
    return _metric(f"intent_{name}", about, measure, unit=SHARE, decimals=4, **traits)


METRICS = (
    _metric(
        "delta_e_jnd",
        "Mean colour difference, in just-noticeable differences at each pixel's luminance",
        lambda pair: changes(pair).mean_jnds,
        decimals=3,
    ),
    _metric("intent_category", "How visible and how wide the change is", category, categories=CATEGORIES),
    _of_picture("changed", "that is visibly changed", COLOUR | LUMINANCE),
    _of_picture(
        "slight",
        "that is changed slightly, and no more",
        COLOUR | LUMINANCE,
        less=SIGNIFICANT,
        turns_back="falls again as damage becomes significant; intent_changed counts both",
    ),
    _of_picture("significant", "that is changed significantly", SIGNIFICANT),
    _of_picture("colour", "whose colour is changed", COLOUR),
    _of_picture("luminance", "whose luminance is changed", LUMINANCE),
)
