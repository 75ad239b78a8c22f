"""Querying FFmpeg's abilities, and the streams of a command's inputs without consuming any pipe."""

import re
import subprocess
from collections.abc import Mapping
from functools import cache
from pathlib import Path
from typing import NamedTuple

import av
from av.stream import Disposition

from hdrqc.ffmpeg.command import OptionGroup

_DEFAULT_BONUS = 5_000_000  # What FFmpeg adds to the area of a stream that is flagged as the default.


class ProbedStream(NamedTuple):
    number: int
    kind: str
    """FFmpeg's letter: v, a, s, d or t."""
    is_cover: bool
    merit: int
    """The score by which FFmpeg picks a video when no -map is given: the highest wins."""
    tags: Mapping[str, str]
    dispositions: str


def _listing(ffmpeg: str, *what: str) -> str:
    command = ffmpeg, "-hide_banner", *what
    return subprocess.run(command, stdin=subprocess.DEVNULL, capture_output=True, text=True).stdout


@cache
def filter_pads(ffmpeg: str) -> dict[str, tuple[str, str]]:
    """Return each filter's inputs and outputs: a V or an A for each, N if they vary, and | for none."""
    rows = re.findall(r"^ \S+ (\w+) +([VAN|]+)->([VAN|]+)", _listing(ffmpeg, "-filters"), re.M)
    return {name: (inputs, outputs) for name, inputs, outputs in rows}


@cache
def pixel_formats(ffmpeg: str) -> list[str]:
    """Return the names of the pixel formats, indexed by this FFmpeg's numbers for them."""
    return re.findall(r"^[I.][O.][H.][P.][B.] (\w+)", _listing(ffmpeg, "-pix_fmts"), re.M)


@cache
def applies_container_cropping(ffmpeg: str) -> bool:
    """Whether this FFmpeg crops as a container says, which it does from version 7.1."""
    return "\n-apply_cropping" in _listing(ffmpeg, "-h", "long")


def libavformat(ffmpeg: str) -> int:
    """Return libavformat's major version, or 0. Unlike FFmpeg's own version, every build states it."""
    found = re.search(r"^libavformat +(\d+)", _listing(ffmpeg, "-version"), re.M)
    return int(found[1]) if found else 0


def streams_of(source: OptionGroup) -> list[ProbedStream] | None:
    """Return an input's streams, or None unless it is a plain file that PyAV can open."""
    path = Path(source.target.removeprefix("file:"))
    try:
        if source.last("f") in ("lavfi", "concat") or not path.is_file():
            return None
        with av.open(f"file:{path}", format=source.last("f")) as container:
            return [_stream(stream) for stream in container.streams]
    except (av.FFmpegError, OSError, ValueError):
        return None


def _stream(stream: av.stream.Stream) -> ProbedStream:
    context = stream.codec_context
    area = context.width * context.height if isinstance(context, av.VideoCodecContext) else 0
    is_cover = bool(stream.disposition & Disposition.attached_pic)
    merit = 1 if is_cover else area + _DEFAULT_BONUS * bool(stream.disposition & Disposition.default)
    flags = "+".join(str(flag.name) for flag in Disposition if stream.disposition & flag)
    kind = "t" if stream.type == "attachment" else stream.type[0]
    return ProbedStream(stream.index, kind, is_cover, merit, stream.metadata, flags)


def may_have_video(source: OptionGroup, ffmpeg: str) -> bool:
    if source.last("f") == "lavfi" and (first := re.match(r"\w+", source.target)):
        return filter_pads(ffmpeg).get(first[0], ("", ""))[1] != "A" or ";" in source.target
    streams = streams_of(source)
    return streams is None or any(one.kind == "v" and not one.is_cover for one in streams)
