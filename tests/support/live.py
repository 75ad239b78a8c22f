"""Clips, servers and helpers for the tests of the monitor."""

import re
import socket
import struct
import threading
import time
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from pathlib import Path

import av

from benchmarks.rig import RunningMonitor, Sender, frames_of, free_port, stat_of
from tests.support.clips import ffmpeg, write

OUTCOMES = ("scored", "skipped", "unmatched")
RATE = 15
"""Low, so that a dozen streams fit on a busy core."""


def send(url, frames, **how):
    return Sender(url, frames, RATE, **how)


def monitor(streams, *flags, **settings):
    """`streams` maps each name to its settings."""
    listed = [{"name": name, **stream} for name, stream in streams.items()]
    return RunningMonitor(Path.cwd(), listed, *flags, **{"metrics": "fast", "timeout": 3, **settings})


def ts(name, frames, qp=30, *flags):
    """The frames of an H.264 transport stream, which is left in NAME.ts. `flags` are for FFmpeg's muxer."""
    options = {"qp": str(qp), "preset": "veryfast", "g": str(RATE)}
    ffmpeg(
        "-i",
        write(f"{name}.mp4", frames, RATE, codec="libx264", options=options),
        "-c",
        "copy",
        *flags,
        f"{name}.ts",
    )
    return frames_of(f"{name}.ts")


def together(*scenarios):
    """Live tests mostly wait, so several share one monitor and one stretch of time."""
    with ThreadPoolExecutor(len(scenarios)) as pool:
        for running in [pool.submit(scenario) for scenario in scenarios]:
            running.result()


def scored(least):
    return lambda seen: seen.get("frames_total scored", 0) >= least


def total(seen):
    return sum(seen[f"frames_total {outcome}"] for outcome in OUTCOMES)


def quality(seen):
    return {key for key in seen if key.endswith(("mean", "worst", "last"))}


def failing(seen):
    """Without what test clips have by nature: no metadata, and loud colours."""
    names = {key.split()[1] for key, value in seen.items() if key.startswith("check_failing") and value}
    return names - {"metadata_missing", "out_of_gamut"}


def is_running(pid):
    try:
        return stat_of(pid)[0] != "Z"
    except OSError:
        return False


class RtspServer(threading.Thread):
    """Plays an H.264 transport stream to one client at a time: RFC 2326, with RFC 6184's single units.

    It sends over TCP or not at all. If it `accepts_udp`, nothing comes of that, as behind NAT.
    """

    SDP = "v=0\r\ns=test\r\nm=video 0 RTP/AVP 96\r\na=rtpmap:96 H264/90000\r\na=control:video\r\n"

    def __init__(self, clip, accepts_udp=False, sends_over="tcp"):
        super().__init__(daemon=True)
        self._clip, self.listener = str(Path(clip).absolute()), socket.create_server(("127.0.0.1", 0))
        self._accepts_udp, self._sends_over, self.transports = accepts_udp, sends_over, []
        self.listener.settimeout(250)
        self.url = f"rtsp://127.0.0.1:{self.listener.getsockname()[1]}/live"
        self.start()

    def run(self):
        with suppress(OSError), self.listener:
            while True:
                with self.listener.accept()[0] as client, suppress(OSError), client.makefile("r") as lines:
                    while request := "".join(iter(lambda: lines.readline().lstrip("\n"), "")):
                        self._answer(client, request)
                        if request.startswith("PLAY") and self.transports[-1] == self._sends_over:
                            return self._play(client)
        return None

    def _answer(self, client, request):
        status, headers, body = "200 OK", "Session: 1\r\n", ""
        if request.startswith("DESCRIBE"):
            headers, body = f"Content-Type: application/sdp\r\nContent-Length: {len(self.SDP)}\r\n", self.SDP
        elif request.startswith("SETUP"):
            self.transports.append("tcp" if "/TCP" in request else "udp")
            if "/TCP" in request:
                headers += "Transport: RTP/AVP/TCP;unicast;interleaved=0-1\r\n"
            elif self._accepts_udp and (ports := re.search(r"client_port=\S+", request)):
                own = free_port()
                headers += f"Transport: RTP/AVP;unicast;{ports[0]};server_port={own}-{own + 1}\r\n"
            else:
                status, headers = "461 Unsupported Transport", ""
        number = re.search(r"CSeq: (\d+)", request)[1]
        client.sendall(f"RTSP/1.0 {status}\r\nCSeq: {number}\r\n{headers}\r\n{body}".encode())

    def _play(self, client):
        started, number = time.monotonic(), 0
        with av.open(self._clip) as container:
            for count, packet in enumerate(one for one in container.demux() if one.size):
                time.sleep(max(started + count / RATE - time.monotonic(), 0))
                units = [unit.rstrip(b"\0") for unit in bytes(packet).split(b"\0\0\1")[1:]]
                for unit in units:
                    number += 1
                    kind = 96 | (128 if unit is units[-1] else 0)
                    rtp = struct.pack(">BBHII", 128, kind, number, packet.pts, 1) + unit
                    client.sendall(struct.pack(">cBH", b"$", 0, len(rtp)) + rtp)
