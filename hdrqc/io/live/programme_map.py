"""Noticing at once that a transport stream's video has moved to another PID or codec (ISO/IEC 13818-1)."""

import re
import zlib
from collections.abc import Iterable

_PACKET_BYTES = 188
_VIDEO_TYPES = {0x01, 0x02, 0x06, 0x10, 0x1B, 0x21, 0x24, 0x32, 0x33}
"""0x06 is private data, as which AV1 is carried."""
_REFLECTED = bytes(int(f"{byte:08b}"[::-1], 2) for byte in range(256))


def _is_intact(section: bytes) -> bool:
    """Check MPEG's CRC-32, which is zlib's with the bits in the other order."""
    return len(section) >= 12 and zlib.crc32(section.translate(_REFLECTED)) == 0xFFFFFFFF


def _section(packet: bytes) -> bytes:
    """Return the table section that begins in a packet. It is cut short if it goes on in the next."""
    payload = packet[5 + packet[4] :] if packet[3] & 0x20 else packet[4:]
    section = payload[1 + payload[0] :] if payload else b""
    return section[: 3 + (int.from_bytes(section[1:3]) & 0xFFF)]


def _videos(section: bytes) -> set[tuple[int, int]]:
    """Return the PID and stream type of each video in a programme map section (2.4.4.8)."""
    at, found = 12 + (int.from_bytes(section[10:12]) & 0xFFF), set()
    while at + 5 <= len(section) - 4:
        if section[at] in _VIDEO_TYPES:
            found.add((int.from_bytes(section[at + 1 : at + 3]) & 0x1FFF, section[at]))
        at += 5 + (int.from_bytes(section[at + 3 : at + 5]) & 0xFFF)
    return found


def _starts_of(pids: Iterable[int]) -> re.Pattern[bytes]:
    """Return a pattern for the header of a packet in which a section begins on one of these PIDs."""
    return re.compile(b"G(?:%b)" % b"|".join(re.escape((0x4000 | pid).to_bytes(2)) for pid in pids))


class ProgrammeMap:
    """Follows the tables as the bytes go by. One that is split, or longer than a packet, is not seen."""

    def __init__(self) -> None:
        self.pid: int | None = None
        """That of the video being read, once it is known. Changes to others are then passed over."""
        self._tables: dict[int, bytes] = {0: b""}
        """The last section seen on each PID that carries a table."""
        self._starts = _starts_of([0])
        self._videos: dict[tuple[int, int], set[tuple[int, int]]] = {}
        """By the map's PID and the programme's number."""

    def _has_lost(self, videos: set[tuple[int, int]]) -> bool:
        return any(self.pid in (None, pid) for pid, _ in videos)

    def _takes_video_away(self, pid: int, section: bytes) -> bool:
        self._tables[pid] = section
        if pid == 0 and section[0] == 0 and section[7] == 0:  # An association table in one section.
            entries = [section[at : at + 4] for at in range(8, len(section) - 7, 4)]
            listed = {(int.from_bytes(one[2:]) & 0x1FFF, int.from_bytes(one[:2])) for one in entries}
            self._tables = {pid: b"" for pid, number in listed if number} | {0: section}
            self._starts = _starts_of(self._tables)
            return any(self._has_lost(self._videos.pop(gone)) for gone in self._videos.keys() - listed)
        if pid and section[0] == 2 and section[5] & 1:  # A map that applies now.
            key, now = (pid, int.from_bytes(section[3:5])), _videos(section)
            before, self._videos[key] = self._videos.get(key, now), now
            return self._has_lost(before - now)
        return False

    def change_in(self, data: bytes) -> int | None:
        """Return the offset of the first table in these bytes that takes the video away, if one does."""
        at = -1
        while (found := self._starts.search(data, at + 1)) and (at := found.start()) <= len(
            data
        ) - _PACKET_BYTES:
            pid, section = int.from_bytes(found[0][1:]) & 0x1FFF, _section(data[at : at + _PACKET_BYTES])
            if section != self._tables[pid] and _is_intact(section) and self._takes_video_away(pid, section):
                # The new stream's association table mostly comes just before, and its demuxer needs it.
                return at - _PACKET_BYTES if data[:at][-_PACKET_BYTES:].startswith(b"G@\0") else at
        return None
