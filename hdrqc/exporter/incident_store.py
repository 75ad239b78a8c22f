"""The incidents and thumbnails that are served: in memory, or in a folder so that they outlive a restart."""

import os
import re
import threading
import time
from collections.abc import Collection
from contextlib import suppress
from pathlib import Path

import msgspec
from msgspec.structs import replace

from hdrqc.errors import UsageError, cause_of
from hdrqc.exporter.incident import VERSION, Incident
from hdrqc.exporter.log import log
from hdrqc.exporter.snapshots import IncidentUpdate, Thumbnail

MOST_INCIDENTS = 5000
_THUMBNAIL_SECONDS = 15.0
"""An older thumbnail is not current, and is not served."""
_OWN_FILE = re.compile(r"(\d{1,16}-[0-9a-f]{8})(\.json|-(?:reference|stream)\.jpg)(\.part)?")
_LATEST_TIME = 1e11


class _Memory:
    def __init__(self) -> None:
        self._files: dict[str, bytes] = {}

    def write(self, name: str, data: bytes) -> None:
        self._files[name] = data

    def read(self, name: str) -> bytes | None:
        return self._files.get(name)

    def remove(self, name: str) -> None:
        self._files.pop(name, None)


class _Folder:
    def __init__(self, path: Path) -> None:
        self._path = path

    def write(self, name: str, data: bytes) -> None:
        """The file is replaced whole or not at all."""
        part = self._path / f"{name}.part"
        try:
            self._path.mkdir(parents=True, exist_ok=True)
            part.write_bytes(data)
            part.replace(self._path / name)
        except OSError:
            self.remove(part.name)
            raise

    def read(self, name: str) -> bytes | None:
        with suppress(OSError):
            return (self._path / name).read_bytes()
        return None

    def remove(self, name: str) -> None:
        with suppress(OSError):
            (self._path / name).unlink()


def check_folder(folder: Path) -> None:
    """Raise UsageError if incidents could never be kept there. A disk that is merely full will do."""
    existing = next(one for one in (folder, *folder.absolute().parents) if os.path.lexists(one))
    if not existing.is_dir():
        raise UsageError(f"{existing} is not a folder")
    if not os.access(existing, os.R_OK | os.W_OK | os.X_OK):
        raise UsageError(f"{existing} cannot be written")


