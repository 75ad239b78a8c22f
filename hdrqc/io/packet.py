"""Names for PyAV's packets, whose class is generic to type checkers but not at run time."""

from typing import TYPE_CHECKING, Any

import av

if TYPE_CHECKING:
    Packet = av.Packet[Any]
else:
    Packet = av.Packet

NumberedPacket = tuple[int, Packet]
"""A packet and its place in the stream, from 0."""
