"""What stands in for an hdrqc filter in a stock FFmpeg: a `split`, and an output of NUT into a pipe.

Each input of the filter becomes three streams:

- Its pixels.
- Each frame's `AVFrame` structure, since NUT has no place for colour tags.
- A start mark, which shows where the tags lie in this FFmpeg's structure.

A mark is the first frame again, with tags that no video has. End marks follow the first two streams, as NUT
cannot tell that one stream is over while others go on.
"""

import struct
from itertools import product
from typing import NamedTuple

from hdrqc.ffmpeg.command import CommandOption, OptionGroup
from hdrqc.ffmpeg.probe import libavformat
from hdrqc.video.h273 import stated_by_codes
from hdrqc.video.signal import ColorTags

STREAMS = PIXELS, PROPS, START = "pixels", "props", "start"
MARK_PRIMARIES, START_TRANSFER, END_TRANSFER = 22, 17, 10
FFMPEG_7 = 61
"""The major version of libavformat in FFmpeg 7."""
_SEI_UNREGISTERED = 20
"""The type of side data that holds an encoder's settings, of which `showinfo` would print pages."""
_SPARE_SECONDS, _SPARE_FRAMES = 2, 60
"""How far a tap runs past a limit. The engine makes the exact cut, and has to see beyond it."""
_MONOTONIC_PTS = "setts=ts='if(N,PREV_OUTPTS+max(TS-PREV_INPTS,1),0)'"
"""Keeps timestamps rising. When FFmpeg rebuilds the graph they restart, which shows as a one-tick step."""
# Byte offsets in an `AVFrame`, unchanged on 64-bit machines since FFmpeg 4. That of the colour tags varies.
_WIDTH, _OLD_KEY_FRAME, _PTS = 104, 120, 136
_CORRUPT, _KEY, _INTERLACED = 1, 2, 8


class OutputLimit(NamedTuple):
    """Where the user's outputs stop. Ours must stop too, or FFmpeg would run on for its sake."""

    seconds: float | None = None
    frames: int | None = None


def side_name(number: int, side: int) -> str:
    return f"hdrqc{number}{'dr'[side]}"


def branch(name: str, limit: OutputLimit, *, is_reference: bool, shows_metadata: bool) -> str:
    """Return the filter chains that take the label `name` and end in the labels that `output` maps."""
    trim = ""
    if limit.seconds:
        trim = f"trim=duration={limit.seconds + _SPARE_SECONDS:f},"
    if limit.frames:  # A reference may have twice the rate.
        trim += f"trim=end_frame={(1 + is_reference) * (limit.frames + _SPARE_FRAMES)},"
    show = f"sidedata=delete:type={_SEI_UNREGISTERED},showinfo@{name}=checksum=0," if shows_metadata else ""
    mark = f"setparams=color_primaries={MARK_PRIMARIES}:color_trc="
    chains = (
        # FFmpeg feeds the output that is earliest, so times that both start at 0 keep the two inputs level.
        f"[{name}]{trim}settb=AVTB,setpts=PTS-STARTPTS,split[#all][#first]",
        "[#first]trim=end_frame=1,split[#for_start][#for_end]",
        f"[#for_start]{show}{mark}{START_TRANSFER}[#{START}]",
        f"[#for_end]{mark}{END_TRANSFER},split[#end][#spare]",  # `setts` keeps the last packet back.
        f"[#all][#end][#spare]concat=n=3,split[#{PIXELS}][#{PROPS}]",
    )
    return ";".join(chains).replace("#", f"{name}_")


def output(names: list[str], limit: OutputLimit, descriptor: int, ffmpeg: str) -> OptionGroup:
    """Return the FFmpeg output that writes these taps' streams as NUT to a file descriptor."""
    options: dict[str, str | None] = {}
    for number, (_, kind) in enumerate(product(names, STREAMS)):
        options[f"-c:{number}"] = "rawvideo" if kind == PIXELS else "wrapped_avframe"
        options |= {} if kind == PIXELS else {f"-tag:{number}": "FACT"}
        options |= {} if kind == START else {f"-bsf:{number}": _MONOTONIC_PTS}
    if limit.frames and libavformat(ffmpeg) < FFMPEG_7:
        # It closes none of a graph's outputs while one, such as the user's, could still be fed.
        options["-frames:0"] = str(limit.frames + _SPARE_FRAMES)
    options |= {
        "-fps_mode": "passthrough",
        "-noautoscale": None,
        "-enc_time_base": "1/1000000",
        "-threads": "1",
        "-max_interleave_delta": "1",
        "-max_muxing_queue_size": "100000",
        "-map_metadata": "-1",
        "-map_chapters": "-1",
        "-flush_packets": "1",
        "-write_index": "0",
        "-f": "nut",
    }
    maps = [CommandOption("-map", f"[{name}_{kind}]") for name, kind in product(names, STREAMS)]
    settings = [CommandOption(flag, value) for flag, value in options.items()]
    return OptionGroup("", f"pipe:{descriptor}", maps + settings)


class AVFrameFields(NamedTuple):
    size: tuple[int, int]
    format: int
    stated: ColorTags
    keyframe: bool
    interlaced: bool
    is_corrupt: bool
    is_end: bool


class AVFrameLayout:
    def __init__(self, start_mark: bytes, libavformat_major: int) -> None:
        """Find the colour tags' offset from a start mark's tags. Raise ValueError if they are absent."""
        # The order has always been: flags, range, primaries, transfer, matrix, siting.
        self._flags = start_mark.rindex(struct.pack("2i", MARK_PRIMARIES, START_TRANSFER), _PTS) - 8
        self._has_key_flag = libavformat_major >= FFMPEG_7

    def read(self, frame: bytes) -> AVFrameFields:
        """Read an `AVFrame` structure, as FFmpeg's `wrapped_avframe` encoder hands it over."""
        width, height, _, form = struct.unpack_from("4i", frame, _WIDTH)
        flags, range, primaries, transfer, matrix, siting = struct.unpack_from("6i", frame, self._flags)
        is_key = flags & _KEY if self._has_key_flag else struct.unpack_from("i", frame, _OLD_KEY_FRAME)[0]
        stated = stated_by_codes(transfer, primaries, matrix, range, siting)
        is_interlaced, is_corrupt = bool(flags & _INTERLACED), bool(flags & _CORRUPT)
        is_end = (primaries, transfer) == (MARK_PRIMARIES, END_TRANSFER)
        return AVFrameFields((width, height), form, stated, bool(is_key), is_interlaced, is_corrupt, is_end)
