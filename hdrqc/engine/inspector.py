"""Checking one video from start to end."""

import math
from collections.abc import Generator, Iterator
from itertools import islice
from statistics import fmean
from typing import Any

from hdrqc.checks.active import ActivePicture
from hdrqc.checks.black import is_black
from hdrqc.checks.checker import Checker, Seen
from hdrqc.checks.descriptors import describe
from hdrqc.checks.fault import View
from hdrqc.checks.measure import Measurement, Survey
from hdrqc.checks.signal import SignalChanges
from hdrqc.engine.opening import Input, open_input
from hdrqc.engine.plan import Plan
from hdrqc.engine.result import Inspection
from hdrqc.engine.run import Run
from hdrqc.engine.sampling import Sampler
from hdrqc.engine.settings import WITHOUT_A_REFERENCE, Settings
from hdrqc.engine.trail import Trail
from hdrqc.media.frame import TIME_SLACK, Frame
from hdrqc.media.options import InputOptions
from hdrqc.media.source import Reading
from hdrqc.media.video import WholeVideo
from hdrqc.metrics.conversion import light_of
from hdrqc.metrics.display import Display
from hdrqc.threads import map_in_order

_SETTINGS = {*Display.__annotations__, *WITHOUT_A_REFERENCE, "severity"}


class Inspector(Run[Inspection]):
    """Iterate over it to check each frame; `report` sums up those so far. Use it in a `with` block."""

    def __init__(
        self, where: Input, settings: Settings, options: InputOptions, *, keeps_trail: bool = False
    ) -> None:
        self._trail = Trail() if keeps_trail else None
        self._plan = plan = Plan.of(settings)
        self._source = open_input(where, options, Reading(min(plan.threads, 16), settings.film_grain))
        try:
            self._video = WholeVideo("input", self._source)
        except BaseException:
            self._source.close()
            raise
        self._checker = Checker("input", plan.profile, 1 / self._source.rate)
        self._changes = SignalChanges("input")
        self._light: dict[str, Any] = {}
        self._descriptors: dict[str, list[float]] = {}
        self._count, self._time, self._is_whole = 0, 0.0, False
        self._running = self._run()

    @property
    def expected_frames(self) -> int | None:
        return self._plan.expected_frames(self._source.rate, [self._source.seconds_left])

    def _jobs(self) -> Iterator[tuple[Frame, bool]]:
        settings, sampler = self._plan.settings, Sampler("keyframes")
        end = self._video.first.time + float(settings.duration or math.inf) - TIME_SLACK
        count = 0
        for count, frame in enumerate(islice(self._video, settings.frames), start=1):
            if frame.time >= end and count > 1:
                return
            self._source.release(frame.mark)
            self._changes.see(frame)
            yield frame, sampler.takes(frame, is_key=True)
        self._is_whole = count != settings.frames

    def _work(self, job: tuple[Frame, bool]) -> tuple[Measurement, dict[str, float]]:
        (frame, is_sampled), plan = job, self._plan
        picture = Survey(frame, plan.display, plan.profile).exact()
        if is_sampled:
            view = View(picture, 0, ActivePicture.after(None, picture, 0).at(0))
            if not is_black(view, plan.profile):
                light = light_of(frame, plan.display)
                if self._trail:
                    self._trail.add_colours(light)
                return picture, describe(light, view.active)
        return picture, {}

    def _run(self) -> Generator[Measurement]:
        for picture, indexes in map_in_order(self._work, self._jobs(), self._plan.threads):
            self._count, self._time = self._count + 1, picture.time
            self._note(self._checker.add(Seen(picture)))
            for name, value in indexes.items():
                self._descriptors.setdefault(name, []).append(value)
            yield picture

    def _note(self, views: list[View]) -> None:
        light = self._light
        for view in views:
            if self._trail:
                self._trail.add_light(view)
            for name, level in (
                ("max_cll", view.peak),
                ("max_cll_p9999", view.robust_peak),
                ("max_fall", view.average),
            ):
                if level > light.get(name, -1):
                    light |= {name: level, f"{name}_frame": view.picture.index, f"{name}_time": view.time}
                    light |= {"active_picture": view.active._asdict()} if name == "max_fall" else {}

    def __iter__(self) -> Iterator[Measurement]:
        return self._running

    def report(self) -> Inspection:
        plan = self._plan
        self._note(self._checker.flush())
        findings = self._video.findings(plan.settings.film_grain, math.inf if self._is_whole else self._time)
        return Inspection(
            input=self._video.describe(),
            settings={key: value for key, value in plan.describe().items() if key in _SETTINGS},
            profile=plan.profile.name,
            frame_count=self._count,
            seconds=round(self._time - self._video.first.time + 1 / self._source.rate, 6),
            light={key: round(v, 6) if isinstance(v, float) else v for key, v in self._light.items()},
            descriptors={
                name: {"mean": fmean(values), "min": min(values), "max": max(values), "count": len(values)}
                for name, values in self._descriptors.items()
            },
            findings=[*map(plan.graded, findings + self._changes.findings + self._checker.findings())],
            trail=self._trail,
        )

    def close(self) -> None:
        self._running.close()
        self._source.close()
