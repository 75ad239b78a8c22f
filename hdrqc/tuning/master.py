"""The source to be encoded: what it is, and how FFmpeg is to read and tag it."""

from contextlib import closing
from dataclasses import replace
from fractions import Fraction
from typing import Any, NamedTuple

import av
import ffmpeg

from hdrqc.errors import InputError
from hdrqc.ffmpeg.probe import applies_container_cropping
from hdrqc.ffmpeg.program import find_ffmpeg
from hdrqc.io.location import PathOrUrl, locate
from hdrqc.io.pyav_internals import ratio
from hdrqc.io.source import ReadOptions, Source
from hdrqc.video.frame import Decoded
from hdrqc.video.options import InputOptions
from hdrqc.video.signal import Signal
from hdrqc.video.video import FiniteVideo

_FFMPEG_NAMES = {
    "pq": "smpte2084",
    "hlg": "arib-std-b67",
    "sdr": "bt709",
    "p3": "smpte432",
    "dci-p3": "smpte431",
    "bt601": "smpte170m",
    "rgb": "gbr",
    "narrow": "tv",
    "full": "pc",
    "xyz": "smpte428",
}
_SEEKABLE = ("mov", "matroska", "mxf", "yuv4mpegpipe", "nut", "rawvideo", "image2")
_SEEK_EARLY_SECONDS = 0.002  # More than Matroska's 1 ms tick, so that rounding cannot lose the first frame.


class Track(NamedTuple):
    number: int
    description: str
    is_video: bool
    is_timecode: bool


class SourceSegment(NamedTuple):
    """A segment of the source, in seconds from its first frame. The default is the whole source."""

    start: float = 0.0
    seconds: float | None = None
    frames: range | None = None
    """The frame numbers, for a segment that must be cut exactly, as a shot must."""


def ffmpeg_name(word: str) -> str:
    return _FFMPEG_NAMES.get(word, word)


def ffmpeg_tags(signal: Signal) -> list[str]:
    """Return FFmpeg's names for the signal's transfer, primaries, matrix and range, in that order."""
    return [ffmpeg_name(tag) for tag in (signal.transfer, signal.primaries, signal.matrix, signal.range)]


def setparams_filter(signal: Signal) -> str:
    """Return a filter that tags frames, since newer FFmpegs take tags from frames and not from options."""
    transfer, primaries, matrix, range = ffmpeg_tags(signal)
    return f"setparams=color_trc={transfer}:color_primaries={primaries}:colorspace={matrix}:range={range}"


def file_name(path: str) -> str:
    """Return the path, with `file:` before it if FFmpeg could take it for an option or a protocol."""
    return f"file:{path}" if ":" in path or path.startswith("-") else path


def tracks_of(container: av.container.InputContainer) -> list[Track]:
    tracks = []
    for stream in container.streams:
        is_timecode = stream.type == "data" and "timecode" in stream.metadata
        codec = f" ({stream.codec_context.codec.canonical_name})" if stream.codec_context else ""
        description = "timecode" if is_timecode else f"{stream.type}{codec}"
        tracks.append(Track(stream.index, description, stream.type == "video", is_timecode))
    return tracks


def _as_shown(video: FiniteVideo, first: Decoded) -> list[str]:
    """Return the filters that make FFmpeg's pictures those that hdrqc reads, whatever its version."""
    filters = []
    if first.top_field_first is not None:
        filters.append(f"weave=first_field={'top' if first.top_field_first else 'bottom'}")
    size, shown = video.aperture
    return filters if shown[:2] == size else [*filters, f"crop={shown}:exact=1"]


