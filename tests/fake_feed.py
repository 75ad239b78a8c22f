"""A receiver that a test fills with a file's packets, on a clock that the test drives."""

from contextlib import closing

from hdrqc.live.playback import Playback
from hdrqc.live.receiver import Address, Receiver
from hdrqc.media.demuxer import Demuxer
from hdrqc.media.location import locate
from hdrqc.media.options import InputOptions


class FedReceiver(Receiver):
    def __init__(self, clock):
        super().__init__(Address.of("feed", InputOptions(), True), 1, lambda problem: None, clock)

    def feed(self, path, *, ends=True):
        """The whole clip arrives at this moment, as one unbroken run. Returns that."""
        with closing(Demuxer(locate(path, InputOptions()), None, 1)) as demuxer:
            take = self._new_take(demuxer, demuxer.info.rate)
            for _, packet in demuxer.packets():
                take.add(packet, self._clock.monotonic())
            take.decode_first(demuxer.stream.codec_context)
        self._playbacks, self._latest = [*self._playbacks, Playback(take)], take
        self._check(take)
        if ends:
            take.end()
        return take
