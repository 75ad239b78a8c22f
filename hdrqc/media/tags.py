"""Reading colour tags and side data off PyAV frames and codec contexts."""

import struct
from collections.abc import Mapping

import av

from hdrqc.errors import InputError
from hdrqc.media.frame import Orientation
from hdrqc.media.pyav_internals import chroma_location
from hdrqc.media.signal import SITING_OFFSETS, Stated

# The code points of H.273. Those missing here are unspecified or reserved.
_TRANSFERS = {
    **dict.fromkeys((1, 4, 5, 6, 7, 11, 12, 13, 14, 15), "sdr"),
    8: "linear",
    9: "log100",
    10: "log316",
    16: "pq",
    17: "smpte428",
    18: "hlg",
    256: "v-log",
}
_PRIMARIES = {
    1: "bt709",
    4: "bt470m",
    5: "bt470bg",
    6: "smpte170m",
    7: "smpte170m",
    8: "film",
    9: "bt2020",
    10: "xyz",
    11: "dci-p3",
    12: "p3",
    22: "ebu3213",
    256: "v-gamut",
}
_MATRICES = {
    1: "bt709",
    4: "fcc",
    5: "bt601",
    6: "bt601",
    7: "smpte240m",
    8: "ycgco",
    9: "bt2020nc",
    10: "bt2020c",
    11: "smpte2085",
    12: "chroma-derived-nc",
    13: "chroma-derived-c",
    14: "ictcp",
    15: "ipt-c2",
    16: "ycgco-re",
    17: "ycgco-ro",
}
_RANGES = {1: "narrow", 2: "full"}
_SITINGS = dict(enumerate(SITING_OFFSETS, start=1))
UNSPECIFIED = 2
_RIGHT_ANGLE_TOLERANCE = 0.02  # The tangent of about a degree, for rounding in a display matrix.

DOLBY_VISION_REFUSAL = (
    "Dolby Vision profile 5 cannot be scored: its base layer is Dolby's IPT, not a PQ or HLG picture"
)


def stated_by_codes(transfer: int, primaries: int, matrix: int, range: int, siting: int) -> Stated:
    """Return the tags that these codes name: H.273's for the first three, and FFmpeg's for the others."""
    tables = _TRANSFERS, _PRIMARIES, _MATRICES, _RANGES, _SITINGS
    return Stated(*map(dict.get, tables, (transfer, primaries, matrix, range, siting)))


def stated_by(tagged: av.VideoFrame | av.VideoCodecContext, siting: str | None) -> Stated:
    stated = stated_by_codes(
        tagged.color_trc, tagged.color_primaries, tagged.colorspace, tagged.color_range, 0
    )
    is_full = tagged.format and tagged.format.name.startswith("yuvj")
    return stated._replace(range="full" if is_full else stated.range, siting=siting)


def siting_of(frame: av.VideoFrame) -> str | None:
    return _SITINGS.get(chroma_location(frame))


def has_hdr10_metadata(side_data: Mapping[str, memoryview]) -> bool:
    return bool(side_data.keys() & {"MASTERING_DISPLAY_METADATA", "CONTENT_LIGHT_LEVEL", "DYNAMIC_HDR_PLUS"})


def refuse_dolby_vision_5(name: str, side_data: Mapping[str, memoryview]) -> None:
    """Raise InputError for profile 5, going by the RPU: a bare stream has no configuration record."""
    if metadata := side_data.get("DOVI_METADATA"):
        (header,) = struct.unpack_from("N", metadata)
        rpu_profile, full_range = metadata[header + 4], metadata[header + 10]
        if rpu_profile == 0 and full_range:
            raise InputError(name, DOLBY_VISION_REFUSAL)


def orientation_of(name: str, side_data: Mapping[str, memoryview]) -> Orientation | None:
    matrix = side_data.get("DISPLAYMATRIX")
    if matrix is None:
        return None
    # The matrix takes (x, y) to (a x + c y, b x + d y).
    a, b, _, c, d = struct.unpack_from("5i", matrix)
    if min(abs(a), abs(b)) > _RIGHT_ANGLE_TOLERANCE * max(abs(a), abs(b)):
        raise InputError(name, "it is to be shown rotated by an angle that is not a multiple of 90 degrees")
    return Orientation(True, c < 0, b < 0) if abs(b) > abs(a) else Orientation(False, a < 0, d < 0)
