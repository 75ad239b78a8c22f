"""The timestamps of one connection: wrapped, broken, or to be played in real time."""

import math

from hdrqc.clock import SYSTEM_CLOCK, Clock
from hdrqc.io.pyav_internals import Packet
from hdrqc.video.source import StreamInfo

_WRAP = 1 << 33
_LONGEST_STEP_BACK = 1.0
"""Seconds. Reordered frames step back by less."""
_LONGEST_STORED_GAP = 10.0
_NEARLY_TIMED_OUT = 0.9
"""A silence of this share of the timeout may have been ended by the timeout itself."""
_FLUSH_SECONDS = 0.1
"""A demuxer that has timed out gives up its last packets well within this time."""


class PacketTiming:
    def __init__(
        self, info: StreamInfo, rate: float, speed: float | None, timeout: float, clock: Clock = SYSTEM_CLOCK
    ) -> None:
        """`speed` is a multiple of real time, or None for a feed that comes at its own pace."""
        self._timeout, self._clock = timeout, clock
        self._tick = info.tick(rate)
        self._wraps = info.has_timestamps and info.format == "mpegts"
        self._period, self.speed = 1 / rate, speed
        self._last: int | None = None
        self._read_at = self._due = self._arrival = self._packet_at = clock.monotonic()
        self._resumed_at = -math.inf

    def _unwrapped(self, stamp: int | None, near: int | None) -> int | None:
        if stamp is None or near is None or not self._wraps:
            return stamp
        return stamp + round((near - stamp) / _WRAP) * _WRAP

    def breaks_at(self, packet: Packet) -> bool:
        """Whether this packet is on another clock than the last. Its timestamps are unwrapped."""
        packet.dts = self._unwrapped(packet.dts, self._last)
        packet.pts = self._unwrapped(packet.pts, self._last if packet.dts is None else packet.dts)
        if (stamp := packet.pts if packet.dts is None else packet.dts) is None:
            return False
        step = 0.0 if self._last is None else (stamp - self._last) * self._tick
        now = self._clock.monotonic()
        # After an outage, the timestamps have rightly moved on by as long as it took.
        longest = _LONGEST_STORED_GAP if self.speed else now - self._read_at + max(1.0, 3 * self._period)
        is_break = not -_LONGEST_STEP_BACK < step < longest
        self._last, self._read_at = stamp, now
        if self.speed:
            # After a stall it goes on from there, which builds up the buffer that HLS needs.
            self._due = max(self._due + (self._period if is_break else step) / self.speed, now - 0.5)
        return is_break

    @property
    def position(self) -> float:
        """The decoding time of the last packet, in seconds."""
        return (self._last or 0) * self._tick

    @property
    def wait(self) -> float:
        """Seconds until the last packet is due."""
        return self._due - self._clock.monotonic()

    def arrival(self) -> float:
        """Return when the packet just read arrived, by the monotonic clock. Call it once for each packet.

        A demuxer holds a feed's last packets until it times out, and those arrived before the silence. So
        after a long silence, packets count as new only once they keep coming.
        """
        now = self._clock.monotonic()
        if now - self._packet_at > _NEARLY_TIMED_OUT * self._timeout:
            self._resumed_at = now
        self._packet_at = now
        if now - self._resumed_at > _FLUSH_SECONDS:
            self._arrival = now
        return self._arrival
