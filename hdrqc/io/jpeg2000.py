"""The true depth of JPEG 2000 pictures, whose samples FFmpeg shifts to the top of 16 bits."""

from dataclasses import replace

from hdrqc.video.frame import Picture

_START = b"\xff\x4f\xff\x51"  # The markers SOC and SIZ.
_DEPTH_AT = 42
_LONGEST_HEADER = 1 << 20  # A JP2 file may have an ICC profile first.
_SHIFTED = {"rgb48": "gbrp", "rgba64": "gbrp", "gray16": "gray", "ya16": "gray"}


def jpeg2000_depth(image: memoryview) -> int | None:
    """Return the bits in a sample of the first component, or None if the header is damaged."""
    header = bytes(image[:_LONGEST_HEADER])
    start = header.find(_START)
    return (header[start + _DEPTH_AT] & 127) + 1 if 0 <= start < len(header) - _DEPTH_AT else None


def at_coded_depth(picture: Picture, depth: int) -> Picture:
    """Undo the shift. Read as 16 bits, 10-bit white would be 65,472, a little short of white."""
    layout = _SHIFTED.get(picture.pix_fmt[:-2])
    if not layout or not 8 < depth < 16:
        return picture
    first, second, third = (plane >> (16 - depth) for plane in picture.planes)
    pix_fmt = f"{layout}{depth}le" if depth in (9, 10, 12, 14) else picture.pix_fmt
    return replace(picture, planes=(first, second, third), bit_depth=depth, pix_fmt=pix_fmt)
