"""Building the FFmpeg commands for one encoder and source. Probes and the final encode share settings."""

import re
from collections.abc import Sequence
from typing import Any, NamedTuple

import av
import ffmpeg

from hdrqc.errors import UsageError
from hdrqc.ffmpeg.program import find_ffmpeg
from hdrqc.tuning.arguments import UserArguments, merged, set_by_both
from hdrqc.tuning.encoder import Encoder
from hdrqc.tuning.master import Master, SourceSegment, ffmpeg_name, ffmpeg_tags, file_name, setparams_filter

# Dolby Vision's RPU, which newer FFmpegs would hand to an encoder that then refuses our rate control.
_WITHOUT_DOLBY_VISION = "sidedata=delete:type=23,sidedata=delete:type=24"
_REENCODES_AUDIO = re.compile(r"-(a[fcrb]\b|(filter|b|q):a)")
_FFVHUFF_FORMATS = ("yuv420p", "yuv422p", "yuv444p")


class EncodeSetting(NamedTuple):
    value: float
    chroma_offset: int | None = None


def _nearest_format(source: str, choices: Sequence[str], *, is_hdr: bool) -> str:
    """Return the choice nearest to `source` in bit depth (10 or more for HDR), then in subsampling."""

    def traits(name: str) -> tuple[int, int]:
        try:
            form = av.VideoFormat(name)
        except ValueError:
            raise UsageError(f"FFmpeg knows no pixel format {name!r}") from None
        chroma = 4 if len(form.components) < 3 else form.chroma_width(4) * form.chroma_height(4)
        return form.components[0].bits, chroma

    bits, chroma = traits(source)
    bits = max(bits, 10) if is_hdr else bits
    return min(choices, key=lambda name: (abs(traits(name)[0] - bits), abs(traits(name)[1] - chroma)))


class EncodeCommand:
    def __init__(
        self,
        master: Master,
        encoder: Encoder,
        knob: str | None,
        arguments: Sequence[str],
        *,
        per_shot: bool = False,
    ) -> None:
        self.master, self.encoder, self.knob = master, encoder, encoder.knob(knob)
        self.user, self.ffmpeg = UserArguments.of(arguments), find_ffmpeg()
        if both := set_by_both(self.knob.set_to(0), self.user.of_video):
            problem = f"the encoder's arguments set {both}, so it would ignore the knob"
            raise UsageError(f"{problem}; leave that to hdrqc")
        choices = [self.user.pix_fmt] if self.user.pix_fmt else encoder.pix_fmts
        is_hdr = master.signal.transfer != "sdr"
        self.pix_fmt = _nearest_format(master.first.picture.pix_fmt, choices, is_hdr=is_hdr)
        self.signal = master.signal_as(self.pix_fmt)
        self._for_concat = encoder.arguments("per_shot") if per_shot else []

    @property
    def first_value(self) -> float:
        """The knob's value to try first, for a source of this size and frame rate."""
        picture = self.master.first.picture
        return self.knob.first_value(picture.width * picture.height * self.master.rate)

    def command(self, streams: Sequence[Any], arguments: Sequence[str], target: str) -> list[str]:
        # ffmpeg-python sorts its options by name, and the order of the user's may matter.
        *start, name = ffmpeg.output(*streams, target).compile(self.ffmpeg)
        return [*start, *arguments, name]

    @property
    def _keep_timing(self) -> list[str]:
        return ["-fps_mode:v", "passthrough", "-enc_time_base:v", str(self.master.time_base)]

    def _reference(self, piece: SourceSegment) -> tuple[Any, list[str]]:
        """Return the input, and the filters that give the pictures which the encode is to match."""
        source, filters = self.master.input(piece)
        signal, keeps = self.master.signal, []
        if self.user.geometry:  # FFmpeg 5's scaler would make full range narrow.
            keeps = [f"scale=out_range={ffmpeg_name(signal.range)}"] if signal.range == "full" else []
        return source, [*filters, setparams_filter(signal), *self.user.geometry, *keeps]

    def cut(self, piece: SourceSegment, target: str, *, is_raw: bool = False) -> list[str]:
        """Return the command that copies a segment losslessly into NUT, which keeps exact timestamps."""
        source, filters = self._reference(piece)
        is_plain = self.master.first.picture.pix_fmt.startswith(_FFVHUFF_FORMATS)
        codec = "rawvideo" if is_raw or not is_plain else "ffvhuff"
        arguments = ["-vf", ",".join(filters), *self._keep_timing, "-c:v", codec]
        arguments += ["-color_range", ffmpeg_name(self.master.signal.range)]
        arguments += ["-map_metadata", "-1", "-map_chapters", "-1", "-bitexact", "-f", "nut"]
        return self.command([source[str(self.master.info.index)]], arguments, target)

    def _video_arguments(self, filters: Sequence[str], setting: EncodeSetting) -> list[str]:
        encoder, signal, metadata = self.encoder, self.signal, self.master.first.metadata
        transfer, primaries, matrix, range = ffmpeg_tags(signal)
        if self.pix_fmt != self.master.first.picture.pix_fmt:
            weights = f":out_color_matrix={matrix.removesuffix('nc')}" if signal != self.master.signal else ""
            conversion = f"scale=out_range={range}{weights}", f"format={self.pix_fmt}"
            filters = [*filters, *conversion, setparams_filter(signal)]
        tags = ["-color_trc", transfer, "-color_primaries", primaries, "-color_range", range]
        tags += ["-colorspace", matrix.replace("gbr", "rgb")]
        if "420" in self.pix_fmt or self.pix_fmt.startswith(("nv12", "p01")):
            tags += ["-chroma_sample_location", signal.siting]
        chroma = setting.chroma_offset
        offset = encoder.arguments("chroma_offset", value=chroma) if chroma else []
        ours = [*encoder.arguments("arguments"), *tags, *encoder.for_metadata(metadata), *self._for_concat]
        return [
            *("-vf", ",".join(filters), *self._keep_timing, "-c:v", encoder.codec, "-pix_fmt", self.pix_fmt),
            *merged(ours, self.user.of_video, [*offset, *self.knob.set_to(setting.value)]),
        ]

    def probe(self, sample: str, setting: EncodeSetting, target: str) -> list[str]:
        arguments = self._video_arguments([setparams_filter(self.master.signal)], setting)
        return self.command([ffmpeg.input(sample)["0"]], arguments, target)

    def encode(
        self,
        setting: EncodeSetting,
        target: str,
        tracks: Sequence[int] = (),
        piece: SourceSegment = SourceSegment(),
    ) -> list[str]:
        """Return the command that encodes the source, or a segment of it, and copies these other tracks."""
        source, filters = self._reference(piece)
        filters += [_WITHOUT_DOLBY_VISION] if self.master.first.metadata.dolby_vision else []
        streams = [source[str(number)] for number in (self.master.info.index, *tracks)]
        others = self.track_options if tracks else []
        return self.command(streams, [*others, *self._video_arguments(filters, setting)], file_name(target))

    @property
    def track_options(self) -> list[str]:
        """The arguments for the tracks other than the video. The user's come last, and so win."""
        is_coded_anew = any(_REENCODES_AUDIO.match(word) for word in self.user.of_other_tracks)
        kinds = "sdt" if is_coded_anew else "asdt"
        return [*(word for kind in kinds for word in (f"-c:{kind}", "copy")), *self.user.of_other_tracks]
