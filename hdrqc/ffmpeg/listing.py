"""Reading what `ffmpeg -i` prints of an input. The extra's FFmpeg comes without ffprobe."""

import re
from typing import NamedTuple

from hdrqc.errors import UsageError
from hdrqc.video.signal import ColorTags, canonical_value

_VIDEO = re.compile(r"^ {2,4}Stream #0:(\d+)\S*: Video: (\w+)(.*)", re.M)
_FORMAT = re.compile(r", (\w+)(?:\(([^()]*(?:\([^()]*\))?)\))?, (\d+)x(\d+)")
_NOT_COLOUR = re.compile(r"tv|pc|progressive|.* first.*|\d+ bpc")
_UNSTATED = ("unknown", "reserved", "gbr")  # The pixel format says that it is RGB.


class ListedVideo(NamedTuple):
    number: int
    codec: str
    """FFmpeg's name, or for a codec that it does not know, the container's four letters."""
    pix_fmt: str
    size: tuple[int, int]
    stated: ColorTags


def _tag(prop: str, word: str) -> str | None:
    try:
        return None if word in _UNSTATED else canonical_value(prop, word)
    except UsageError:
        return word


def _stated(notes: list[str]) -> ColorTags:
    """Read the notes on a pixel format, as in `tv, bt2020nc/bt2020/smpte2084`. Three alike are given once."""
    colour = next((note for note in notes if not _NOT_COLOUR.fullmatch(note)), "unknown").split("/")
    matrix, primaries, transfer = (colour * 3)[:3]
    range = next((_tag("range", note) for note in notes if note in ("tv", "pc")), None)
    return ColorTags(_tag("transfer", transfer), _tag("primaries", primaries), _tag("matrix", matrix), range)


def listed_videos(text: str) -> list[ListedVideo]:
    videos = []
    for number, codec, line in _VIDEO.findall(text):
        if "(attached pic)" in line:
            continue
        form = _FORMAT.search(line)
        pix_fmt, notes, width, height = form.groups("") if form else ("none", "", 0, 0)
        if codec == "none" and (tag := re.match(r" \((\w+) /", line)):
            codec = tag[1]
        size, stated = (int(width), int(height)), _stated(notes.split(", ") if notes else [])
        videos.append(ListedVideo(int(number), codec, pix_fmt, size, stated))
    return videos


def listed_duration(text: str) -> float | None:
    found = re.search(r"^  Duration: (\d+):(\d+):([\d.]+)", text, re.M)
    return (3600 * int(found[1]) + 60 * int(found[2]) + float(found[3]) or None) if found else None
