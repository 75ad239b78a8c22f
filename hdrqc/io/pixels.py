"""PyAV frames as three planes. The usual formats are viewed where they lie, not copied."""

import re
from functools import cache
from typing import Any, NamedTuple

import av
import numpy as np

from hdrqc.errors import InputError
from hdrqc.video.frame import MAX_SIDE, Axis, Picture, PlaneArray

_PLANAR = re.compile(r"(yuv[aj]?4\d\dp|gbra?p|gray)(9|1[0246]|f16|f32)?(le|be)?")
_SEMI_PLANAR = re.compile(r"nv(12|21|16|24|42)|p[024]1[026](le|be)")
_PACKED_RGB = re.compile(r"(?P<order>[rgba0]{3,4})(24|48|64|f16|f32)?(le|be)?")
_SUBSAMPLING_NAMES = {(1, 1): "444", (2, 1): "422", (2, 2): "420", (4, 1): "411"}


def check_size(name: str, width: int, height: int) -> None:
    if max(width, height) > MAX_SIDE:
        raise InputError(name, f"its {width}x{height} picture is over the limit of {MAX_SIDE}x{MAX_SIDE}")


def finite(plane: PlaneArray) -> PlaneArray:
    """Return floating-point samples as float32. NaN becomes 0, and infinity the largest half float."""
    return np.clip(np.nan_to_num(plane, nan=0.0).astype(np.float64), -65504, 65504).astype(np.float32)


def with_neutral_chroma(luma: PlaneArray, bit_depth: int | None) -> tuple[PlaneArray, PlaneArray, PlaneArray]:
    row = np.full(luma.shape[1], 1 << (bit_depth - 1) if bit_depth else 0, luma.dtype)
    chroma = np.broadcast_to(row, luma.shape)
    return luma, chroma, chroma


def _view(plane: av.video.plane.VideoPlane, dtype: np.dtype[Any], channels: int = 1) -> PlaneArray:
    pitch = plane.line_size
    rows = np.ndarray(
        (plane.height, plane.width * channels), dtype, memoryview(plane), strides=(abs(pitch), dtype.itemsize)
    )
    rows = rows if pitch > 0 else rows[::-1]
    if dtype.kind == "f":
        return finite(rows)
    return rows if dtype.isnative else rows.astype(np.uint16)


def _planar_equivalent(name: str, form: av.VideoFormat, steps: tuple[int, int]) -> str:
    """Return the planar format that holds a rare packed one without loss."""
    if form.is_bayer or form.name.startswith("xyz"):
        raise InputError(name, f"the pixel format {form.name} is not supported")
    bits = max(8, min(form.components[0].bits, 16))
    depth = f"{bits}le" if bits > 8 else ""
    if form.is_rgb or form.has_palette:
        return f"gbrp{depth}"
    return f"gray{depth}" if len(form.components) < 3 else f"yuv{_SUBSAMPLING_NAMES[steps]}p{depth}"


class _Layout(NamedTuple):
    """What a pixel format says of its samples."""

    is_viewable: bool
    axes: tuple[Axis, Axis]
    dtype: np.dtype[Any]
    bit_depth: int | None
    is_rgb: bool
    packed_order: str | None
    is_semi_planar: bool
    planes: tuple[int, ...]
    """The plane of each component."""


@cache
def _layout_of(pix_fmt: str) -> _Layout:
    form, packed = av.VideoFormat(pix_fmt), _PACKED_RGB.fullmatch(pix_fmt)
    bits, is_float = form.components[0].bits, "f16" in pix_fmt or "f32" in pix_fmt
    is_viewable = any(known.fullmatch(pix_fmt) for known in (_PLANAR, _SEMI_PLANAR, _PACKED_RGB))
    dtype = f"{'>' if form.is_big_endian else '<'}{'f' if is_float else 'u'}{(bits + 7) // 8}"
    return _Layout(
        is_viewable,
        (Axis(16 // form.chroma_width(16)), Axis(16 // form.chroma_height(16))),
        np.dtype(dtype if is_viewable else np.uint8),
        None if is_float else bits,
        form.is_rgb,
        packed["order"] if packed else None,
        bool(_SEMI_PLANAR.fullmatch(pix_fmt)),
        tuple(component.plane for component in form.components[:3]),
    )


def to_picture(name: str, frame: av.VideoFrame, sample_aspect: float | None = None) -> Picture:
    check_size(name, frame.width, frame.height)
    pix_fmt = viewed_as = frame.format.name
    layout = _layout_of(pix_fmt)
    across, down = layout.axes
    if not layout.is_viewable:
        # Only the layout changes. The scaler must not see the matrix, since it refuses some, such as ICtCp.
        viewed_as = _planar_equivalent(name, frame.format, (across.step, down.step))
        frame = frame.reformat(format=viewed_as, src_colorspace="ITU709", dst_colorspace="ITU709")
        layout = _layout_of(viewed_as)

    stored, dtype, bits, is_rgb = frame.planes, layout.dtype, layout.bit_depth, layout.is_rgb
    if order := layout.packed_order:
        pixels = _view(stored[0], dtype, len(order))
        planes = [pixels[:, order.index(channel) :: len(order)].copy() for channel in "rgb"]
    elif layout.is_semi_planar and bits:
        chroma = _view(stored[1], dtype, 2)
        cb = int(viewed_as in ("nv21", "nv42"))
        planes = [_view(stored[0], dtype), chroma[:, cb::2], chroma[:, 1 - cb :: 2]]
        planes = [plane >> (8 * dtype.itemsize - bits) for plane in planes]
    elif viewed_as.startswith("gray"):
        grey = _view(stored[0], dtype)
        planes, is_rgb = (list(with_neutral_chroma(grey, bits)), False) if bits else ([grey] * 3, True)
    else:
        planes = [_view(stored[plane], dtype) for plane in layout.planes]
    return Picture((planes[0], planes[1], planes[2]), bits, is_rgb, pix_fmt, across, down, sample_aspect)
