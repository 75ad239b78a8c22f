"""Packets that one thread adds and others read by serial number: in memory, and then in temporary files."""

import os
import tempfile
import threading
from collections import deque
from collections.abc import Callable, Iterator
from typing import IO, NamedTuple

import av

from hdrqc.io.pyav_internals import NumberedPacket, Packet

MEMORY_BYTES = 64 << 20
"""Held in memory. Past that, packets wait in a temporary file."""
SPOOL_BYTES = 4 << 30
"""The most that is held in all. It matters only for uncompressed video."""
_NEARLY = 0.75
"""From this share of the most, looking ahead stops, which leaves room for the frames that must be kept."""
_FILE_BYTES = 64 << 20
"""Each file is deleted once it is done with, so a feed that always waits does not fill the disk."""


class Spooled(NamedTuple):
    file: IO[bytes]
    offset: int
    size: int
    pts: int | None
    dts: int | None
    is_keyframe: bool
    is_corrupt: bool

    def load(self) -> Packet:
        packet: Packet = av.Packet(self.size)
        os.preadv(self.file.fileno(), [packet], self.offset)
        packet.pts, packet.dts = self.pts, self.dts
        packet.is_keyframe, packet.is_corrupt = self.is_keyframe, self.is_corrupt
        return packet


class Spool:
    """Packets put aside in temporary files, first in and first out."""

    def __init__(self) -> None:
        self.size = 0
        self._last: Spooled | None = None

    def put(self, packet: Packet) -> Spooled | None:
        """Write a packet to disk and return where it is, or None if there is no room."""
        file, offset = (self._last.file, self._last.offset + self._last.size) if self._last else (None, 0)
        try:
            if file is None or offset >= _FILE_BYTES:
                file, offset = tempfile.TemporaryFile(buffering=0), 0  # noqa: SIM115
            if os.pwrite(file.fileno(), packet, offset) < packet.size:
                return None
        except OSError:
            return None
        self.size += packet.size
        flags = packet.is_keyframe, packet.is_corrupt
        self._last = Spooled(file, offset, packet.size, packet.pts, packet.dts, *flags)
        return self._last

    def drop(self, oldest: Spooled) -> None:
        self.size -= oldest.size
        if oldest is self._last:
            self._last = None
        if self._last is None or oldest.offset + oldest.size >= _FILE_BYTES:
            oldest.file.close()


class PacketBuffer:
    """It holds the serials from `first` up to, but not including, `end`. Any thread may call it.

    `changed` is notified of every change. Its owner may guard state of its own with it, or share it.
    """

    def __init__(self, changed: threading.Condition | None = None) -> None:
        self.changed = changed or threading.Condition()
        self._entries: deque[Packet | Spooled] = deque()
        self._in_memory = 0
        self._spool = Spool()
        self._disk_is_full = False
        self.first = self.end = 0
        self.requested = -1
        """The highest serial that a reader has asked for."""
        self.has_ended = False

    @property
    def is_full(self) -> bool:
        return self._spool.size > SPOOL_BYTES or (self._disk_is_full and self.is_spooling)

    @property
    def is_nearly_full(self) -> bool:
        return self.is_full or self._spool.size > _NEARLY * SPOOL_BYTES

    @property
    def is_spooling(self) -> bool:
        return self._in_memory > MEMORY_BYTES

    def add(self, packet: Packet) -> None:
        """Append a packet, unless the buffer has ended. If the disk is full, it stays in memory."""
        with self.changed:
            if self.has_ended:
                return
            spooled = None
            if self.is_spooling:
                spooled = self._spool.put(packet)
                self._disk_is_full = spooled is None
            self._entries.append(spooled or packet)
            self._in_memory += 0 if spooled else packet.size
            self.end += 1
            self.changed.notify_all()

    def finish(self) -> None:
        """Tell the readers that no more packets will come."""
        with self.changed:
            self.has_ended = True
            self.changed.notify_all()

    def get(
        self, serial: int, timeout: float | None = None, give_up: Callable[[], bool] = lambda: False
    ) -> Packet | None:
        """Wait for a packet. Return None if it is gone, will never come, or `give_up` turns true first.

        Raises TimeoutError after `timeout` seconds.
        """
        with self.changed:
            if serial > self.requested:
                self.requested = serial
                self.changed.notify_all()
            if not self.changed.wait_for(lambda: serial < self.end or self.has_ended or give_up(), timeout):
                raise TimeoutError
            entry = self._entries[serial - self.first] if self.first <= serial < self.end else None
            return entry.load() if isinstance(entry, Spooled) else entry

    def read(self, serial: int, give_up: Callable[[], bool] = lambda: False) -> Iterator[NumberedPacket]:
        """Yield the packets from this serial on, until `get` returns None."""
        while (packet := self.get(serial, give_up=give_up)) is not None:
            yield serial, packet
            serial += 1

    def forget_before(self, serial: int) -> None:
        with self.changed:
            while self.first < serial and self._entries:
                entry = self._entries.popleft()
                self.first += 1
                if isinstance(entry, Spooled):
                    self._spool.drop(entry)
                else:
                    self._in_memory -= entry.size
            self.changed.notify_all()

    def close(self) -> None:
        self.finish()
        self.forget_before(self.end)
