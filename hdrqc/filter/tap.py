"""What stands in for an hdrqc filter in a stock FFmpeg: a `split`, and an output of NUT into a pipe.

Each input of the filter becomes two streams. One has its pixels. NUT has no place for colour tags, so the
other has each frame's `AVFrame` structure, between a start mark and an end mark: the first frame again, with
tags that no video has. The start mark shows where the tags lie in this FFmpeg's structure. The end mark tells
that one input is over while the other goes on, which NUT cannot.
"""

from typing import NamedTuple

from hdrqc.filter.command import Group, Option

TICKS = 705_600_000
"""To the second. Every usual frame rate divides it."""
MARK_PRIMARIES, START_TRANSFER, END_TRANSFER = 22, 17, 10
_SEI_UNREGISTERED = 20
"""An encoder's settings, of which `showinfo` would print pages."""
_SPARE_SECONDS, _SPARE_FRAMES = 2, 60
_ONLY_FORWARD = "setts=ts='if(N,PREV_OUTPTS+max(TS-PREV_INPTS,1),0)'"
"""Time starts again whenever FFmpeg rebuilds the graph. The step of one tick that this leaves means that."""


class Limit(NamedTuple):
    """Where the outputs that the filter feeds stop. FFmpeg would go on for as long as ours does."""

    seconds: float | None = None
    frames: int | None = None


def side_name(number: int, side: int) -> str:
    return f"hdrqc{number}{'dr'[side]}"


def branch(name: str, limit: Limit, *, is_reference: bool, shows_metadata: bool) -> str:
    """Filters that take one stream, and end in the two labels that `output` maps."""
    # The engine makes the exact cut. It has to see past it, and a reference may have twice the frames.
    ends = [f"duration={limit.seconds + _SPARE_SECONDS:f}"] if limit.seconds else []
    ends = ends or (
        [f"end_frame={(1 + is_reference) * (limit.frames + _SPARE_FRAMES)}"] if limit.frames else []
    )
    # FFmpeg feeds the output that is earliest, so times that both start at 0 keep the two inputs level.
    start = [*(f"trim={end}" for end in ends), f"settb=1/{TICKS}", "setpts=PTS-STARTPTS", "split=4"]
    show = f"sidedata=delete:type={_SEI_UNREGISTERED},showinfo@{name}=checksum=0," if shows_metadata else ""
    mark = f"setparams=color_primaries={MARK_PRIMARIES}:color_trc="
    return (
        f"{','.join(start)}[{name}_pixels][{name}_a][{name}_b][{name}_c];"
        f"[{name}_a]trim=end_frame=1,{show}{mark}{START_TRANSFER}[{name}_start];"
        f"[{name}_c]trim=end_frame=1,{mark}{END_TRANSFER}[{name}_end];"
        f"[{name}_start][{name}_b][{name}_end]concat=n=3[{name}_facts]"
    )


def output(names: list[str], descriptor: int) -> Group:
    options = []
    for side, name in enumerate(names):
        pixels, facts = 2 * side, 2 * side + 1
        options += [
            Option("-map", f"[{name}_pixels]"),
            Option("-map", f"[{name}_facts]"),
            Option(f"-c:{pixels}", "rawvideo"),
            Option(f"-c:{facts}", "wrapped_avframe"),
            Option(f"-tag:{facts}", "FACT"),
        ]
    settings = {
        "-fps_mode": "passthrough",
        "-noautoscale": None,
        "-enc_time_base": f"1/{TICKS}",
        "-threads": "1",
        "-bsf": _ONLY_FORWARD,
        "-max_interleave_delta": "1",
        "-max_muxing_queue_size": "100000",
        "-map_metadata": "-1",
        "-map_chapters": "-1",
        "-flush_packets": "1",
        "-write_index": "0",
        "-f": "nut",
    }
    return Group("", f"pipe:{descriptor}", [*options, *(Option(*entry) for entry in settings.items())])
