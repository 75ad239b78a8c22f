"""A live channel on loopback: a reference, a clean rung, and a rung whose damage comes and goes."""

import io
import itertools
import socket
import time
from collections.abc import Iterable, Iterator
from fractions import Fraction

import av

from hdrqc.demo.sunset import FRAMES, HEIGHT, RATE, WIDTH, X265_TAGS, sunset_frames

SCHEDULE = ("good",) * 4 + ("starved",) * 3 + ("good",) * 4 + ("frozen",) * 2 + ("good",) * 4 + ("black",) * 2
"""What the damaged rung shows, in order. Each entry lasts for one loop of the clip."""
_DELAY_FRAMES = RATE
_METADATA = (
    "master-display=G(8500,39850)B(6550,2300)R(35400,14600)WP(15635,16450)L(40000000,50):max-cll=4000,400"
)
_CONFIG = """\
window: 3
max_delay: 5
require: delta_e_itp.mean<=8
streams:
  - {{name: clean, url: "{clean}", reference: "{reference}"}}
  - {{name: damaged, url: "{damaged}", reference: "{reference}"}}
"""


def _encode(frames: Iterable[av.VideoFrame], qp: int) -> list["av.Packet[av.VideoStream]"]:
    context = av.CodecContext.create("libx265", "w")
    assert isinstance(context, av.VideoCodecContext)
    context.width, context.height, context.pix_fmt = WIDTH, HEIGHT, "yuv420p10le"
    context.time_base, context.framerate = Fraction(1, RATE), Fraction(RATE)
    parameters = f"qp={qp}:keyint={RATE}:open-gop=0:repeat-headers=1:{X265_TAGS}:{_METADATA}"
    context.options = {"preset": "ultrafast", "x265-params": parameters}
    packets = []
    for index, frame in enumerate(frames):
        frame.pts = index
        packets += context.encode(frame)
    return packets + context.encode(None)


def _black() -> av.VideoFrame:
    frame = av.VideoFrame(WIDTH, HEIGHT, "yuv420p10le")
    for plane, code in zip(frame.planes, (64, 512, 512), strict=True):
        plane.update(code.to_bytes(2, "little") * (plane.buffer_size // 2))
    return frame


def _free_addresses(count: int) -> list[str]:
    probes = [socket.socket(type=socket.SOCK_DGRAM) for _ in range(count)]
    for probe in probes:
        probe.bind(("127.0.0.1", 0))
    addresses = [f"udp://127.0.0.1:{probe.getsockname()[1]}" for probe in probes]
    for probe in probes:
        probe.close()
    return addresses


class Channel:
    def __init__(self) -> None:
        frames = list(sunset_frames())
        self._clips = {
            "master": _encode(frames, qp=8),
            "good": _encode(frames, qp=24),
            "starved": _encode(frames, qp=46),
            "frozen": _encode(frames[-1:] * FRAMES, qp=24),
            "black": _encode([_black()] * FRAMES, qp=24),
        }
        self._urls = dict(zip(("reference", "clean", "damaged"), _free_addresses(3), strict=True))
        self.config = _CONFIG.format(**self._urls)
        """The YAML config for a monitor that watches this channel."""

    def _send(self, url: str, schedule: Iterable[str], delay: int) -> Iterator[None]:
        """Send the scheduled clips in a loop, one frame each time it is advanced, after `delay` frames."""
        yield from [None] * delay
        sample = io.BytesIO(b"".join(bytes(coded) for coded in self._clips["good"]))
        with av.open(sample, "r", "hevc") as good, av.open(f"{url}?pkt_size=1316", "w", "mpegts") as output:
            stream = output.add_stream_from_template(good.streams.video[0], opaque=True)
            for run, name in enumerate(itertools.cycle(schedule), start=1):
                for coded in self._clips[name]:
                    packet = av.Packet(bytes(coded))
                    packet.stream, packet.time_base = stream, Fraction(1, RATE)
                    packet.pts, packet.dts = (coded.pts or 0) + run * FRAMES, (coded.dts or 0) + run * FRAMES
                    packet.is_keyframe = coded.is_keyframe
                    output.mux(packet)
                    yield None

    def play(self) -> None:
        """Send all three streams in real time, until the process ends."""
        senders = [
            self._send(self._urls["reference"], ["master"], 0),
            self._send(self._urls["clean"], ["good"], _DELAY_FRAMES // 2),
            self._send(self._urls["damaged"], SCHEDULE, _DELAY_FRAMES),
        ]
        started = time.monotonic()
        for count, _ in enumerate(zip(*senders, strict=True)):
            time.sleep(max(started + count / RATE - time.monotonic(), 0))
