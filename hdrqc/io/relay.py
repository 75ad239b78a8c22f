"""Inputs that PyAV cannot read and the ffmpeg program can: codecs such as JPEG XL.

ffmpeg writes one video stream into a pipe: its packets if PyAV can decode them, and else its pictures.
"""

import os
import re
import select
import subprocess
from collections import deque
from concurrent.futures import Future, wait
from dataclasses import replace

import av

from hdrqc.errors import InputError, UsageError, cause_of
from hdrqc.ffmpeg.listing import ListedVideo, listed_duration, listed_videos
from hdrqc.ffmpeg.program import find_ffmpeg, start_child
from hdrqc.io.location import Location, is_url
from hdrqc.io.pixels import check_size
from hdrqc.threads import spawn
from hdrqc.video.source import StreamInfo

_WEB_PROTOCOLS = "http,https,httpproxy,tcp,tls"
"""All that a remote input may use."""
_DOLBY_AV1 = "dav1"  # The MP4 tag of Dolby Vision 10.0, which FFmpeg does not know for AV1.
_PICTURE_FORMATS = re.compile(r"image2|\w+_pipe")
_TIMEOUTS = 6  # ffmpeg gets this many, since it probes the input before it writes anything.
_LINES_KEPT, _LONGEST_LINE = 20, 1000
_REASONS = {
    r"Unknown input format": "this ffmpeg was built without that format; set HDRQC_FFMPEG to another",
    r"Decoder .*not found|no decoder found|Unknown decoder": "ffmpeg has no decoder for its codec either",
    r"(?:HTTP error|Server returned) (\d\w\w)": "the server answered {}",
    r"Connection refused|timed out|Failed to resolve": "its server cannot be reached",
}
"""FFmpeg's own words are never passed on, since they quote URLs and so their tokens."""


def _reason(messages: str) -> str:
    for pattern, reason in _REASONS.items():
        if found := re.search(pattern, messages):
            return reason.format(*found.groups())
    return "ffmpeg cannot read it either; run ffmpeg -i on it to see why"


def _chosen(name: str, videos: list[ListedVideo], wanted: int | str | None) -> ListedVideo:
    if wanted is None:
        return max(videos, key=lambda one: one.size[0] * one.size[1])
    for nth, one in enumerate(videos):
        if str(wanted) in (str(one.number), f"v:{nth}"):
            return one
    listed = ", ".join(str(one.number) for one in videos)
    raise InputError(name, f"it has no video stream {wanted}; its video streams are: {listed}")


def _has_decoder(codec: str) -> bool:
    try:
        return av.Codec("libdav1d" if codec == _DOLBY_AV1 else codec, "r").is_decoder
    except ValueError:
        return False


