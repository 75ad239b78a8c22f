"""The libvmaf inside PyAV, through its C interface.

Its FFmpeg filter gives no score before the last frame. So each frame here gets a context of its own, which
also keeps memory level and lets frames be scored in any order.
"""

import ctypes
import errno
import os
import threading
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from ctypes import byref, c_char_p, c_double, c_int, c_ssize_t, c_uint, c_uint64, c_void_p
from functools import cache, partial
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from hdrqc.errors import UsageError
from hdrqc.io.pyav_internals import bundled_libraries

FORMATS = {(2, 2): 1, (2, 1): 2, (1, 1): 3, None: 4}
"""libvmaf's pixel formats, by the chroma subsampling across and down. None is luma alone."""
_WIDE_ENOUGH_FOR_VECTORS = 640
"""libvmaf 3.2's vector code spoils the last column of its wavelets, which counts in a narrow picture."""


class SizeError(RuntimeError):
    """libvmaf does not take pictures of this size."""


class Codes(NamedTuple):
    """A picture. Planes that are left out stay blank."""

    planes: Sequence[NDArray[Any]]
    bit_depth: int
    steps: tuple[int, int] | None = None


class Model(NamedTuple):
    version: str
    """Or the path of its file."""
    motion_options: Mapping[str, str] | None
    """Those of its feature of motion, if that is known to be the only one that reads other frames."""
    frames_before: int = 1
    least_side: int = 0
    """The shortest side that its features of banding and chroma work on, if it has them."""
    digest: str = ""
    """A hash of its file, if it has one."""
    is_high_rate: bool = False
    """Its motion spans five frames, and at a video's first frame is that of the third."""


class _Configuration(ctypes.Structure):
    _fields_ = (
        ("log_level", c_int),
        ("threads", c_uint),
        ("subsample", c_uint),
        ("cpu_mask", c_uint64),
        ("gpu_mask", c_uint64),
    )


class _ModelConfiguration(ctypes.Structure):
    _fields_ = (("name", c_char_p), ("flags", c_uint64))


class _Picture(ctypes.Structure):
    _fields_ = (
        ("format", c_int),
        ("bit_depth", c_uint),
        ("widths", c_uint * 3),
        ("heights", c_uint * 3),
        ("strides", c_ssize_t * 3),
        ("data", c_void_p * 3),
        ("rest", c_uint64 * 32),  # It differs between releases.
    )


@cache
def _library() -> ctypes.CDLL:
    library = bundled_libraries()
    if not hasattr(library, "vmaf_init"):
        raise UsageError("this PyAV was built without libvmaf; its wheels have it")
    return library


def _call(name: str, *arguments: object) -> None:
    if status := getattr(_library(), name)(*arguments):
        raise RuntimeError(f"libvmaf's {name} returned {status}")


def _picture(like: Codes, planes: Sequence[NDArray[Any]]) -> _Picture:
    picture, (height, width) = _Picture(), like.planes[0].shape
    _call("vmaf_picture_alloc", byref(picture), FORMATS[like.steps], like.bit_depth, width, height)
    highest = (1 << like.bit_depth) - 1
    for k, plane in enumerate(planes):
        rows, columns, stride = picture.heights[k], picture.widths[k], picture.strides[k]
        memory = (ctypes.c_uint8 * (rows * stride)).from_address(picture.data[k])
        target = np.frombuffer(memory, np.uint16 if like.bit_depth > 8 else np.uint8).reshape(rows, -1)
        # Codes above the bit depth, which a raw file can hold, would send libvmaf outside its tables.
        np.minimum(plane[:rows, :columns], highest, out=target[:, :columns], casting="unsafe")
    return picture


class _Turns:
    """libvmaf has one CPU mask for the whole process, so contexts that want another must wait."""

    def __init__(self) -> None:
        self._queue, self._changed = threading.Lock(), threading.Condition()
        self._mask, self._users = 0, 0

    @contextmanager
    def with_mask(self, mask: int) -> Iterator[None]:
        with self._queue, self._changed:
            self._changed.wait_for(lambda: mask == self._mask or not self._users)
            self._mask, self._users = mask, self._users + 1
        try:
            yield
        finally:
            with self._changed:
                self._users -= 1
                self._changed.notify_all()


