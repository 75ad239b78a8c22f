"""A receiver that a test fills with a file's packets, on a clock that the test drives."""

from contextlib import closing

from hdrqc.io.demuxer import Demuxer
from hdrqc.io.live.cursor import DecoderGroup
from hdrqc.io.live.receiver import FeedAddress, Receiver
from hdrqc.io.location import locate
from hdrqc.video.options import InputOptions


class FedReceiver(Receiver):
    def __init__(self, clock):
        super().__init__(FeedAddress.of("feed", InputOptions(), True), 1, lambda event: None, clock)

    def feed(self, path, *, ends=True):
        """The whole clip arrives at this moment, as one unbroken run. Returns that."""
        with closing(Demuxer(locate(path, InputOptions()), None, 1)) as demuxer:
            segment = self._new_segment(demuxer.codings[0], demuxer.info.rate)
            for _, packet in demuxer.packets():
                segment.add(packet, self._clock.monotonic())
            segment.decode_first(demuxer.stream.codec_context)
        self._groups, self._latest = [*self._groups, DecoderGroup(segment)], segment
        self._check(segment)
        if ends:
            segment.end()
        return segment
