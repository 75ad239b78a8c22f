"""The primaries in an OpenEXR header, which FFmpeg's decoder passes over."""

import struct

import numpy as np

from hdrqc.color import primaries


def exr_primaries(image: bytes) -> str | None:
    """The name or coordinates of the header's `chromaticities`, if it has usable ones."""
    position = 8
    try:
        while image[position]:
            name_end = image.index(0, position)
            type_end = image.index(0, name_end + 1)
            (size,) = struct.unpack_from("<I", image, type_end + 1)
            if image[position:name_end] == b"chromaticities":
                values = struct.unpack_from("<8f", image, type_end + 5)
                found = primaries.Chromaticities(*zip(values[::2], values[1::2], strict=True))
                usable = found.white[1] > 0 and np.isfinite(primaries.to_bt2020(found)).all()
                return primaries.name_of(found) if usable else None
            position = type_end + 5 + size
    except (IndexError, ValueError, struct.error):
        pass
    return None
