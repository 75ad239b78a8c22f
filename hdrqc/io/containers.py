"""Opening the demuxer that suits an input: that of one container, or that of a package's segments."""

from dataclasses import replace
from typing import TYPE_CHECKING

from hdrqc.errors import InputError
from hdrqc.io.demuxer import Demuxer, TransportError, UnknownFormatError
from hdrqc.io.events import Listener
from hdrqc.io.location import Location
from hdrqc.io.unreadable import is_manifest

if TYPE_CHECKING:
    from hdrqc.io.packages.demuxer import PackageDemuxer


def _package(
    location: Location, stream: int | str | None, timeout: float, on_event: Listener | None
) -> "PackageDemuxer | None":
    """Return None if it is no manifest after all."""
    from hdrqc.io.packages.demuxer import PackageDemuxer
    from hdrqc.io.packages.fetch import NotAManifestError
    from hdrqc.io.packages.model import PackageError

    try:
        return PackageDemuxer(location, stream, timeout, on_event)
    except NotAManifestError:
        return None
    except PackageError as error:
        raise InputError(location.name, str(error)) from None


def _rtsp(location: Location, stream: int | str | None, timeout: float) -> Demuxer:
    """Ask for UDP, and then for TCP or, from a server that offers nothing else, multicast."""

    def over(transports: str) -> Demuxer:
        options = {**location.options, "rtsp_transport": transports}
        return Demuxer(replace(location, options=options), stream, timeout)

    try:
        return over("udp")
    except TransportError as failure:
        try:
            return over("tcp+udp_multicast")
        except TransportError as other:
            raise (failure if failure.is_silent else other) from None


def open_demuxer(
    location: Location, stream: int | str | None, timeout: float, on_event: Listener | None = None
) -> "Demuxer | PackageDemuxer":
    """With `on_event`, a live package is watched without end, and what happens to it is reported."""
    if location.may_fall_back_to_tcp:
        return _rtsp(location, stream, timeout)
    is_known = location.url is not None and not location.format and is_manifest(location.url, location.head)
    if is_known and (package := _package(location, stream, timeout, on_event)):
        return package
    try:
        return Demuxer(location, stream, timeout)
    except UnknownFormatError:
        # Asking first would use up the only request that some senders answer.
        if (
            location.is_on_the_web
            and not is_known
            and (package := _package(location, stream, timeout, on_event))
        ):
            return package
        raise
