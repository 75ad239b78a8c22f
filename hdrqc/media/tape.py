"""Keeping the packets of an input that can be read only once, so that two decoders can share it.

Packets are a hundredth the size of frames, which is what lets one live feed wait for the other.
"""

import threading
import time
from collections import deque
from collections.abc import Iterator

from hdrqc.media.demuxer import Demuxer
from hdrqc.media.packet import Numbered, Packet
from hdrqc.media.spool import Spool, Spooled
from hdrqc.threads import spawn

MEMORY_BYTES = 64 << 20
"""Held in memory. Past that, packets wait in a temporary file."""
SPOOL_BYTES = 4 << 30
"""The most that is held in all. It matters only for uncompressed video."""


class Tape:
    """Packets by serial number. They are read when asked for or, if live, as soon as they come."""

    def __init__(self, demuxer: Demuxer, *, live: bool) -> None:
        self._demuxer = demuxer
        self._live = live
        self._entries: deque[Packet | Spooled] = deque()
        self._first = 0
        self._wanted = 0
        self._played = 0
        self._in_memory = 0
        self._spool = Spool()
        self._disk_is_full = self._closed = False
        self._changed = threading.Condition()
        self.received = 0
        self.last_arrival = time.monotonic()
        self.done = spawn("read", self._record)
        self.done.add_done_callback(lambda _: self._wake())

    def _record(self) -> None:
        try:
            for _, packet in self._demuxer.packets():
                with self._changed:
                    if self._closed:
                        return
                    self._keep(packet)
                    self.received += 1
                    self.last_arrival = time.monotonic()
                    self._changed.notify_all()
                    self._changed.wait_for(self._may_read_on)
        finally:
            self._demuxer.close()

    def _may_read_on(self) -> bool:
        return self._closed or self.received <= self._wanted or (self._live and not self._is_full)

    @property
    def _is_full(self) -> bool:
        return self._spool.size > SPOOL_BYTES or (self._disk_is_full and self._in_memory > MEMORY_BYTES)

    def _keep(self, packet: Packet) -> None:
        spooled = None
        if self._in_memory > MEMORY_BYTES:
            spooled = self._spool.put(packet)
            self._disk_is_full = spooled is None
        self._entries.append(spooled or packet)
        self._in_memory += 0 if spooled else packet.size

    def _wake(self) -> None:
        with self._changed:
            self._changed.notify_all()

    def _packet(self, serial: int) -> Packet | None:
        with self._changed:
            self._wanted = max(self._wanted, serial)
            self._changed.notify_all()
            self._changed.wait_for(lambda: self._closed or serial < self.received or self.done.done())
            if self._closed or serial < self._first:
                return None
            if serial >= self.received:
                self.done.result()
                return None
            entry = self._entries[serial - self._first]
            return entry.load() if isinstance(entry, Spooled) else entry

    @property
    def waiting(self) -> int:
        """Packets that the main decoder has yet to take."""
        return self.received - self._played

    def play(self) -> Iterator[Numbered]:
        """Every packet, for the main decoder."""
        while (packet := self._packet(self._played)) is not None:
            self._played += 1
            if self._is_full:
                self.forget_before(self._played)
            yield self._played - 1, packet

    def preview(self, serial: int) -> Iterator[Numbered]:
        """Packets from `serial` on, for a second decoder, for as long as there is room to keep them."""
        while not (self._is_full and serial >= self.received) and (packet := self._packet(serial)):
            yield serial, packet
            serial += 1

    def forget_before(self, serial: int) -> None:
        with self._changed:
            while self._first < serial and self._entries:
                entry = self._entries.popleft()
                self._first += 1
                if isinstance(entry, Spooled):
                    self._spool.drop(entry)
                else:
                    self._in_memory -= entry.size
            self._changed.notify_all()

    def close(self) -> None:
        with self._changed:
            self._closed = True
            self.forget_before(self.received)
