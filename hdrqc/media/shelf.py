"""Packets by serial number: in memory at first, and then in temporary files."""

from collections import deque

from hdrqc.media.packet import Packet
from hdrqc.media.spool import Spool, Spooled

MEMORY_BYTES = 64 << 20
"""Held in memory. Past that, packets wait in a temporary file."""
SPOOL_BYTES = 4 << 30
"""The most that is held in all. It matters only for uncompressed video."""


class Shelf:
    """It holds serials from `first` up to, but not including, `end`. The caller does the locking."""

    def __init__(self) -> None:
        self._entries: deque[Packet | Spooled] = deque()
        self._in_memory = 0
        self._spool = Spool()
        self._disk_is_full = False
        self.first = self.end = 0

    @property
    def is_full(self) -> bool:
        return self._spool.size > SPOOL_BYTES or (self._disk_is_full and self.is_spooling)

    @property
    def is_nearly_full(self) -> bool:
        return self.is_full or self._spool.size > 0.75 * SPOOL_BYTES

    @property
    def is_spooling(self) -> bool:
        return self._in_memory > MEMORY_BYTES

    def add(self, packet: Packet) -> None:
        spooled = None
        if self.is_spooling:
            spooled = self._spool.put(packet)
            self._disk_is_full = spooled is None
        self._entries.append(spooled or packet)
        self._in_memory += 0 if spooled else packet.size
        self.end += 1

    def __getitem__(self, serial: int) -> Packet:
        entry = self._entries[serial - self.first]
        return entry.load() if isinstance(entry, Spooled) else entry

    def forget_before(self, serial: int) -> None:
        while self.first < serial and self._entries:
            entry = self._entries.popleft()
            self.first += 1
            if isinstance(entry, Spooled):
                self._spool.drop(entry)
            else:
                self._in_memory -= entry.size