_TURNS = _Turns()


class _Context:
    def __init__(self, subsample: int, cpu_mask: int) -> None:
        self.handle, self._index = c_void_p(), 0
        _call("vmaf_init", byref(self.handle), _Configuration(subsample=subsample, cpu_mask=cpu_mask))

    def use(self, feature: str, options: Mapping[str, str]) -> None:
        table = c_void_p()
        for key, value in options.items():
            _call("vmaf_feature_dictionary_set", byref(table), key.encode(), value.encode())
        _call("vmaf_use_feature", self.handle, feature.encode(), table)

    def read(self, like: Codes, ref: Sequence[NDArray[Any]] = (), dist: Sequence[NDArray[Any]] = ()) -> None:
        pictures = _picture(like, ref), _picture(like, dist)
        if status := _library().vmaf_read_pictures(self.handle, *map(byref, pictures), self._index):
            for picture in pictures:
                _library().vmaf_picture_unref(byref(picture))
            kind = SizeError if status == -errno.EINVAL else RuntimeError
            raise kind(f"libvmaf's vmaf_read_pictures returned {status}")
        self._index += 1

    def finish(self, function: str, subject: object, index: int) -> float:
        _call("vmaf_read_pictures", self.handle, None, None, 0)
        _call(function, self.handle, subject, byref(score := c_double()), index)
        return score.value


@contextmanager
def _context(width: int, subsample: int = 1) -> Iterator[_Context]:
    cpu_mask = 0 if width >= _WIDE_ENOUGH_FOR_VECTORS else 0xFFFF_FFFF
    with _TURNS.with_mask(cpu_mask):
        context = _Context(subsample, cpu_mask)
        try:
            yield context
        finally:
            _library().vmaf_close(context.handle)


@contextmanager
def _loaded(model: Model) -> Iterator[c_void_p]:
    loaded, load = c_void_p(), "vmaf_model_load_from_path" if model.digest else "vmaf_model_load"
    _call(load, byref(loaded), byref(_ModelConfiguration(b"vmaf")), os.fsencode(model.version))
    try:
        yield loaded
    finally:
        _library().vmaf_model_destroy(loaded)


def can_use(model: Model) -> bool:
    try:
        with _loaded(model) as loaded, _context(_WIDE_ENOUGH_FOR_VECTORS) as context:
            _call("vmaf_use_features_from_model", context.handle, loaded)
    except RuntimeError:
        return False
    return True


def vmaf(
    model: Model,
    ref: Codes,
    dist: Codes,
    before: Sequence[NDArray[Any]] = (),
    after: NDArray[Any] | None = None,
) -> float:
    """Return one frame's VMAF. `before`, oldest first, and `after` are the reference's other lumas."""
    earlier = [[luma] for luma in before]
    if earlier and model.frames_before == 1:
        earlier.insert(0, [])  # A blank, so that the frame's index is even.
    # Features other than motion run only at multiples of `subsample`, and only once they are in use.
    subsample = len(earlier) or 2
    with _loaded(model) as loaded, _context(ref.planes[0].shape[1], subsample) as context:
        use_model = partial(_call, "vmaf_use_features_from_model", context.handle, loaded)
        if model.motion_options is None:
            use_model()
        elif earlier:
            context.use("motion", model.motion_options)
        for planes in earlier:
            context.read(ref, planes)
        if model.motion_options is not None:
            use_model()
        context.read(ref, ref.planes, dist.planes)
        if after is not None:
            context.read(ref, [after])
        return context.finish("vmaf_score_at_index", loaded, len(earlier))


def cambi(picture: Codes, options: Mapping[str, str], score_name: str) -> float:
    with _context(picture.planes[0].shape[1]) as context:
        context.use("cambi", options)
        context.read(picture, dist=picture.planes)
        return context.finish("vmaf_feature_score_at_index", score_name.encode(), 0)
