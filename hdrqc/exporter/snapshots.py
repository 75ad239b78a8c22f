"""Small pictures of a live stream: keeping the worst recent pair, and making JPEGs away from the scoring."""

import io
import math
import threading
from collections import deque
from collections.abc import Callable, Hashable, Mapping
from contextlib import suppress
from dataclasses import replace
from typing import NamedTuple

from hdrqc.engine.steps import View
from hdrqc.exporter.incident import Incident
from hdrqc.exporter.log import log
from hdrqc.metrics.conversion import light_of
from hdrqc.metrics.display import Display
from hdrqc.report.tone_mapping import tone_mapped
from hdrqc.threads import spawn
from hdrqc.video.frame import Frame

_PICTURE_SIDE, _THUMBNAIL_SIDE = 1280, 480
_JPEG_QUALITY = 88
_STRETCHES = 4
_MOST_PICTURES_WAITING, _MOST_WAITING = 32, 2000


class IncidentUpdate(NamedTuple):
    incident: Incident
    pictures: Mapping[str, bytes]
    """New JPEGs, by role. If there are none, the earlier ones stay."""


class Thumbnail(NamedTuple):
    stream: str
    jpeg: bytes


Delivery = Callable[[IncidentUpdate | Thumbnail], None]


def _reduced(frame: Frame, longest: int) -> Frame:
    """Return every so many samples of a frame, as a copy that lets the decoder's picture go."""
    picture = frame.picture
    if (step := math.ceil(max(picture.size) / longest)) == 1:
        return frame
    first, second, third = (plane[::step, ::step].copy() for plane in picture.planes)
    across, down = picture.across._replace(skipped=0), picture.down._replace(skipped=0)
    return replace(frame, picture=replace(picture, planes=(first, second, third), across=across, down=down))


def reduced(view: View) -> View:
    reference = view.reference and _reduced(view.reference, _PICTURE_SIDE)
    return view._replace(distorted=_reduced(view.distorted, _PICTURE_SIDE), reference=reference)


def jpeg_of(frame: Frame, display: Display) -> bytes:
    image, file = tone_mapped(light_of(replace(frame), display)), io.BytesIO()
    width = min(max(round(image.height * frame.picture.aspect), 1), 2 * _PICTURE_SIDE)
    image.resize((width, image.height)).save(file, "JPEG", quality=_JPEG_QUALITY, subsampling=0)
    return file.getvalue()


class Candidate(NamedTuple):
    badness: float
    view: View
    time: float
    """When it arrived, in seconds since 1970."""


class RecentWorst:
    """The worst pair of the last `seconds`, or of a little longer. It holds a few pairs at most."""

    def __init__(self, seconds: float) -> None:
        self._stretch = seconds / _STRETCHES
        self._worst: deque[tuple[float, Candidate]] = deque(maxlen=_STRETCHES + 1)
        """When each stretch ends, and its worst pair."""

    def offer(self, now: float, candidate: Candidate) -> None:
        if self._worst and now < self._worst[-1][0]:
            if candidate.badness >= self._worst[-1][1].badness:
                self._worst[-1] = self._worst[-1][0], candidate
            return
        if self._worst:
            ends, last = self._worst[-1]
            self._worst[-1] = ends, last._replace(view=reduced(last.view))
        self._worst.append((now + self._stretch, candidate))

    def worst(self, now: float) -> Candidate | None:
        """If none is recent, the last stands in: a heavy metric's samples may be further apart."""
        recent = [one for ends, one in self._worst if ends > now - _STRETCHES * self._stretch]
        return max(
            recent[::-1] or [one for _, one in self._worst][-1:], key=lambda one: one.badness, default=None
        )

    def clear(self) -> None:
        self._worst.clear()


class _Job(NamedTuple):
    subject: Incident | str
    """An incident, or the name of the stream that gets a thumbnail."""
    frames: Mapping[str, Frame]
    display: Display


class PictureMaker:
    """Tone-maps pictures and delivers them on a thread of its own, so that no stream waits for it or a disk.

    Of the jobs that wait for one incident or one thumbnail, only the newest is done.
    """

    def __init__(self, deliver: Delivery) -> None:
        self._deliver = deliver
        self.makes_pictures = True
        self._jobs: dict[Hashable, _Job] = {}
        self._changed = threading.Condition()
        spawn("pictures", self._work)

    def _submit(self, key: Hashable, job: _Job) -> None:
        with self._changed:
            if not job.frames and key in self._jobs:
                job = job._replace(frames=self._jobs[key].frames)
            elif key not in self._jobs and len(self._jobs) >= _MOST_PICTURES_WAITING:
                job = job._replace(frames={})
            if key in self._jobs or len(self._jobs) < _MOST_WAITING:
                self._jobs[key] = job
                self._changed.notify()

    def incident(self, incident: Incident, view: View | None, display: Display) -> None:
        view = reduced(view) if view and self.makes_pictures else None
        frames = {"reference": view.reference, "stream": view.distorted} if view else {}
        self._submit(
            incident.key, _Job(incident, {role: one for role, one in frames.items() if one}, display)
        )

    def thumbnail(self, stream: str, frame: Frame, display: Display) -> None:
        if self.makes_pictures:
            self._submit((stream,), _Job(stream, {"stream": _reduced(frame, _THUMBNAIL_SIDE)}, display))

    def _work(self) -> None:
        while True:
            with self._changed:
                self._changed.wait_for(lambda: self._jobs)
                subject, frames, display = self._jobs.pop(next(iter(self._jobs)))
            pictures = {}
            with suppress(Exception):  # A frame that cannot be shown cannot be scored, which is reported.
                pictures = {role: jpeg_of(frame, display) for role, frame in frames.items()}
            del frames
            try:
                if isinstance(subject, Incident):
                    self._deliver(IncidentUpdate(subject, pictures))
                elif pictures:
                    self._deliver(Thumbnail(subject, pictures["stream"]))
            except Exception as error:
                log("error", "incident_not_saved", f"An incident cannot be kept: {error!r}")
