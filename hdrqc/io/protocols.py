"""What FFmpeg must be told for each network protocol."""

import ipaddress
import re
import socket
from contextlib import suppress

from hdrqc.io.tls import Trust
from hdrqc.video.options import InputOptions

_UDP_BUFFERS = {"buffer_size": str(8 << 20), "fifo_size": "100000", "overrun_nonfatal": "1"}
"""A keyframe is a burst of datagrams, more than the default socket buffer holds."""
_MAY_USE_TLS = "http", "https", "rtmps", "rtsp", "rtsps"
"""The plain ones too, since a server may redirect them."""


def binding(host: str) -> dict[str, str]:
    """Return the options that keep RTP's sockets to one address, if it is one of this machine's own."""
    with suppress(OSError, ValueError):
        family, _, _, _, address = socket.getaddrinfo(host.strip("[]"), 0, type=socket.SOCK_DGRAM)[0]
        if not ipaddress.ip_address(address[0]).is_multicast:
            with socket.socket(family, socket.SOCK_DGRAM) as trial:
                trial.bind(address)
            return {"localaddr": str(address[0])}
    return {}


def sdp_binding(text: bytes) -> dict[str, str]:
    """Return `binding` for the address to which an SDP file says that the video is sent."""
    found = re.search(rb"^c=IN IP[46] ([\w.:]+)", text, re.M)
    return binding(found[1].decode()) if found else {}


def options_used(url: str) -> tuple[str, ...]:
    """Return those of the input options for networks that bear on this URL."""
    scheme = url.partition("://")[0].lower()
    of_tls = ("ca_file", "tls_verify") if scheme in _MAY_USE_TLS else ()
    return (*of_tls, "rtsp_transport") if scheme.startswith("rtsp") else of_tls


def protocol_options(url: str, options: InputOptions) -> dict[str, str]:
    scheme, _, rest = url.partition("://")
    scheme, settings = scheme.lower(), dict[str, str]()
    if scheme in ("udp", "rtp"):
        settings |= _UDP_BUFFERS
    if scheme == "rtp" and "localaddr=" not in rest:  # Or RTCP's socket, which takes video too, is on all.
        settings |= binding(re.split(r"[/?]", rest)[0].removeprefix("@").rpartition(":")[0])
    if scheme in _MAY_USE_TLS:
        settings |= Trust.of(options).ffmpeg_options
    if scheme in ("rtsp", "rtsps") and options.rtsp_transport in ("udp", "tcp"):
        settings["rtsp_transport"] = options.rtsp_transport
    return settings
