"""What the viewers' scale says of a whole run, and of each of its shots."""

from collections.abc import Mapping, Sequence
from itertools import pairwise
from typing import Any

from hdrqc.align.shots import Cut, lasting
from hdrqc.engine.score_table import ScoreTable
from hdrqc.metrics.display import Display
from hdrqc.metrics.vision.jod import grade_of, prefer_reference
from hdrqc.video.frame import Picture

Pooled = Mapping[str, Mapping[str, float]]


def verdict_of(pooled: Pooled, display: Display, reference: Picture) -> dict[str, Any] | None:
    """Return the `verdict` of a report, if `cvvdp` was measured."""
    if (jod := pooled.get("cvvdp", {}).get("mean")) is None:
        return None
    rating = {"jod": jod, "grade": grade_of(jod), "prefer_reference": prefer_reference(jod)}
    return rating | {"display": display.viewing(reference.height, reference.aspect).describe()}


def shots_of(table: ScoreTable, cuts: Sequence[Cut]) -> list[dict[str, Any]]:
    """Return the `shots` of a report. Of an endless run, they cover the rows that the table still holds."""
    if not table:
        return []
    dropped, end, shots = table.total - len(table), table.end, []
    rows = [cut.place - dropped for cut in lasting(list(cuts), end) if dropped < cut.place < table.total]
    for first, stop in pairwise([0, *rows, len(table)]):
        pooled = {name: table.brief(name, first, stop) for name in table.metrics}
        span = {
            "start": round(table[first].time, 6),
            "end": round(table[stop].time if stop < len(table) else end, 6),
        }
        rating = {"grade": grade_of(pooled["cvvdp"]["mean"])} if "mean" in pooled.get("cvvdp", ()) else {}
        shots.append(
            span | {"first_frame": table[first].ref, "frame_count": stop - first, **rating, "pooled": pooled}
        )
    return shots
