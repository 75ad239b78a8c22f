"""The little that must be read of MP4 fragments (ISO/IEC 14496-12) which FFmpeg does not pass on."""

import struct
from collections.abc import Iterator
from typing import NamedTuple

from hdrqc.io.packages.model import PackageError


class Subsegment(NamedTuple):
    offset: int
    """From the start of the bytes that held the index."""
    length: int
    seconds: float


def _boxes(data: bytes, kind: bytes) -> Iterator[tuple[bytes, int]]:
    """Yield the content of each box of this kind, and the offset of its end."""
    at = 0
    while at + 8 <= len(data):
        size, header = int.from_bytes(data[at : at + 4]), 8
        if size == 1:
            size, header = int.from_bytes(data[at + 8 : at + 16]), 16
        if size < header:
            return
        if data[at + 4 : at + 8] == kind:
            yield data[at + header : at + size], at + size
        at += size


def subsegments(data: bytes) -> list[Subsegment] | None:
    """Return what the segment index in these bytes lists (8.16.3), or None if none lists media."""
    for index, offset in _boxes(data, b"sidx"):
        try:
            layout = struct.Struct(">8xI8xQ2xH" if index[0] else ">8xI4xI2xH")
            timescale, skipped, count = layout.unpack_from(index)
            entries = [struct.unpack_from(">II4x", index, layout.size + 12 * k) for k in range(count)]
            if any(size >> 31 for size, _ in entries):  # They are further indexes.
                return None
            found, offset = [], offset + skipped
            for size, ticks in entries:
                found.append(Subsegment(offset, size, ticks / timescale))
                offset += size
        except (struct.error, IndexError, ZeroDivisionError):
            raise PackageError("its segment index is damaged") from None
        return found
    return None


def first_composition_offset(data: bytes, track: int) -> int | None:
    """Return by how many ticks a track's first sample in these fragments is shown after it is decoded."""
    for fragment, _ in _boxes(data, b"moof"):
        for of_track, _ in _boxes(fragment, b"traf"):
            if not any(header[4:8] == track.to_bytes(4) for header, _ in _boxes(of_track, b"tfhd")):
                continue
            for run, _ in _boxes(of_track, b"trun"):
                flags = int.from_bytes(run[1:4])
                at = 8 + 4 * (flags & 0x705).bit_count()  # Past the optional fields before it (8.8.8).
                return int.from_bytes(run[at : at + 4], signed=True) if flags & 0x800 else 0
    return None


def is_protected(init: bytes) -> bool:
    """Whether an initialisation section declares its video as encrypted (8.12)."""
    return all(kind in init for kind in (b"stsd", b"encv", b"sinf"))
