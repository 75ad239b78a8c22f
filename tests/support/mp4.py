"""Adding to an MP4 or MOV file what FFmpeg does not write."""

import struct
from pathlib import Path

_ENTRY_HEADER = 86


def with_sample_entry_box(path, box):
    """Put a box in the first track's sample entry. The file's index must be at its end."""
    data = bytearray(Path(path).read_bytes())
    start = data.rindex(b"moov") - 4
    parents = [start := data.index(name, start) - 4 for name in b"moov trak mdia minf stbl stsd".split()]
    entry = start + 16
    for parent in (*parents, entry):
        data[parent : parent + 4] = (int.from_bytes(data[parent : parent + 4]) + len(box)).to_bytes(4)
    Path(path).write_bytes(data[: entry + _ENTRY_HEADER] + box + data[entry + _ENTRY_HEADER :])
    return str(path)


def with_clean_aperture(path, width, height, right=0, down=0):
    """Show only this size, moved so far from the centre."""
    return with_sample_entry_box(
        path, struct.pack(">I4s8i", 40, b"clap", width, 1, height, 1, right, 1, down, 1)
    )
