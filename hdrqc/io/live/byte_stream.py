"""The bytes of a feed, on their way to its demuxer.

PyAV drops the packets of streams that appear after it has opened a feed, and restarts its timeout on each.
So an encoder that came back with new PIDs would hold a reader for ever. This stream can be ended for it, and
ends by itself where the tables say that the video has moved.
"""

import os
import select
import subprocess
import time
from collections.abc import Generator, Iterator
from dataclasses import replace
from urllib.parse import unquote

import av
import ffmpeg

from hdrqc.clock import HEARTBEAT
from hdrqc.errors import InputError
from hdrqc.ffmpeg.program import find_ffmpeg
from hdrqc.io.demuxer import why_unread
from hdrqc.io.live.datagrams import datagrams
from hdrqc.io.live.programme_map import ProgrammeMap
from hdrqc.io.location import Location

_CHUNK_BYTES = 1 << 16
_STALL_SECONDS = 1.0
_REORDER_DEPTH = 32
_RTP_MPEGTS = 33
_SRT_TEXTS = {"passphrase": "passphrase", "streamid": "srt_streamid"}
_RELAYS: set["subprocess.Popen[bytes]"] = set()


def _over_tcp(location: Location, timeout: float) -> Generator[bytes]:
    options = {**location.options, "raw_packet_size": str(_CHUNK_BYTES), "probesize": "32"}
    try:
        with av.open(location.target, "r", "data", options, timeout=(timeout, timeout)) as container:
            yield from (bytes(packet) for packet in container.demux() if packet.size)
    except av.FFmpegError as error:
        raise InputError(location.name, why_unread(error)) from None


def _srt_input(url: str) -> tuple[str, dict[str, str]]:
    """Take the text options out of an SRT URL: FFmpeg reads + in it as a space, and 5.1 knows no %XX."""
    address, _, query = url.partition("?")
    pairs = [part.partition("=") for part in query.split("&") if part]
    texts = {_SRT_TEXTS[key]: unquote(value) for key, _, value in pairs if key in _SRT_TEXTS}
    rest = "&".join("".join(pair) for pair in pairs if pair[0] not in _SRT_TEXTS)
    return f"{address}?{rest}" if rest else address, texts


def _relayed(location: Location, timeout: float) -> Generator[bytes]:
    # The two timeouts end a relay whose monitor was killed.
    patience = round(1e6 * (timeout + 5))
    url, texts = _srt_input(str(location.target))
    feed = ffmpeg.input(url, f="data", listen_timeout=patience, rw_timeout=patience, **texts)
    output = feed["0"].output("pipe:", f="data", c="copy", flush_packets=1)
    command = output.global_args("-nostdin", "-v", "quiet").compile(find_ffmpeg())
    # Its messages go unread, since they quote the URL and so the passphrase.
    quiet = subprocess.DEVNULL
    with subprocess.Popen(command, stdin=quiet, stdout=subprocess.PIPE, stderr=quiet) as relay:
        assert relay.stdout
        _RELAYS.add(relay)
        try:
            waiting = select.poll()
            waiting.register(relay.stdout, select.POLLIN)
            while waiting.poll(1000 * timeout):
                if not (data := os.read(relay.stdout.fileno(), _CHUNK_BYTES)):
                    causes = "no sender, a wrong passphrase, a port in use, or an ffmpeg without SRT"
                    raise InputError(location.name, f"the ffmpeg relay ended: {causes}")
                yield data
            raise InputError(location.name, "no data arrived in time")
        finally:
            relay.kill()
            _RELAYS.discard(relay)


def end_relays() -> None:
    for relay in list(_RELAYS):
        relay.kill()


def rtp_payloads(name: str, received: Iterator[bytes]) -> Generator[bytes]:
    """Yield the transport stream in RTP (RFC 3550 and 2250), with packets that overtook others put back."""
    early: dict[int, bytes] = {}
    due, sender = 0, None
    for datagram in received:
        if len(datagram) <= 12 or 192 <= datagram[1] <= 223:  # The latter is RTCP.
            continue
        if datagram[0] >> 6 != 2 or datagram[1] & 127 != _RTP_MPEGTS:
            if sender is None:
                raise InputError(name, "it is not MPEG-TS in RTP; try udp://, or for bare video its SDP file")
            continue
        start = 12 + 4 * (datagram[0] & 15)
        if datagram[0] & 16:
            start += 4 + 4 * int.from_bytes(datagram[start + 2 : start + 4])
        number = int.from_bytes(datagram[2:4])
        ahead = (number - due + 0x8000) % 0x10000 - 0x8000
        if datagram[8:12] != sender or abs(ahead) > 8 * _REORDER_DEPTH:
            yield from (early.pop(key) for key in sorted(early))
            sender, due, ahead = datagram[8:12], number, 0
        if ahead >= 0:
            early[due + ahead] = datagram[start : len(datagram) - (datagram[-1] if datagram[0] & 32 else 0)]
        if len(early) > _REORDER_DEPTH:
            due = min(early)
        while due in early:
            yield early.pop(due)
            due += 1


class ByteStream:
    """A file that ends when its feed does, or at `deadline`, which its reader keeps putting off."""

    def __init__(self, chunks: Generator[bytes], timeout: float) -> None:
        self._chunks = chunks
        self._timeout = timeout
        self._unread = b""
        self.deadline = float("inf")
        self.bytes_read = 0
        self.problem: Exception | None = None
        self.programmes = ProgrammeMap()
        self._after_change: bytes | None = None

    @property
    def has_changed(self) -> bool:
        """Whether it ends because the video has moved to another PID or codec. `resume` then goes on."""
        return self._after_change is not None

    def resume(self) -> None:
        self._unread, self._after_change = self._after_change or b"", None
        self.deadline, self.bytes_read, self.programmes = float("inf"), 0, ProgrammeMap()
        self.programmes.change_in(self._unread)

    def _receive(self) -> bytes:
        try:
            data = b"" if self.has_changed else next(filter(None, self._chunks), b"")
        except Exception as error:
            self.problem, data = error, b""
        if (at := self.programmes.change_in(data)) is not None:
            data, self._after_change = data[:at], data[at:]
        return data

    def read(self, size: int) -> bytes:
        if time.monotonic() > self.deadline and not HEARTBEAT.has_just_resumed:
            return b""
        asked_at, data = time.monotonic(), self._unread or self._receive()
        if (waited := time.monotonic() - asked_at) > _STALL_SECONDS:
            self.deadline += waited  # It is for bytes that hold no video, and silence has its own timeout.
        if not self.bytes_read:
            self.deadline = time.monotonic() + self._timeout + 5  # Probing takes its time.
        self._unread = data[size:]
        self.bytes_read += min(len(data), size)
        return data[:size]

    def close(self) -> None:
        """Do nothing, since another demuxer may go on where this one ended."""

    def disconnect(self) -> None:
        self._chunks.close()


def as_byte_stream(location: Location, timeout: float) -> Location:
    """Return the location as read through a `ByteStream`, if its protocol is a plain run of bytes."""
    match location.scheme:
        case "udp":
            chunks = datagrams(location, timeout, may_join=True)
        case "rtp":
            chunks = rtp_payloads(location.name, datagrams(location, timeout, may_join=False))
        case "tcp":
            chunks = _over_tcp(location, timeout)
        case "srt":
            chunks = _relayed(location, timeout)
        case _:
            return location
    return replace(location, target=ByteStream(chunks, timeout))
