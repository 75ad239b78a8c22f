"""Interlaced HEVC, which codes each field as a picture of its own. FFmpeg leaves them apart."""

from dataclasses import replace
from typing import NamedTuple

import av
import numpy as np

from hdrqc.io.nal import HeaderReader, PictureHeader, SequenceHeader
from hdrqc.io.pyav_internals import Packet, is_top_field
from hdrqc.video.frame import Picture
from hdrqc.video.source import StreamInfo

_TOP_FIELDS = (1, 9, 11)
_PAIRED_WITH_PREVIOUS, _PAIRED_WITH_NEXT = (9, 10), (11, 12)
_TALLEST_SD_FIELD = 288
_LOWEST_FIELD_RATE = 40  # Between the frame rates of interlaced video and its field rates.
_FIELD_SAMPLE_ASPECT = 0.75
"""The sample aspect is meant to be the frame's. One below this is the field's: no frame has such samples."""


def _could_be_fields(width: int, height: int, rate: float | None) -> bool:
    """Whether pictures that are marked as fields can be so. x265 will mark whole frames too."""
    return width >= 2 * height or (height <= _TALLEST_SD_FIELD and (rate or 0) > _LOWEST_FIELD_RATE)


def _is_top_field_first(keyframe: PictureHeader) -> bool:
    """Return the field order. Unless the stream pairs its fields, frames begin at even order counts."""
    is_second = keyframe.pic_struct in _PAIRED_WITH_PREVIOUS
    if keyframe.pic_struct not in _PAIRED_WITH_PREVIOUS + _PAIRED_WITH_NEXT:
        is_second = keyframe.order_count % 2 == 1
    return (keyframe.pic_struct in _TOP_FIELDS) != is_second


def is_field_coded(context: av.VideoCodecContext, rate: float | None) -> bool:
    """Whether a stream begins with pictures that are fields. `rate` is that of its pictures."""
    if context.codec.canonical_name != "hevc" or not _could_be_fields(context.width, context.height, rate):
        return False
    return HeaderReader("hevc", context.extradata).sequence.is_field_coded


class StreamHeaders:
    """Reads the headers of any stream's packets, and keeps the field order of the first that is a field."""

    def __init__(self, info: StreamInfo, context: av.VideoCodecContext, top_field_first: bool | None) -> None:
        self._reader = (
            HeaderReader(info.codec, context.extradata) if info.codec in HeaderReader.CODECS else None
        )
        # Some encoders change between fields and frames at keyframes.
        self._weaves = info.is_field_coded or not self.sequence.is_field_coded
        self.top_field_first = top_field_first
        """None until there are fields to weave."""

    @property
    def sequence(self) -> SequenceHeader:
        return self._reader.sequence if self._reader else SequenceHeader()

    def read(self, packet: Packet) -> PictureHeader:
        header = self._reader.read(memoryview(packet)) if self._reader else PictureHeader()
        if self.top_field_first is None and packet.is_keyframe and header.pic_struct and self._weaves:
            self.top_field_first = _is_top_field_first(header)
        return header

    def is_second_field(self, packet: Packet) -> bool:
        """Take each packet in turn, and return whether it only completes a frame."""
        if not (packet.is_keyframe or self.sequence.is_field_coded):
            return False
        pic_struct, order = self.read(packet).pic_struct, self.top_field_first
        return bool(pic_struct) and order is not None and (pic_struct in _TOP_FIELDS) != order


class CodedFrame(NamedTuple):
    """One picture, or two fields in the order in which they are shown."""

    first: av.VideoFrame
    second: av.VideoFrame | None = None
    keyframe: av.VideoFrame | None = None
    """The key picture from which this is the first whole frame, if there is one."""


class FieldPairer:
    """Joins fields into frames. Half a frame at the start or the end is left out."""

    def __init__(self) -> None:
        self._waiting: av.VideoFrame | None = None
        self._keyframe: av.VideoFrame | None = None
        self._has_begun = False

    def push(self, picture: av.VideoFrame, top_field_first: bool | None) -> list[CodedFrame]:
        """Return the frames that this picture completes. With no field order, it is taken as a frame."""
        is_field = top_field_first is not None and picture.interlaced_frame
        is_second = is_field and is_top_field(picture) != top_field_first
        frames, waiting, self._waiting = [], self._waiting, None
        if waiting and is_second and _layout(waiting) == _layout(picture):
            frames.append(self._frame(waiting, picture))
        else:
            # A field whose partner is lost stands for both, so that later frames keep their numbers.
            frames += [self._frame(waiting, waiting)] if waiting else []
            frames += [self._frame(picture, picture)] if is_second and self._has_begun else []
        self._keyframe = picture if picture.key_frame else self._keyframe
        if not is_field:
            frames.append(self._frame(picture, None))
        elif not is_second:
            self._waiting = picture
        return frames

    def _frame(self, first: av.VideoFrame, second: av.VideoFrame | None) -> CodedFrame:
        keyframe, self._keyframe, self._has_begun = self._keyframe, None, True
        return CodedFrame(first, second, keyframe)


def _layout(field: av.VideoFrame) -> tuple[int, int, str]:
    return field.width, field.height, field.format.name


def woven(top: Picture, bottom: Picture) -> Picture:
    first, second, third = (
        np.stack(fields, axis=1).reshape(-1, fields[0].shape[1])
        for fields in zip(top.planes, bottom.planes, strict=True)
    )
    aspect = top.sample_aspect
    aspect = 2 * aspect if aspect and aspect < _FIELD_SAMPLE_ASPECT else aspect
    return replace(top, planes=(first, second, third), sample_aspect=aspect)
