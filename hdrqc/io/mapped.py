"""Frames of Y4M and headerless files, mapped into memory: reading them would copy gigabytes a second."""

import ctypes
import mmap
import os
import sys
from collections.abc import Generator
from itertools import count
from pathlib import Path

import av
import numpy as np

from hdrqc.io.pyav_internals import Packet

_LONGEST_HEADER = 1024
_WORTH_MAPPING = 256 << 10  # Bytes. A smaller frame is copied sooner than it is mapped.
_LIBC, _POPULATE_READ = ctypes.CDLL(None), 22


def frame_bytes(form: av.VideoFormat) -> int:
    raw = av.CodecContext.create("rawvideo", "w")
    assert isinstance(raw, av.VideoCodecContext)
    raw.format = form
    return raw.encode(av.VideoFrame(form.width, form.height, form.name))[0].size


def _frame_at(file: int, offset: int, size: int, eager: bool) -> Packet:
    if size < _WORTH_MAPPING:
        return av.Packet(os.pread(file, size, offset))
    lead = offset % mmap.ALLOCATIONGRANULARITY
    try:
        mapped = mmap.mmap(file, lead + size, mmap.MAP_SHARED, mmap.PROT_READ, offset=offset - lead)
    except OSError:  # Not every file system can map.
        return av.Packet(os.pread(file, size, offset))
    if eager and sys.platform == "linux":  # Python's own ways would hold the GIL while the disk is read.
        _LIBC.madvise(np.frombuffer(mapped, np.uint8).ctypes, ctypes.c_size_t(lead + size), _POPULATE_READ)
    return av.Packet(memoryview(mapped)[lead:])


def mapped_packets(
    path: Path, form: av.VideoFormat, *, is_y4m: bool, first: int, eager: bool
) -> Generator[tuple[int, Packet], None, str | None]:
    """Yield numbered packets from number `first` on, and return what is wrong with the file's end, if any."""
    size = frame_bytes(form)
    with path.open("rb", buffering=0) as opened:
        file = opened.fileno()
        offset = os.pread(file, _LONGEST_HEADER, 0).find(b"\n") + 1 if is_y4m else 0
        for serial in count():
            length = os.fstat(file).st_size
            if offset >= length:
                break
            if is_y4m:
                header = os.pread(file, _LONGEST_HEADER, offset)
                if not b"FRAME".startswith(header[:5]):
                    return f"frame {serial} has no header"
                offset += header.find(b"\n") + 1
            if offset + size > length:
                return "it ends in the middle of a frame"
            if serial >= first:
                packet = _frame_at(file, offset, size, eager)
                packet.pts = packet.dts = serial
                packet.is_keyframe = True
                yield serial, packet
            offset += size
    return None
