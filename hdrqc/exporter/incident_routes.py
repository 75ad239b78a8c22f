"""The answers to requests for incidents and pictures, which the HTTP process passes on."""

import json
import math
from http import HTTPStatus
from typing import NamedTuple
from urllib.parse import parse_qsl

from hdrqc.exporter.incident_store import IncidentStore

_WITHHELD = b"pictures are not served; see serve_pictures in the monitor's config\n"


class Answer(NamedTuple):
    status: int
    body: bytes
    kind: str = "text/plain"


NOT_FOUND = Answer(HTTPStatus.NOT_FOUND, b"there is none by that name\n")


class IncidentRoutes:
    def __init__(self, store: IncidentStore, *, serves_pictures: bool) -> None:
        self._store, self.serves_pictures = store, serves_pictures

    def thumbnail_time(self, stream: str) -> float | None:
        made = self._store.thumbnail(stream) if self.serves_pictures else None
        return made and round(made[0], 3)

    def _listed(self, asked: dict[str, str]) -> Answer:
        try:
            limit, at = int(asked.get("limit", 0)), float(asked.get("at", math.inf))
        except ValueError:
            return Answer(HTTPStatus.BAD_REQUEST, b"limit must be a count, and at seconds since 1970\n")
        found = [
            one
            for one in self._store.incidents()
            if one.start <= at
            and (asked.get("stream", one.stream), asked.get("id", one.id)) == (one.stream, one.id)
        ]
        if limit > 0:  # One that still holds is never left out for newer ones.
            found = [one for nth, one in enumerate(found) if nth < limit or not one.has_ended]
        listed = [one.to_dict(with_pictures=self.serves_pictures) for one in found]
        return Answer(HTTPStatus.OK, json.dumps(listed).encode(), "application/json")

    def answer(self, path: str, query: str) -> Answer:
        asked = dict(parse_qsl(query))
        if path == "/incidents.json":
            return self._listed(asked)
        if not self.serves_pictures:
            return Answer(HTTPStatus.FORBIDDEN, _WITHHELD)
        if path == "/thumbnail.jpg":
            made = self._store.thumbnail(asked.get("stream", ""))
            jpeg = made and made[1]
        else:
            jpeg = self._store.picture(path.removeprefix("/pictures/"))
        return Answer(HTTPStatus.OK, jpeg, "image/jpeg") if jpeg else NOT_FOUND
