"""The colour tags of one stream's frames, corrected for what each codec and decoder leaves unsaid."""

import av

from hdrqc.io import tags
from hdrqc.io.exr import exr_primaries
from hdrqc.io.nal import PictureHeader, SequenceHeader
from hdrqc.io.streams import CODECS_WITH_SITING
from hdrqc.video.signal import ColorTags, FrameTags
from hdrqc.video.source import StreamInfo

_ALWAYS_STATE_RANGE = ("av1", "vp9")
_WITHOUT_SITING = ("rawvideo", "ffv1", "ffvhuff", "vp9", "prores")


class StreamTags:
    def __init__(self, info: StreamInfo) -> None:
        self._info = info
        self._sequence = SequenceHeader()
        self._alternative_transfer: int | None = None
        self._exr_primaries: str | None = None
        self._siting: str | None = None
        self._has_begun = False
        self._latest: tuple[object, FrameTags] = None, FrameTags()
        """The last frame's tags, behind all that they were made from."""

    def see_exr(self, image: memoryview) -> None:
        self._exr_primaries = exr_primaries(image)

    def see_headers(self, sequence: SequenceHeader, picture: PictureHeader) -> None:
        self._sequence = sequence
        self._alternative_transfer = picture.alternative_transfer or self._alternative_transfer

    def of(self, frame: av.VideoFrame, *, hdr10_metadata: bool) -> FrameTags:
        if not self._has_begun or (frame.key_frame and self._info.codec in CODECS_WITH_SITING):
            self._siting, self._has_begun = tags.siting_of(frame), True
        codes = frame.color_trc, frame.color_primaries, frame.colorspace, frame.color_range, frame.format.name
        seen = (
            codes,
            hdr10_metadata,
            self._siting,
            self._sequence,
            self._alternative_transfer,
            self._exr_primaries,
        )
        if seen != self._latest[0]:
            self._latest = seen, self._corrected(frame, hdr10_metadata)
        return self._latest[1]

    def _corrected(self, frame: av.VideoFrame, hdr10_metadata: bool) -> FrameTags:
        info, codec = self._info, self._info.codec
        bitstream, container = tags.stated_by(frame, self._siting), info.stated
        if self._exr_primaries:
            bitstream = bitstream._replace(primaries=self._exr_primaries)
        states_range = codec in _ALWAYS_STATE_RANGE or self._sequence.states_range
        if bitstream[:4] == ColorTags(range="narrow")[:4] and container.range and not states_range:
            bitstream = bitstream._replace(range=None)  # Decoders say narrow when the stream says nothing.
        if codec in _WITHOUT_SITING:  # The decoder passes on the container's.
            bitstream, container = bitstream._replace(siting=None), container._replace(siting=self._siting)
        if bitstream.transfer == "hlg" and info.is_sdr_compatible:
            container = container._replace(transfer=None)
        # Older FFmpegs, such as 5.1, write "linear" into every DPX file, whatever it holds.
        doubts_linear = codec == "dpx" and bitstream.transfer == "linear" and "f32" not in frame.format.name
        if doubts_linear:
            bitstream, container = bitstream._replace(transfer=None), container._replace(transfer=None)
        return FrameTags(
            bitstream,
            container,
            hdr10_metadata,
            info.cannot_carry,
            has_alternative_transfer=frame.color_trc == self._alternative_transfer != self._sequence.transfer,
            doubts_linear=doubts_linear,
            default_primaries="bt709" if codec == "exr" else None,
        )
