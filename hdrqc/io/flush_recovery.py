"""The end of a stream, decoded again where frame threads lost some of it.

With threads, several packets are still under way at the end. If one of them is damaged, PyAV drops the frames
behind it, and often the error too, so the result would depend on the number of threads.
"""

from collections import deque

import av

from hdrqc.io.pyav_internals import Packet

_MOST_PACKETS = 1000  # These two bound the memory that a very long GOP can take.
_MOST_BYTES = 128 << 20


def decode(context: av.VideoCodecContext, packet: Packet | None) -> tuple[list[av.VideoFrame], bool]:
    """Decode a packet, or flush for None. Return the frames that come out, and whether there was damage."""
    try:
        return context.decode(packet), packet is not None and packet.is_corrupt
    except av.FFmpegError:
        return [], True


class FlushRecovery:
    """Keeps the packets from the last keyframe that is safely decoded, unless they are very many."""

    def __init__(self, threads: int) -> None:
        self._threads = threads
        self._packets: deque[Packet] = deque()
        self._bytes = 0
        self._shown: deque[int | None] = deque(maxlen=_MOST_PACKETS)

    def see(self, packet: Packet | None, frames: list[av.VideoFrame]) -> None:
        self._shown += (frame.pts for frame in frames)
        if packet is None:
            return
        self._packets.append(packet)
        self._bytes += packet.size
        is_renewed = len(self._packets) > self._threads and self._packets[-self._threads - 1].is_keyframe
        is_too_long = len(self._packets) > _MOST_PACKETS or self._bytes > _MOST_BYTES
        while (is_renewed or is_too_long) and len(self._packets) > self._threads + 1:
            self._bytes -= self._packets.popleft().size

    @property
    def is_short(self) -> bool:
        """Whether one of the last packets has given no frame."""
        return any(one.pts not in self._shown for one in list(self._packets)[-self._threads :])

    def rest(self, single: av.VideoCodecContext) -> tuple[list[av.VideoFrame], bool]:
        """Decode the kept packets with `single`. Return the lost frames, and whether the end is damaged."""
        if not self._packets[0].is_keyframe:
            return [], False
        owed: list[av.VideoFrame] = []
        is_damaged = False
        for place, packet in enumerate([*self._packets, None]):
            frames, failed = decode(single, packet)
            is_damaged |= failed and place >= len(self._packets) - self._threads
            for frame in frames:
                owed = [] if frame.pts in self._shown else [*owed, frame]
        return owed, is_damaged
