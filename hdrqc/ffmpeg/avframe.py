"""Reading FFmpeg's `AVFrame` structure, as its `wrapped_avframe` encoder hands it over."""

import struct
from typing import NamedTuple

from hdrqc.ffmpeg.tap import END_TRANSFER, FFMPEG_7, MARK_PRIMARIES, START_TRANSFER
from hdrqc.video.h273 import stated_by_codes
from hdrqc.video.signal import ColorTags

# Byte offsets, unchanged on 64-bit machines since FFmpeg 4. That of the colour tags varies.
_WIDTH, _OLD_KEY_FRAME, _PTS = 104, 120, 136
_CORRUPT, _KEY, _INTERLACED = 1, 2, 8


class AVFrameFields(NamedTuple):
    size: tuple[int, int]
    format: int
    stated: ColorTags
    keyframe: bool
    interlaced: bool
    is_corrupt: bool
    is_end: bool


class AVFrameLayout:
    def __init__(self, start_mark: bytes, libavformat: int) -> None:
        """Find the colour tags' offset from a start mark's tags. Raise ValueError if they are absent."""
        # The order has always been: flags, range, primaries, transfer, matrix, siting.
        self._flags = start_mark.rindex(struct.pack("2i", MARK_PRIMARIES, START_TRANSFER), _PTS) - 8
        self._has_key_flag = libavformat >= FFMPEG_7

    def read(self, frame: bytes) -> AVFrameFields:
        width, height, _, form = struct.unpack_from("4i", frame, _WIDTH)
        flags, range, primaries, transfer, matrix, siting = struct.unpack_from("6i", frame, self._flags)
        is_key = flags & _KEY if self._has_key_flag else struct.unpack_from("i", frame, _OLD_KEY_FRAME)[0]
        return AVFrameFields(
            (width, height),
            form,
            stated_by_codes(transfer, primaries, matrix, range, siting),
            bool(is_key),
            bool(flags & _INTERLACED),
            bool(flags & _CORRUPT),
            is_end=(primaries, transfer) == (MARK_PRIMARIES, END_TRANSFER),
        )