class IncidentStore:
    """Keeps within `most_bytes` by dropping the oldest incidents that have ended. Any thread may call it."""

    def __init__(self, folder: Path | None, most_bytes: int) -> None:
        self._files, self.most_bytes = _Folder(folder) if folder else _Memory(), most_bytes
        self._incidents: dict[str, Incident] = {}
        self._sizes: dict[str, dict[str, int]] = {}
        """The bytes of each incident's files, by their names."""
        self._thumbnails: dict[str, tuple[float, bytes]] = {}
        self._writing = threading.RLock()
        """Readers do without it, so that a slow disk does not hold up the page."""
        self._has_failed = self._is_closed = False
        if folder:
            self._load(folder)

    def _load(self, folder: Path) -> None:
        stored: dict[str, dict[str, int]] = {}
        with suppress(OSError):
            for path in folder.iterdir():
                if (own := _OWN_FILE.fullmatch(path.name)) and own[3]:
                    self._files.remove(path.name)
                elif own:
                    stored.setdefault(own[1], {})[path.name] = path.stat().st_size
        unread = 0
        for key, sizes in stored.items():
            if f"{key}.json" not in sizes:  # Pictures whose record could not be written.
                for name in sizes:
                    self._files.remove(name)
            elif incident := self._read(key):
                roles = tuple(role for role in incident.pictures if incident.picture_name(role) in sizes)
                self._incidents[key], self._sizes[key] = replace(incident, pictures=roles), sizes
            else:
                unread += 1
        if unread:
            message = (
                f"{unread:,} stored incidents are damaged or of a later version, and are left as they are."
            )
            log("warning", "incidents_unread", message)
        self.interrupt()
        self._make_room(0)

    def _read(self, key: str) -> Incident | None:
        try:
            incident = msgspec.json.decode(self._files.read(f"{key}.json") or b"", type=Incident)
        except (msgspec.MsgspecError, UnicodeError):
            return None
        are_times = all(
            0 <= one < _LATEST_TIME for one in (incident.start, incident.seen, incident.worst_at or 0)
        )
        return incident if (incident.version, incident.key) == (VERSION, key) and are_times else None

    def _make_room(self, needed: int, keep: str | None = None) -> bool:
        """Drop old incidents until `needed` more bytes fit, and return whether they do."""
        bytes_of = {key: sum(sizes.values()) for key, sizes in self._sizes.items()}
        total = needed + sum(bytes_of.values())
        if total <= self.most_bytes and len(self._incidents) <= MOST_INCIDENTS:
            return True
        ended = [one for one in self._incidents.values() if one.has_ended and one.key != keep]
        if total - sum(bytes_of[one.key] for one in ended) > self.most_bytes and needed:
            return False  # Dropping them all would not do.
        for oldest in sorted(ended, key=lambda one: one.seen):
            if total <= self.most_bytes and len(self._incidents) <= MOST_INCIDENTS:
                break
            del self._incidents[oldest.key]
            for name in self._sizes.pop(oldest.key):
                self._files.remove(name)
            total -= bytes_of[oldest.key]
        return True

    def _write(self, key: str, name: str, data: bytes) -> bool:
        sizes = self._sizes[key]
        try:
            if not self._make_room(len(data) - sizes.get(name, 0), keep=key):
                return False
            self._files.write(name, data)
        except OSError as error:
            if not self._has_failed:
                message = f"Incidents cannot be saved, so they lose their pictures: {cause_of(error)}."
                log("warning", "incident_not_saved", message)
            self._has_failed = True
            return False
        sizes[name], self._has_failed = len(data), self._has_failed and name.endswith(".json")
        return True

    def _save(self, incident: Incident) -> None:
        self._incidents[incident.key] = incident
        self._write(incident.key, f"{incident.key}.json", msgspec.json.encode(incident))

    def take(self, delivered: IncidentUpdate | Thumbnail) -> None:
        if isinstance(delivered, Thumbnail):
            current = {name: one for name, one in self._thumbnails.copy().items() if self.thumbnail(name)}
            self._thumbnails = current | {delivered.stream: (time.time(), delivered.jpeg)}
            return
        incident, pictures = delivered
        with self._writing:
            if self._is_closed:
                return
            key, before = incident.key, self._incidents.get(incident.key)
            if not before:  # The record comes first, since it matters more than its pictures.
                self._sizes[key] = {}
                self._save(incident)
            roles = before.pictures if before else ()
            if pictures:
                is_whole = all(
                    self._write(key, incident.picture_name(role), one) for role, one in pictures.items()
                )
                roles = tuple(role for role in ("reference", "stream") if is_whole and role in pictures)
                for name in {*self._sizes[key]} - {f"{key}.json", *map(incident.picture_name, roles)}:
                    self._files.remove(name)  # Or two moments would be shown as one.
                    del self._sizes[key][name]
            elif before and roles:  # A newer moment whose pictures were not made must not lend them its time.
                incident = replace(incident, worst_at=before.worst_at)
            self._save(replace(incident, pictures=roles))

    def interrupt(self, streams: Collection[str] | None = None) -> None:
        """End the open incidents of these streams, or of all, because nothing is watching them any more."""
        with self._writing:
            for one in list(self._incidents.values()):
                if not one.has_ended and (streams is None or one.stream in streams):
                    self._save(replace(one, has_ended=True, interrupted=True))

    def close(self) -> None:
        with self._writing:
            for one in list(self._incidents.values()):
                if not one.has_ended:
                    self._incidents[one.key] = replace(one, seen=time.time())
            self.interrupt()
            self._is_closed = True

    def incidents(self) -> list[Incident]:
        """Return them all, newest first."""
        return sorted(self._incidents.copy().values(), key=lambda one: (one.start, one.key), reverse=True)

    def picture(self, name: str) -> bytes | None:
        own = _OWN_FILE.fullmatch(name)
        is_kept = own and name.endswith(".jpg") and name in self._sizes.get(own[1], ())
        return self._files.read(name) if is_kept else None

    def thumbnail(self, stream: str) -> tuple[float, bytes] | None:
        """Return when a stream's thumbnail was made, and its JPEG, if it is current."""
        made = self._thumbnails.get(stream)
        return made if made and time.time() < made[0] + _THUMBNAIL_SECONDS else None
