"""The numbers by which bitstreams and FFmpeg state a signal."""

from hdrqc.video.signal import SITING_OFFSETS, ColorTags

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
SITINGS = dict(enumerate(SITING_OFFSETS, start=1))


def stated_by_codes(transfer: int, primaries: int, matrix: int, range: int, siting: int) -> ColorTags:
    """Return the tags that these codes name: H.273's for the first three, and FFmpeg's for the others."""
    tables = _TRANSFERS, _PRIMARIES, _MATRICES, _RANGES, SITINGS
    return ColorTags(*map(dict.get, tables, (transfer, primaries, matrix, range, siting)))
