"""Packets to numbered, timed frames, with a record of what did not decode."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from itertools import chain
from typing import NamedTuple

import av

from hdrqc.io import tags
from hdrqc.io.exr import exr_is_cut_short, exr_primaries
from hdrqc.io.flush_recovery import FlushRecovery, decode
from hdrqc.io.pixels import to_picture
from hdrqc.io.pyav_internals import NumberedPacket, Packet, ratio, side_data_of
from hdrqc.io.streams import CODECS_WITH_SITING
from hdrqc.video.frame import Decoded, Orientation, SeekPoint
from hdrqc.video.metadata import MetadataInForce
from hdrqc.video.signal import ColorTags, FrameTags
from hdrqc.video.source import StreamInfo

_LONGEST_BROADCAST_GAP = 10.0
"""Seconds. In a transport stream, a longer step between timestamps is a new clock, not a pause."""
_STORED = ("mov", "matroska")
"""Formats that begin with a whole keyframe, as a capture need not."""
_REORDER_FRAMES = 32  # Twice the deepest reordering that H.264 and HEVC allow.
_KEYFRAMES_KEPT = 64  # More than a decoder can hold back, even if every frame is a keyframe.


@dataclass
class DecodeErrors:
    errors: int = 0
    first_time: float = 0.0
    packets: int = 0
    """Packets that should each have given a frame."""
    frames: int = 0


def clone_decoder(context: av.VideoCodecContext) -> av.VideoCodecContext:
    """Return a new decoder for the same stream."""
    clone = av.CodecContext.create(context.codec)
    assert isinstance(clone, av.VideoCodecContext)
    clone.width, clone.height, clone.extradata = context.width, context.height, context.extradata
    clone.bits_per_coded_sample = context.bits_per_coded_sample
    if context.pix_fmt:
        clone.pix_fmt = context.pix_fmt
    if context.codec_tag.strip("\0"):
        clone.codec_tag = context.codec_tag
    return clone


class FrameClock:
    """Turns timestamps into seconds from the first frame, which always rise, whatever the timestamps do."""

    def __init__(self, info: StreamInfo, rate: float, start: float) -> None:
        self._info = info
        self._period = 1 / rate
        self._longest = _LONGEST_BROADCAST_GAP if info.format in ("mpegts", "hls", "rtp") else float("inf")
        self._origin: float | None = None
        self.time = start - self._period

    def tick(self, timestamp: int | None) -> float:
        expected = self.time + self._period
        if timestamp is None or not self._info.has_timestamps:
            self.time = expected
        else:
            seconds = timestamp * self._info.time_base
            if self._origin is None or not 0 < seconds - self._origin - self.time < self._longest:
                self._origin = seconds - expected
            self.time = seconds - self._origin
        self.time = round(self.time, 9) + 0.0
        return self.time


class DecoderSetup(NamedTuple):
    """All that it takes to start another decoder on a stream."""

    name: str
    info: StreamInfo
    rate: float
    template: av.VideoCodecContext
    """An unopened context, which is only ever cloned."""
    threads: int
    film_grain: bool
    orientation: Orientation = Orientation()
    conceals: bool = False


class Decoder:
    def __init__(self, setup: DecoderSetup, context: av.VideoCodecContext | None = None) -> None:
        """Only the demuxer's own `context`, which one decoder may use, knows the container's metadata."""
        self._setup, self._info, self._orientation = setup, setup.info, setup.orientation
        self._context = self._configured(context or clone_decoder(setup.template), setup.threads)
        self._first_size: tuple[int, int] | None = None
        self._exr_primaries: str | None = None
        self._siting: str | None = None
        self._metadata = MetadataInForce()
        self.has_film_grain = False
        self.damage = DecodeErrors()
        has_frame_threads = setup.threads > 1 and setup.info.codec != "rawvideo"
        self._recovery = FlushRecovery(setup.threads) if has_frame_threads else None

    def _configured(self, context: av.VideoCodecContext, threads: int) -> av.VideoCodecContext:
        # With the container's tags taken off, whatever a frame carries came from the bitstream.
        context.color_trc = context.color_primaries = context.colorspace = tags.UNSPECIFIED
        context.color_range = 0
        context.thread_type = "AUTO"
        context.thread_count = threads
        if self._info.codec == "hevc" and not self._setup.conceals:
            context.options["err_detect"] = "explode"  # Or it conceals damage without a word.
        if not self._setup.film_grain:
            context.options["export_side_data"] = "film_grain"
        return context

    def frames(self, packets: Iterable[NumberedPacket], start: SeekPoint | None = None) -> Iterator[Decoded]:
        """Decode `packets`, which begin at the stream's start or at the keyframe `start`."""
        clock = FrameClock(self._info, self._setup.rate, start.time if start else 0.0)
        index = start.frame if start else 0
        seek_point = start
        keyframes: dict[int | None, int] = {}
        early: list[int] | None = []
        first_pts = 0
        opens_whole, has_failed = not start and self._info.format.startswith(_STORED), False
        for serial, packet in chain(packets, [(-1, None)]):  # None flushes the decoder.
            if packet is not None:
                self._inspect_packet(packet, max(clock.time, 0.0))
                if packet.is_keyframe and packet.pts is not None:
                    keyframes = {**dict(list(keyframes.items())[-_KEYFRAMES_KEPT:]), packet.pts: serial}
                if not packet.is_discard:
                    self.damage.packets += 1
                    if early is not None and packet.pts is not None:
                        early.append(packet.pts)
            frames, failed = self._decode(packet)
            has_failed |= failed
            # Errors before the first frame may only mean that the stream was joined between keyframes.
            if failed and self.damage.frames:
                self._note_damage(clock.time)
            for frame in frames:
                if start and not self.damage.frames and frame.pts != start.pts:
                    continue
                if not self.damage.frames:
                    first_pts = frame.pts or 0
                    if opens_whole and has_failed and early and frame.pts != early[0]:
                        self._note_damage(0.0)
                self.damage.frames += 1
                time = clock.tick(frame.best_effort_timestamp)
                if frame.is_corrupt:
                    self._note_damage(time)
                if frame.key_frame and frame.pts is not None and frame.pts in keyframes:
                    seek_point = SeekPoint(keyframes[frame.pts], frame.pts, index, time)
                yield self._describe(frame, index, time, seek_point)
                index += 1
            if early is not None and self.damage.frames > (0 if packet is None else _REORDER_FRAMES):
                # An open GOP's leading pictures refer to what came before, so they are not expected.
                self.damage.packets -= sum(pts < first_pts for pts in early)
                early = None

    def _decode(self, packet: Packet | None) -> tuple[list[av.VideoFrame], bool]:
        frames, failed = decode(self._context, packet)
        if self._recovery:
            self._recovery.see(packet, frames)
            if packet is None and self._recovery.is_short:
                owed, is_damaged = self._recovery.rest(self._configured(clone_decoder(self._context), 1))
                return frames + owed, failed or is_damaged
        return frames, failed

    def _note_damage(self, time: float) -> None:
        if not self.damage.errors:
            self.damage.first_time = time
        self.damage.errors += 1

    def _inspect_packet(self, packet: Packet, time: float) -> None:
        if self._info.codec == "exr":
            self._exr_primaries = exr_primaries(memoryview(packet))
            if exr_is_cut_short(memoryview(packet)):
                self._note_damage(time)
        is_first_keyframe = packet.is_keyframe and not self.damage.frames
        if self._info.codec == "av1" and self._setup.film_grain and is_first_keyframe:
            self.has_film_grain = _carries_film_grain(self._context, packet)

    def _describe(
        self, frame: av.VideoFrame, index: int, time: float, seek_point: SeekPoint | None
    ) -> Decoded:
        side_data = side_data_of(frame)
        tags.refuse_dolby_vision_5(self._setup.name, side_data)
        self._orientation = tags.orientation_of(self._setup.name, side_data) or self._orientation
        self.has_film_grain |= "FILM_GRAIN_PARAMS" in side_data
        if self._first_size is None or (frame.key_frame and self._info.codec in CODECS_WITH_SITING):
            self._siting = tags.siting_of(frame)
        self._first_size = self._first_size or (frame.width, frame.height)
        is_first_size = self._first_size == (frame.width, frame.height)
        aspect = self._info.sample_aspect if is_first_size else ratio(self._context.sample_aspect_ratio)
        picture = to_picture(self._setup.name, frame, aspect)
        stated = self._tags(frame, tags.has_hdr10_metadata(side_data))
        metadata, pts = self._metadata.update(side_data, frame.key_frame), frame.best_effort_timestamp
        flags = frame.key_frame, frame.interlaced_frame
        return Decoded(picture, stated, index, time, *flags, self._orientation, seek_point, metadata, pts)

    def _tags(self, frame: av.VideoFrame, hdr10_metadata: bool) -> FrameTags:
        bitstream, container = tags.stated_by(frame, self._siting), self._info.stated
        if self._exr_primaries:
            bitstream = bitstream._replace(primaries=self._exr_primaries)
        if bitstream[:4] == ColorTags(range="narrow")[:4] and container.range:
            bitstream = bitstream._replace(range=None)  # Decoders say narrow when the stream says nothing.
        if self._info.codec in ("rawvideo", "ffv1", "ffvhuff", "vp9", "prores"):
            # These have no siting of their own: the decoder passes on the container's.
            bitstream, container = bitstream._replace(siting=None), container._replace(siting=self._siting)
        if bitstream.transfer == "hlg" and self._info.is_sdr_compatible:
            container = container._replace(transfer=None)
        return FrameTags(bitstream, container, hdr10_metadata, self._info.cannot_carry)


def _carries_film_grain(context: av.VideoCodecContext, keyframe: Packet) -> bool:
    """Return whether a keyframe has film grain, which a decoder reports only when told not to add it."""
    probe = clone_decoder(context)
    probe.thread_count = 1
    probe.options["export_side_data"] = "film_grain"
    frames = decode(probe, keyframe)[0] + decode(probe, None)[0]
    return any("FILM_GRAIN_PARAMS" in side_data_of(frame) for frame in frames)
