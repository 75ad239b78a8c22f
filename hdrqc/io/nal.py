"""What H.264 and HEVC bitstreams say, and FFmpeg's decoders do not pass on."""

import re
from collections.abc import Iterator
from contextlib import suppress
from typing import NamedTuple

_START_CODE = re.compile(b"\0\0\1")
_LONGEST_HEADER = 4096
"""Bytes of a unit that are read. Only an encoder's own text, in an SEI message, is longer."""
_PIC_TIMING, _ALTERNATIVE_TRANSFER = 1, 147
_EXTENDED_ASPECT = 255
_AVC_HIGH_PROFILES = {44, 83, 86, 100, 110, 118, 122, 128, 134, 135, 138, 139, 244}
_AVC_SEI, _AVC_SPS, _AVC_SLICES = 6, 7, range(1, 6)
_HEVC_SPS, _HEVC_PPS, _HEVC_SEI, _HEVC_SLICES = 33, 34, 39, range(32)
_HEVC_RANDOM_ACCESS, _HEVC_IDR = range(16, 24), (19, 20)


class SequenceHeader(NamedTuple):
    """The parts of a sequence parameter set that matter here."""

    states_range: bool = False
    transfer: int | None = None
    """H.273's code, before any alternative-transfer message."""
    is_field_coded: bool = False
    """Whether each HEVC picture is one field."""
    order_count_bits: int = 0


class _Bits:
    """Reads a unit's syntax elements. Raises EOFError past its end."""

    def __init__(self, data: bytes) -> None:
        self._value, self._left = int.from_bytes(data), 8 * len(data)

    def take(self, count: int = 1) -> int:
        if count > self._left:
            raise EOFError
        self._left -= count
        return self._value >> self._left & ((1 << count) - 1)

    def golomb(self, count: int = 1) -> int:
        """Read `count` unsigned Exp-Golomb codes, and return the last."""
        value = 0
        for _ in range(count):
            zeros = 0
            while not self.take():
                zeros += 1
            value = (1 << zeros) - 1 + self.take(zeros)
        return value


def _video_signal(bits: _Bits) -> SequenceHeader:
    """Read the start of the VUI, which the two codecs share."""
    if bits.take() and bits.take(8) == _EXTENDED_ASPECT:
        bits.take(32)
    bits.take(bits.take())  # Overscan.
    states_range, transfer = bool(bits.take()), None
    if states_range and bits.take(5) & 1:
        transfer = bits.take(24) >> 8 & 0xFF
    bits.golomb(2 * bits.take())  # Chroma siting.
    return SequenceHeader(states_range, transfer)


