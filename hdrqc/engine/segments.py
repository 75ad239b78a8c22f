"""Scoring the temporal metrics, whose value for a run of pairs belongs to the last of them."""

from collections.abc import Iterable, Iterator, Mapping
from dataclasses import replace
from typing import Any

from hdrqc.engine.scorer import FrameScores
from hdrqc.metrics.metric import Metric


def with_scores(frame: FrameScores, scores: Mapping[str, float]) -> FrameScores:
    return replace(frame, scores={**frame.scores, **scores}, raw={**frame.raw, **scores}, observed={})


class Segmenter:
    """It holds no picture, only what was observed of each pair in the segment at hand."""

    def __init__(self, metrics: Mapping[str, Metric], rate: float) -> None:
        self._segments = {name: metric.segments for name, metric in metrics.items() if metric.segments}
        self.lengths = {name: one.length(rate) for name, one in self._segments.items()}

    def scored(self, frames: Iterable[FrameScores]) -> Iterator[FrameScores]:
        """As HDR-VQM's authors have it, a segment counts only if a frame follows. A lone pair is a still."""
        if not self._segments:
            yield from frames
            return
        runs: dict[str, list[Any]] = {name: [] for name in self._segments}
        held, count = None, 0
        for count, frame in enumerate(frames, start=1):  # noqa: B007
            if held:
                ended = [name for name, run in runs.items() if len(run) == self.lengths[name]]
                yield with_scores(held, {name: self._segments[name].conclude(runs[name]) for name in ended})
                runs |= {name: [] for name in ended}
            for name, run in runs.items():
                run.append(frame.observed[name])
            held = frame
        if held:
            stills = {
                name: one.held_still(runs[name][0]) for name, one in self._segments.items() if count == 1
            }
            yield with_scores(held, stills)
