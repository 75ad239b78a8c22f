"""UDP and RTP, read with FFmpeg's own I/O functions.

FFmpeg's thread empties the socket whoever holds the GIL. PyAV would give one datagram a call, and could not
go on after a timeout, which a suspension of this process brings about while the datagrams are still coming.
"""

import ctypes
import errno
import os
import time
from collections.abc import Generator
from ctypes import byref, c_char_p, c_int, c_void_p
from functools import cache

from hdrqc.clock import HEARTBEAT
from hdrqc.errors import InputError, cause_of
from hdrqc.io.location import Location
from hdrqc.io.pyav_internals import bundled_libraries

_LONGEST_DATAGRAM = 1 << 16
_BATCH_BYTES = 8 * 7 * 188
"""Eight of the usual datagrams. Waiting for more would hold up a feed whose rate has just fallen."""
_BATCH_SECONDS, _MEASURED_SECONDS = 0.03, 0.25
"""Batches are read only while they fill this soon, as measured over the latter time."""
_AVIO_FLAG_READ = 1


@cache
def _avformat() -> ctypes.CDLL:
    library = bundled_libraries()
    library.avio_open2.argtypes = c_void_p, c_char_p, c_int, c_void_p, c_void_p
    library.av_dict_set.argtypes = c_void_p, c_char_p, c_char_p, c_int
    library.avio_read.argtypes = library.avio_read_partial.argtypes = c_void_p, c_char_p, c_int
    return library


def _opened(location: Location, timeout: float) -> c_void_p:
    library, context, options = _avformat(), c_void_p(), c_void_p()
    timeouts = dict.fromkeys(("timeout", "rw_timeout"), str(round(1e6 * timeout)))
    for key, value in {**location.options, **timeouts}.items():
        library.av_dict_set(byref(options), key.encode(), value.encode(), 0)
    url = os.fsencode(str(location.target))
    status = library.avio_open2(byref(context), url, _AVIO_FLAG_READ, None, byref(options))
    library.av_dict_free(byref(options))
    if status < 0:
        number = -status if -status in errno.errorcode else errno.EINVAL
        raise InputError(location.name, cause_of(OSError(number, os.strerror(number))))
    return context


def datagrams(location: Location, timeout: float, *, may_join: bool) -> Generator[bytes]:
    """Yield what arrives: a datagram at a time, or if it `may_join` them, several of a fast feed at once."""
    library, context = _avformat(), _opened(location, timeout)
    buffer, is_fast = ctypes.create_string_buffer(_LONGEST_DATAGRAM), False
    measured_at, received = time.monotonic(), 0
    try:
        while True:
            if is_fast:
                size = library.avio_read(context, buffer, _BATCH_BYTES)
            else:
                size = library.avio_read_partial(context, buffer, _LONGEST_DATAGRAM)
            now = time.monotonic()
            if size > 0:
                received += size
                yield ctypes.string_at(buffer, size)
            elif HEARTBEAT.has_just_resumed:
                library.avio_feof(context)  # It forgets the timeout, and reads on.
            else:
                is_silent = -size in (errno.EIO, errno.ETIMEDOUT)
                raise InputError(location.name, "no data arrived in time" if is_silent else "reading failed")
            if now >= measured_at + _MEASURED_SECONDS:
                is_fast = may_join and received / (now - measured_at) > _BATCH_BYTES / _BATCH_SECONDS
                measured_at, received = now, 0
    finally:
        library.avio_closep(byref(context))