def _skip_avc_scaling_list(bits: _Bits, size: int) -> None:
    scale = 8
    for _ in range(size):
        code = bits.golomb()
        if not (scale := (scale + ((code + 1) // 2 if code & 1 else -code // 2)) % 256):
            return


def _avc_sequence(bits: _Bits) -> SequenceHeader:
    """H.264, 7.3.2.1.1."""
    profile = bits.take(24) >> 16
    bits.golomb()
    if profile in _AVC_HIGH_PROFILES:
        is_444 = bits.golomb() == 3
        bits.take(is_444)
        bits.golomb(2)
        for number in range((12 if is_444 else 8) if bits.take(2) & 1 else 0):
            if bits.take():
                _skip_avc_scaling_list(bits, 16 if number < 6 else 64)
    order_count_type = bits.golomb(2)
    if order_count_type == 0:
        bits.golomb()
    elif order_count_type == 1:
        bits.take()
        bits.golomb(bits.golomb(3))
    bits.golomb()
    bits.take()
    bits.golomb(2)  # The size.
    bits.take(1 if bits.take() else 2)
    bits.golomb(4 * bits.take())  # Cropping.
    return _video_signal(bits) if bits.take() else SequenceHeader()


def _skip_hevc_scaling_lists(bits: _Bits) -> None:
    for size, lists in enumerate((6, 6, 6, 2)):
        for _ in range(lists):
            bits.golomb(min(64, 16 << 2 * size) + (size > 1) if bits.take() else 1)


def _skip_hevc_reference_sets(bits: _Bits) -> None:
    pictures = 0
    for number in range(bits.golomb()):
        if number and bits.take():  # It is predicted from the set before.
            bits.take()
            bits.golomb()
            pictures = sum(bits.take() or bits.take() for _ in range(pictures + 1))
            continue
        pictures = bits.golomb() + bits.golomb()
        for _ in range(pictures):
            bits.golomb()
            bits.take()


def _hevc_sequence(bits: _Bits) -> SequenceHeader:
    """H.265, 7.3.2.2."""
    layers = bits.take(8) >> 1 & 7
    bits.take(96)  # The profile, tier and level, and then those of each temporal layer.
    present = [bits.take(2) for _ in range(8 if layers else 0)][:layers]
    bits.take(sum(88 * (flags >> 1) + 8 * (flags & 1) for flags in present))
    bits.take(bits.golomb(2) == 3)
    bits.golomb(2)  # The size.
    bits.golomb(4 * bits.take())  # Cropping.
    order_count_bits = bits.golomb(3) + 4
    bits.golomb(3 * (layers + 1 if bits.take() else 1) + 6)  # Buffering, and block sizes.
    if bits.take() and bits.take():
        _skip_hevc_scaling_lists(bits)
    if bits.take(3) & 1:  # PCM.
        bits.take(8)
        bits.golomb(2)
        bits.take()
    _skip_hevc_reference_sets(bits)
    if bits.take():  # Long-term references.
        bits.take(bits.golomb() * (order_count_bits + 1))
    if not bits.take(3) & 1:
        return SequenceHeader()
    return _video_signal(bits)._replace(
        is_field_coded=bool(bits.take(2) & 1), order_count_bits=order_count_bits
    )


def _annex_b(data: memoryview) -> Iterator[memoryview]:
    """Yield each unit with all that follows it, so that a slice need not be searched for its end."""
    return (data[found.end() :] for found in _START_CODE.finditer(data))


def _length_prefixed(data: memoryview, size: int) -> Iterator[memoryview]:
    while len(data) > size:
        end = size + int.from_bytes(data[:size])
        yield data[size:end]
        data = data[end:]


def _recorded_units(record: bytes, is_hevc: bool) -> Iterator[memoryview]:
    """Yield the parameter sets of an hvcC record, or the sequence parameter sets of an avcC."""
    data = memoryview(record)[23 if is_hevc else 5 :]
    while len(data) > 3:
        count, data = (int.from_bytes(data[1:3]), data[3:]) if is_hevc else (data[0] & 31, data[1:])
        for _, unit in zip(range(count), _length_prefixed(data, 2), strict=False):
            yield unit
            data = data[2 + len(unit) :]
        if not is_hevc:
            return


def _sei_messages(body: bytes) -> Iterator[tuple[int, bytes]]:
    while found := re.match(rb"(\xff*[^\xff])(\xff*[^\xff])", body):
        end = found.end() + sum(found[2])
        yield sum(found[1]), body[found.end() : end]
        body = body[end:]


class PictureHeader(NamedTuple):
    alternative_transfer: int | None = None
    pic_struct: int | None = None
    """Of a picture that is a field: its value in H.265's table D.2."""
    order_count: int = 0
    """Of a keyframe that is a field: the low bits of its picture order count."""


class HeaderReader:
    """Follows one H.264 or HEVC stream. What is damaged or absent is taken as not stated."""

    CODECS = ("h264", "hevc")

    def __init__(self, codec: str, extradata: bytes | None) -> None:
        self._is_hevc, record = codec == "hevc", extradata or b""
        self.sequence = SequenceHeader()
        self._extra_slice_bits = 0
        self._length_size = 0
        place = 21 if self._is_hevc else 4
        if len(record) > place and not record.startswith((b"\0\0\1", b"\0\0\0\1")):
            self._length_size = (record[place] & 3) + 1
        self._read(
            _recorded_units(record, self._is_hevc) if self._length_size else _annex_b(memoryview(record))
        )

    def read(self, packet: memoryview) -> PictureHeader:
        """Read a packet as far as its first slice, and update `sequence` if it has a new one."""
        return self._read(
            _length_prefixed(packet, self._length_size) if self._length_size else _annex_b(packet)
        )

    def _bodies(self, units: Iterator[memoryview]) -> Iterator[tuple[int, bytes]]:
        """Yield the type and the unescaped start of each unit of the base layer."""
        for unit in units:
            data = bytes(unit[:_LONGEST_HEADER]).partition(b"\0\0\1")[0].replace(b"\0\0\3", b"\0\0")
            if len(data) > 2 and not self._is_hevc:
                yield data[0] & 31, data[1:]
            elif len(data) > 2 and not int.from_bytes(data[:2]) & 0x1F8:
                yield data[0] >> 1 & 63, data[2:]

    def _read(self, units: Iterator[memoryview]) -> PictureHeader:
        is_hevc, messages, order_count = self._is_hevc, dict[int, bytes](), 0
        with suppress(EOFError):
            for kind, body in self._bodies(units):
                if kind == (_HEVC_SPS if is_hevc else _AVC_SPS):
                    self.sequence = (_hevc_sequence if is_hevc else _avc_sequence)(_Bits(body))
                elif kind == (_HEVC_SEI if is_hevc else _AVC_SEI):
                    messages.update(_sei_messages(body))
                elif is_hevc and kind == _HEVC_PPS:
                    (bits := _Bits(body)).golomb(2)
                    self._extra_slice_bits = (bits.take(2) & 1) + bits.take(3)
                elif kind in (_HEVC_SLICES if is_hevc else _AVC_SLICES):
                    if self.sequence.is_field_coded and kind in _HEVC_RANDOM_ACCESS and kind not in _HEVC_IDR:
                        order_count = self._order_count(_Bits(body[:32]))
                    break
        alternative = messages.get(_ALTERNATIVE_TRANSFER)
        timing = messages.get(_PIC_TIMING) if self.sequence.is_field_coded else None
        return PictureHeader(
            alternative[0] if alternative else None, timing[0] >> 4 if timing else None, order_count
        )

    def _order_count(self, bits: _Bits) -> int:
        """H.265, 7.3.6.1, for a keyframe's first slice."""
        bits.take(2)
        bits.golomb()
        bits.take(self._extra_slice_bits + 3)  # The type of an I slice takes three.
        return bits.take(self.sequence.order_count_bits)
