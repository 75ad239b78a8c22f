"""What FFmpeg's decoder passes over in an OpenEXR file: its primaries, and that it is cut short."""

import struct
from collections.abc import Iterator

import numpy as np

from hdrqc.color import primaries

_LONGEST_HEADER = 1 << 20
_TILED, _DEEP_OR_IN_PARTS = 0x02, 0x18


def _attributes(image: memoryview) -> Iterator[tuple[bytes, int, int]]:
    """Yield the name of each attribute in the header, and where its value starts and stops."""
    header, position = bytes(image[:_LONGEST_HEADER]), 8
    while header[position]:
        name_end = header.index(0, position)
        start = header.index(0, name_end + 1) + 5
        stop = start + struct.unpack_from("<I", header, start - 4)[0]
        yield header[position:name_end], start, stop
        position = stop


def exr_primaries(image: memoryview) -> str | None:
    """Return the name or coordinates of the header's `chromaticities`, if it has usable ones."""
    try:
        for name, start, _ in _attributes(image):
            if name == b"chromaticities":
                values = struct.unpack_from("<8f", image, start)
                found = primaries.Chromaticities(*zip(values[::2], values[1::2], strict=True))
                usable = found.white[1] > 0 and np.isfinite(primaries.to_bt2020(found)).all()
                return primaries.name_of(found) if usable else None
    except (IndexError, ValueError, struct.error):
        pass
    return None


def exr_is_cut_short(image: memoryview) -> bool:
    """Return whether the last block in the offset table runs past the end. Multi-part files are trusted."""
    try:
        if image[5] & _DEEP_OR_IN_PARTS:
            return False
        position, first, last = list(_attributes(image))[-1][2] + 1, len(image), 0
        while position < first:  # The table ends where its first block begins.
            (block,) = struct.unpack_from("<Q", image, position)
            position, first, last = position + 8, min(first, block), max(last, block)
        if not last:
            return False  # Some writers leave the table empty, and FFmpeg makes it anew.
        size_at = last + (16 if image[5] & _TILED else 4)
        return bool(size_at + 4 + struct.unpack_from("<I", image, size_at)[0] > len(image))
    except (IndexError, ValueError, OverflowError, struct.error):
        return True
