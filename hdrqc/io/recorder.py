"""Keeping the packets of an input that can be read only once, so that two decoders can share it."""

from collections.abc import Iterator
from contextlib import closing
from typing import TYPE_CHECKING

from hdrqc.io.demuxer import Demuxer
from hdrqc.io.packet_buffer import PacketBuffer
from hdrqc.io.pyav_internals import NumberedPacket
from hdrqc.threads import spawn

if TYPE_CHECKING:
    from hdrqc.io.packages.demuxer import PackageDemuxer


class Recorder:
    """Fills `buffer` on a thread of its own: when packets are asked for or, if live, as soon as they come."""

    def __init__(self, demuxer: "Demuxer | PackageDemuxer") -> None:
        self._demuxer, self.buffer = demuxer, PacketBuffer()
        self._failure: Exception | None = None
        spawn("read", self._record)

    def _record(self) -> None:
        buffer, is_live = self.buffer, self._demuxer.location.is_live

        def may_read_on() -> bool:
            is_wanted = buffer.end <= max(buffer.requested, 0)
            return buffer.has_ended or is_wanted or (is_live and not buffer.is_full)

        try:
            with closing(self._demuxer):
                for _, packet in self._demuxer.packets():
                    with buffer.changed:
                        buffer.add(packet)
                        buffer.changed.wait_for(may_read_on)
                    if buffer.has_ended:
                        return
        except Exception as error:
            self._failure = error
        finally:
            buffer.finish()

    def read_on(self, timeout: float) -> bool:
        """Keep one more packet, and return whether there was one, and room for it."""
        try:
            return not self.buffer.is_nearly_full and self.buffer.get(self.buffer.end, timeout) is not None
        except TimeoutError:
            return False

    def play(self) -> Iterator[NumberedPacket]:
        """Yield every packet, for the main decoder, and then raise the error that ended them, if any did."""
        for serial, packet in self.buffer.read(0):
            if self.buffer.is_full:
                self.buffer.forget_before(serial + 1)
            yield serial, packet
        if self._failure:
            raise self._failure

    def preview(self, serial: int) -> Iterator[NumberedPacket]:
        """Yield packets from `serial` on, for a second decoder, for as long as there is room to keep them."""
        return self.buffer.read(serial, give_up=lambda: self.buffer.is_full)
