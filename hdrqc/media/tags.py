"""Reading colour tags and side data off PyAV frames and codec contexts."""

import struct
from collections.abc import Mapping
from fractions import Fraction

import av
import av.filter

from hdrqc.errors import InputError
from hdrqc.media.frame import Orientation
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
_COLOUR_FIELDS_FROM = 280
"""The offset of `color_range` in the AVFrame of FFmpeg 8, on 64-bit machines."""

DOLBY_VISION_REFUSAL = (
    "Dolby Vision profile 5 cannot be scored: its base layer is Dolby's IPT, not a PQ or HLG picture"
)


def stated_by_codes(transfer: int, primaries: int, matrix: int, range: int, siting: int) -> Stated:
    """H.273's numbers for the first three, and FFmpeg's for the others."""
    tables = _TRANSFERS, _PRIMARIES, _MATRICES, _RANGES, _SITINGS
    return Stated(*map(dict.get, tables, (transfer, primaries, matrix, range, siting)))


def stated_by(tagged: av.VideoFrame | av.VideoCodecContext, siting: str | None) -> Stated:
    stated = stated_by_codes(
        tagged.color_trc, tagged.color_primaries, tagged.colorspace, tagged.color_range, 0
    )
    is_full = tagged.format and tagged.format.name.startswith("yuvj")
    return stated._replace(range="full" if is_full else stated.range, siting=siting)


def siting_of(frame: av.VideoFrame) -> str | None:
    location = getattr(frame, "chroma_location", None)
    return _SITINGS.get(_hidden_chroma_location(frame) if location is None else int(location))


def _hidden_chroma_location(frame: av.VideoFrame) -> int:
    """PyAV 18 has no attribute for it, but the `wrapped_avframe` encoder hands over the whole AVFrame.

    There it is the field after the four colour tags, whose values show where that is.
    """
    wrapper = av.CodecContext.create("wrapped_avframe", "w")
    assert isinstance(wrapper, av.VideoCodecContext)
    wrapper.width, wrapper.height, wrapper.pix_fmt = frame.width, frame.height, frame.format.name
    pts, time_base = frame.pts, frame.time_base
    wrapper.time_base = time_base or Fraction(1)
    fields = bytes(wrapper.encode(frame)[0])
    frame.pts, frame.time_base = pts, time_base or Fraction(0)  # Encoding fills in what is missing.
    colour = struct.pack("4i", frame.color_range, frame.color_primaries, frame.color_trc, frame.colorspace)
    return int(struct.unpack_from("i", fields, fields.index(colour, _COLOUR_FIELDS_FROM) + len(colour))[0])


def _without_icc_profile(frame: av.VideoFrame) -> av.VideoFrame:
    """PyAV frees the name of a PNG's profile twice, and crashes, once any side data has been looked at."""
    graph = av.filter.Graph()
    graph.threads = 1
    source = graph.add_buffer(
        width=frame.width, height=frame.height, format=frame.format, time_base=Fraction(1)
    )
    graph.link_nodes(source, graph.add("sidedata", "mode=delete:type=ICC_PROFILE"), graph.add("buffersink"))
    graph.configure()
    graph.vpush(frame)
    return graph.vpull()


def side_data_of(frame: av.VideoFrame) -> Mapping[str, memoryview]:
    if frame.format.name.startswith(("rgb", "gray", "ya", "pal", "mono")):  # All that a PNG decodes to.
        frame = _without_icc_profile(frame)
    return {kind.name: memoryview(data) for kind, data in frame.side_data.items()}


def has_hdr10_metadata(side_data: Mapping[str, memoryview]) -> bool:
    return bool(side_data.keys() & {"MASTERING_DISPLAY_METADATA", "CONTENT_LIGHT_LEVEL", "DYNAMIC_HDR_PLUS"})


def refuse_dolby_vision_5(name: str, side_data: Mapping[str, memoryview]) -> None:
    """Go by the frame's RPU, since a bare stream or a remux has no configuration record."""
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
    if min(abs(a), abs(b)) > 0.02 * max(abs(a), abs(b)):
        raise InputError(name, "it is to be shown rotated by an angle that is not a multiple of 90 degrees")
    return Orientation(True, c < 0, b < 0) if abs(b) > abs(a) else Orientation(False, a < 0, d < 0)