class Master:
    def __init__(self, where: PathOrUrl, options: InputOptions) -> None:
        if where == "-":
            raise InputError("standard input", "tuning reads the source many times, so it cannot be a pipe")
        self.where, self._location = where, locate(where, options)
        self.name, target = self._location.name, self._location.target
        if not isinstance(target, str) or self._location.is_live:
            raise InputError(self.name, "tuning reads the source many times, so it cannot be a pipe or live")
        self._target = file_name(target.removeprefix("file:")) if target.startswith("file:") else target
        with closing(Source(where, options, ReadOptions())) as source:
            self.info, self.rate, self.seconds = source.info, source.rate, source.seconds_left
            video = FiniteVideo("source", source)
            self.first, self.description = video.first, video.describe()
            self.findings = video.signal_findings()
            if source.is_relayed or source.info.format == "dash":
                advice = "copy or convert it to a file first, as with ffmpeg -i SOURCE -c:v ffv1 source.mkv"
                raise InputError(
                    self.name, f"tuning cannot seek in DASH, or in what only ffmpeg reads; {advice}"
                )
            self._as_shown = _as_shown(video, source.first)
        self.signal, self.options = self.first.signal, options
        primaries = self.signal.primaries
        if self.signal.transfer == "linear" or "," in primaries or "aces" in primaries:
            cause = "it is not in a signal that encoders take; convert it to PQ or HLG first"
            raise InputError(self.name, cause)
        with av.open(target, "r", self._location.format, dict(self._location.options)) as container:
            self.other_tracks = [one for one in tracks_of(container) if one.number != self.info.index]
            stream = next((one for one in container.streams.video if one.index == self.info.index), None)
            size = stream and (stream.codec_context.width, stream.codec_context.height)
            if not stream or (self.info.segment_format and size != source.first.picture.size):
                raise InputError(self.name, "FFmpeg numbers its rungs differently; give one rung's playlist")
            first_frame = (stream.start_time or 0) * (ratio(stream.time_base) or 1)
            self.start_offset = max(first_frame - (container.start_time or 0) / av.time_base, 0)
            """Seconds from the file's start to its first frame."""
        tick = self.info.tick(self.rate)
        self.time_base = Fraction(tick).limit_denominator(10**9)

    @property
    def signal_options(self) -> InputOptions:
        """Input options that state the source's signal, for cut samples, which carry no colour tags."""
        return InputOptions.from_values(vars(self.signal))

    def input(self, piece: SourceSegment = SourceSegment()) -> tuple[Any, list[str]]:
        """Return an ffmpeg-python input, and the filters that trim its video to this segment."""
        how: dict[str, object] = {}
        if form := self._location.format:
            how = {"f": form, **(self._location.options if form in ("rawvideo", "image2") else {})}
        if self._location.scheme == "https":
            how |= self._location.trust.ffmpeg_options
        if size := how.pop("video_size", None):  # ffmpeg-python would take that one for a pair of numbers.
            how["s"] = size
        if not self.info.has_timestamps:
            how["r"] = Fraction(self.rate).limit_denominator(1001) * (1 + self.info.is_field_coded)
        if any(self.info.margins) and applies_container_cropping(find_ffmpeg()):
            how["apply_cropping"] = "codec"  # Its own cropping would round the edges to whole chroma samples.
        filters, frames = [], piece.frames
        if frames and not self.info.format.startswith(_SEEKABLE):
            filters = [f"trim=start_frame={frames.start}:end_frame={frames.stop}"]
        elif piece.start or frames:
            if piece.start:
                early = min(_SEEK_EARLY_SECONDS, 0.25 / self.rate)
                how["ss"] = f"{self.start_offset + piece.start - early:.6f}"
            filters = [f"trim=end_frame={len(frames)}"] if frames else []
        if piece.seconds and not frames:
            filters.append(f"trim=duration={piece.seconds:g}")
        filters += ["setpts=PTS-STARTPTS"] if filters else []
        return ffmpeg.input(self._target, **how), [*self._as_shown, *filters]

    def signal_as(self, pix_fmt: str) -> Signal:
        """Return the signal of an encode in this pixel format. It differs only when RGB becomes Y'CbCr."""
        if self.signal.matrix != "rgb" or av.VideoFormat(pix_fmt).is_rgb:
            return self.signal
        matrix = "bt2020nc" if self.signal.primaries == "bt2020" else "bt709"
        return replace(self.signal, matrix=matrix, range="narrow")