class Relay:
    """A running ffmpeg, whose output is read through `location`."""

    def __init__(self, source: Location, form: str, stream: int | str | None, timeout: float) -> None:
        self._name, self._form, self._is_remote = source.name, form, is_url(str(source.target))
        self._timeout, self._file_count = timeout, source.file_count
        self.bytes_read = 0
        self._messages: deque[str] = deque(maxlen=_LINES_KEPT)
        self._has_timed_out = False
        try:
            program = [find_ffmpeg(), "-nostdin", "-hide_banner", "-nostats"]
        except UsageError as error:
            raise InputError(self._name, f"PyAV cannot read its codec, so {error}") from None
        reading = self._input_arguments(source)
        listing = self._listing([*program, *reading])
        self._videos, self._duration = listed_videos(listing), listed_duration(listing)
        if not self._videos:
            raise InputError(self._name, "it has no video" if "Input #0" in listing else _reason(listing))
        self._video = video = _chosen(self._name, self._videos, stream)
        check_size(self._name, *video.size)
        self._is_copied = _has_decoder(video.codec)
        if video.codec == _DOLBY_AV1:
            reading = ["-c:v", "libdav1d", *reading]
        writing, carrier, options = self._output_arguments()
        self._start([*program, "-v", "warning", *reading, "-map", f"0:{video.number}", *writing, "pipe:"])
        if source.first_number is not None:
            options["start_number"] = str(source.first_number)
        is_live = source.is_live and not self.has_length
        self.location = Location(
            self._name, self, carrier, options, is_live=is_live, is_finite=self.has_length
        )

    @property
    def has_length(self) -> bool:
        return self._duration is not None or not self._is_remote

    def _input_arguments(self, source: Location) -> list[str]:
        arguments = ["-protocol_whitelist", _WEB_PROTOCOLS if self._is_remote else "file"]
        arguments += ["-rw_timeout", str(round(1e6 * self._timeout))] if self._is_remote else []
        if source.scheme == "https":
            arguments += [
                word for key, value in source.trust.ffmpeg_options.items() for word in (f"-{key}", value)
            ]
        if self._form == "image2":
            arguments += [word for key, value in source.options.items() for word in (f"-{key}", value)]
        return [*arguments, "-f", self._form, "-i", str(source.target)]

    def _output_arguments(self) -> tuple[list[str], str, dict[str, str]]:
        """Return ffmpeg's arguments, the format that they write, and what PyAV must be told to read it."""
        if self._is_copied:  # Unlike NUT, Matroska keeps the container's colour tags and HDR metadata.
            tag = ["-tag:v", "AV01"] if self._video.codec == _DOLBY_AV1 else []
            return ["-c", "copy", *tag, "-cluster_time_limit", "0", "-f", "matroska"], "matroska", {}
        video = self._video
        if video.pix_fmt == "none":
            raise InputError(self._name, f"neither PyAV nor ffmpeg can decode its {video.codec} video")
        decoding = ["-fps_mode", "passthrough", "-c:v", "rawvideo", "-pix_fmt", video.pix_fmt]
        decoding += ["-color_range", "pc"] if video.stated.range == "full" else []
        if not _PICTURE_FORMATS.fullmatch(self._form):
            return [*decoding, "-f", "nut"], "nut", {}
        # NUT has no names for floating-point pixels, and pictures have no timestamps to keep.
        layout = {"video_size": "{}x{}".format(*video.size), "pixel_format": video.pix_fmt}
        return [*decoding, "-f", "rawvideo"], "rawvideo", layout

    def _child(self, command: list[str], stdout: int) -> subprocess.Popen[bytes]:
        try:
            return start_child(command, stdin=subprocess.DEVNULL, stdout=stdout, stderr=subprocess.PIPE)
        except OSError as error:
            raise InputError(
                self._name, f"{command[0]} cannot be run to read it: {cause_of(error)}"
            ) from None

    def _listing(self, command: list[str]) -> str:
        with self._child(command, subprocess.DEVNULL) as process:
            try:
                return process.communicate(timeout=_TIMEOUTS * self._timeout)[1].decode(errors="replace")
            except subprocess.TimeoutExpired:
                raise InputError(self._name, "it cannot be opened: no data arrived in time") from None
            finally:
                process.kill()

    def _start(self, command: list[str]) -> None:
        started = Future[subprocess.Popen[bytes]]()

        def attend() -> int:  # The child lives only as long as the thread that starts it.
            try:
                started.set_result(process := self._child(command, subprocess.PIPE))
            except Exception as error:
                started.set_exception(error)
                raise
            assert process.stderr
            with process.stderr as messages:
                while line := messages.readline(_LONGEST_LINE).decode(errors="replace"):
                    self._messages.append(line)
            return process.wait()

        self._status = spawn("relay", attend)
        self._process = started.result()

    def read(self, size: int) -> bytes:
        assert self._process.stdout
        waiting = select.poll()
        waiting.register(self._process.stdout, select.POLLIN)
        # Even a local file needs a limit: FFmpeg 9 spins for ever on a JPEG XL picture that is cut short.
        if not waiting.poll(1000 * _TIMEOUTS * self._timeout):
            self._has_timed_out = True
            self.stop()
        data = os.read(self._process.stdout.fileno(), size)
        self.bytes_read += len(data)
        return data

    def described(self, carrier: StreamInfo) -> StreamInfo:
        """Return what is known of the input, given what PyAV finds in the pipe."""
        video = self._video
        others = tuple(one.number for one in self._videos if one is not video)
        info = replace(
            carrier, format=self._form, index=video.number, other_videos=others, duration=self._duration
        )
        return info if self._is_copied else replace(info, codec=video.codec, stated=video.stated)

    def failure(self) -> str | None:
        """Return why ffmpeg failed, if it did. Call it once the pipe has ended."""
        if self._has_timed_out:
            return "ffmpeg gave no data in time"
        has_failed = bool(wait([self._status], self._timeout).done and self._status.result())
        return _reason("".join(self._messages)) if has_failed else None

    def shortfall(self, packets: int) -> str | None:
        """Return how the video that came falls short of the input, if it does."""
        failure = self.failure()
        if self._file_count and packets < self._file_count:
            return f"{self._file_count - packets:,} of its {self._file_count:,} files did not decode"
        if not self._is_copied and re.search(
            r"Error (while decoding|submitting)|Decoding error", "".join(self._messages)
        ):
            return "some of its frames did not decode"
        return failure and f"reading stopped: {failure}"

    def stop(self) -> None:
        self._process.kill()

    def close(self) -> None:
        self.stop()
        wait([self._status])
        assert self._process.stdout
        self._process.stdout.close()
