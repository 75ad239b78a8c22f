"""Cropping, rotating and resizing pictures, with their chroma kept in place."""

from dataclasses import replace
from functools import lru_cache

import numpy as np

from hdrqc.errors import InputError
from hdrqc.kernels.resample import resize, resize_taps
from hdrqc.kernels.samples import Taps
from hdrqc.video.frame import Axis, Orientation, Picture, PlaneArray
from hdrqc.video.options import Crop
from hdrqc.video.signal import SITING_OFFSETS, Signal


@lru_cache(maxsize=32)
def _sited(across: Axis, down: Axis, siting: str) -> tuple[Axis, Axis]:
    x, y = SITING_OFFSETS[siting]
    return across._replace(offset=x * (across.step - 1)), down._replace(offset=y * (down.step - 1))


def as_signal(picture: Picture, signal: Signal) -> Picture:
    """Lay the planes out as the signal says: chroma at its siting, or G, B, R in place of Y', Cb, Cr."""
    if signal.matrix == "rgb" and not picture.is_rgb:
        green, blue, red = picture.planes
        return replace(picture, planes=(red, green, blue), is_rgb=True)
    across, down = _sited(picture.across, picture.down, signal.siting)
    return Picture(
        picture.planes,
        picture.bit_depth,
        picture.is_rgb,
        picture.pix_fmt,
        across,
        down,
        picture.sample_aspect,
    )


def _crop_axis(axis: Axis, start: int, length: int) -> tuple[slice, Axis]:
    """Return the chroma samples that cover these luma samples, and the axis of the cropped picture."""
    first, last = axis.skipped + start, axis.skipped + start + length - 1
    return slice(first // axis.step, last // axis.step + 1), axis._replace(skipped=first % axis.step)


def check_crop(name: str, crop: Crop, width: int, height: int) -> None:
    if crop.x + crop.width > width or crop.y + crop.height > height:
        raise InputError(name, f"the crop {crop} reaches outside its {width}x{height} picture")


def cropped(picture: Picture, crop: Crop) -> Picture:
    columns, across = _crop_axis(picture.across, crop.x, crop.width)
    rows, down = _crop_axis(picture.down, crop.y, crop.height)
    first = picture.planes[0][crop.y : crop.y + crop.height, crop.x : crop.x + crop.width]
    second, third = (plane[rows, columns] for plane in picture.planes[1:])
    return replace(picture, planes=(first, second, third), across=across, down=down)


def _reversed(axis: Axis, length: int, keep_siting: bool) -> Axis:
    skipped = -(length + axis.skipped) % axis.step if axis.skipped else 0
    return Axis(axis.step, axis.offset if keep_siting else axis.step - 1 - axis.offset, skipped)


def oriented(picture: Picture, orientation: Orientation) -> Picture:
    """Turn the planes and keep the siting, as FFmpeg does, so that its upright encodes match.

    FFmpeg upsamples 4:2:2 before it transposes, so there the chroma keeps its true place instead.
    """
    if not any(orientation):
        return picture
    planes, across, down, aspect = list(picture.planes), picture.across, picture.down, picture.sample_aspect
    keep_siting = not orientation.transpose or across.step == down.step
    if orientation.transpose:
        planes, aspect = [plane.T for plane in planes], aspect and 1 / aspect
        if keep_siting:
            across, down = across._replace(skipped=down.skipped), down._replace(skipped=across.skipped)
        else:
            across, down = down, across
    height, width = planes[0].shape
    if orientation.mirror:
        planes, across = [plane[:, ::-1] for plane in planes], _reversed(across, width, keep_siting)
    if orientation.flip:
        planes, down = [plane[::-1] for plane in planes], _reversed(down, height, keep_siting)
    first, second, third = (np.array(plane, order="C") for plane in planes)
    return replace(picture, planes=(first, second, third), across=across, down=down, sample_aspect=aspect)


def oriented_crop(
    crop: Crop, size: tuple[int, int], orientation: Orientation
) -> tuple[tuple[int, int], Crop]:
    """Return a stored picture's size, and a crop of it, as they are once it is turned."""
    width, height = size
    if orientation.transpose:
        width, height, crop = height, width, Crop(crop.height, crop.width, crop.y, crop.x)
    x = width - crop.x - crop.width if orientation.mirror else crop.x
    y = height - crop.y - crop.height if orientation.flip else crop.y
    return (width, height), crop._replace(x=x, y=y)


def clockwise_degrees(orientation: Orientation) -> int:
    """Return an orientation's clockwise rotation in degrees, leaving out any mirroring that follows it."""
    transpose, _, flip = orientation
    return (270 if flip else 90) if transpose else (180 if flip else 0)


def resized(picture: Picture, width: int, height: int) -> Picture:
    """Resize the picture's code values bicubically, keeping the subsampling and the siting."""

    def taps(axis: Axis, old: int, new: int, size: int) -> Taps:
        pitch = old / new
        first = ((axis.offset + 0.5) * pitch - 0.5 + axis.skipped - axis.offset) / axis.step
        return resize_taps(-(-new // axis.step), size, first, pitch)

    def scaled(plane: PlaneArray, across: Axis, down: Axis) -> PlaneArray:
        rows = taps(down, picture.height, height, plane.shape[0])
        return resize(plane, rows, taps(across, picture.width, width, plane.shape[1]))

    first = scaled(picture.planes[0], Axis(), Axis())
    second, third = (scaled(plane, picture.across, picture.down) for plane in picture.planes[1:])
    across, down = picture.across._replace(skipped=0), picture.down._replace(skipped=0)
    return replace(picture, planes=(first, second, third), across=across, down=down)
