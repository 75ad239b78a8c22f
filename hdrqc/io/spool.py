"""Packets put aside in temporary files, first in and first out."""

import os
import tempfile
from typing import IO, NamedTuple

import av

from hdrqc.io.packet import Packet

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
        self._last = Spooled(
            file, offset, packet.size, packet.pts, packet.dts, packet.is_keyframe, packet.is_corrupt
        )
        return self._last

    def drop(self, oldest: Spooled) -> None:
        self.size -= oldest.size
        if oldest is self._last:
            self._last = None
        if self._last is None or oldest.offset + oldest.size >= _FILE_BYTES:
            oldest.file.close()
