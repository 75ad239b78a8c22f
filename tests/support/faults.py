"""Seeded faults against a running monitor. After each, every gauge must agree with what is being sent.

python -m tests.support.faults MINUTES [SEED]
"""

import math
import os
import random
import signal
import socket
import statistics
import sys
import tempfile
import threading
import time
from collections import Counter
from contextlib import ExitStack
from fractions import Fraction
from typing import NamedTuple

import av

from benchmarks.rig import udp
from tests.support.clips import compare, ffmpeg, scene, write, x265
from tests.support.live import OUTCOMES, RATE, failing, monitor
from tests.support.origin import LivePlaylist, Origin

TIMEOUT, WINDOW, KEYFRAME_SECONDS, SETTLE_SECONDS = 5, 2, 1, 5
FRAMES = 40 * RATE
_STALLS = 0.3, 1, 2.5, 4, 4.5, 4.9, 4.95, 5, 5.05, 5.2, 6, 7.5
_HLS_SECONDS = 4
"""What HLS itself adds: a segment to be written, half of one to be noticed, and two of buffer."""
_LOOK_AHEAD_SECONDS = 2.5
"""In doubt, the aligner waits for 1.5 s of video beyond what it holds. A longer lag must be falling."""
FAULTS = "lose", "hold", "pause", "restart", "loss", "pid", "codec", "size"


class Coding(NamedTuple):
    path: str
    codec: str
    width: int
    packets: list
    scores: list
    """The PQ-PSNR of each frame, as `compare` gives it."""


def coding(path):
    with av.open(path) as container:
        context = container.streams.video[0].codec_context
        tick = container.streams.video[0].time_base * RATE
        found = [one for one in container.demux() if one.size]
        packets = [(bytes(one), round((one.pts - found[0].pts) * tick), one.is_keyframe) for one in found]
    scores = [frame.scores["pq_psnr"] for frame in compare("reference.ts", path).frames]
    return Coding(path, context.name, context.width, packets, scores)


def codings():
    frames, options = scene(FRAMES), {"preset": "veryfast", "g": str(RATE), "sc_threshold": "0"}
    for name, qp in (("reference", "8"), ("h264", "28")):
        write(f"{name}.ts", frames, RATE, codec="libx264", options=options | {"qp": qp})
    x265("hevc.ts", frames, "qp=24:open-gop=0:scenecut=0:repeat-headers=1", rate=RATE)
    ffmpeg(
        "-i",
        "reference.ts",
        "-s",
        "128x72",
        "-crf",
        28,
        "-c:v",
        "libx264",
        "-g",
        RATE,
        "-sc_threshold",
        0,
        "small.ts",
    )
    return {name: coding(f"{name}.ts") for name in ("reference", "h264", "hevc", "small")}


class Encoder(threading.Thread):
    """Muxes a coding in real time, from the moment `began`. Faults are set on it from another thread."""

    def __init__(self, coded, began, delay, seed):
        super().__init__(daemon=True)
        self.coded, self.delay, self.pid, self.loss = coded, delay, 0x100, 0
        self.is_losing = self.must_restart = False
        self.held_until, self.number = 0, 0
        self._began, self._chance, self.stopped = began, random.Random(seed), threading.Event()

    def run(self):
        muxer, form, origin = None, None, 0
        while not self.stopped.is_set():
            if (
                wait := max(self._began + self.delay + self.number / RATE, self.held_until) - time.monotonic()
            ) > 0:
                time.sleep(min(wait, 0.05))
                continue
            loop, place = divmod(self.number, FRAMES)
            if place % RATE == 0:
                is_new = form != (self.coded, self.pid) or self.must_restart
                if is_new:
                    if muxer:
                        muxer.close()
                    origin, self.must_restart = self.number if self.must_restart else origin, False
                    form, options = (self.coded, self.pid), {"mpegts_start_pid": str(self.pid)}
                    muxer = av.open(self, "w", "mpegts", container_options=options | {"flush_packets": "1"})
                    with av.open(self.coded.path) as clip:
                        stream = muxer.add_stream_from_template(clip.streams.video[0])
                self.keyframe(is_new)
            data, shown, is_keyframe = form[0].packets[place]
            packet = av.Packet(data)
            packet.stream, packet.time_base, packet.is_keyframe = stream, Fraction(1, RATE), is_keyframe
            packet.dts, packet.pts = self.number - origin, loop * FRAMES + shown + 4 - origin
            muxer.mux(packet)
            self.number += 1

    def keyframe(self, is_new):
        pass


class UdpEncoder(Encoder):
    def __init__(self, *arguments):
        super().__init__(*arguments)
        # A small buffer is resident at once, and so is not taken for a leak.
        self.url, self._socket = f"{udp()}?fifo_size=4000", socket.socket(type=socket.SOCK_DGRAM)

    def write(self, data):
        port = int(self.url.partition("?")[0].rpartition(":")[2])
        for at in range(0, len(data), 7 * 188):
            if not self.is_losing and self._chance.random() >= self.loss:
                self._socket.sendto(data[at : at + 7 * 188], ("127.0.0.1", port))


class HlsEncoder(Encoder):
    def __init__(self, playlist, *arguments):
        super().__init__(*arguments)
        self._playlist, self.url, self._segment, self._tags = playlist, playlist.url, b"", ()

    def write(self, data):
        self._segment += bytes(data)

    def keyframe(self, is_new):
        if self._segment and not self.is_losing:
            self._playlist.add(404 if self._chance.random() < 10 * self.loss else self._segment, *self._tags)
        is_break = is_new or self.is_losing
        self._segment, self._tags = b"", ("#EXT-X-DISCONTINUITY",) * is_break


def inflict(fault, encoder, chance, coded):
    """Return once the fault is over."""
    seconds = chance.choice(_STALLS)
    if fault == "pause" and encoder.delay + seconds > 10:
        fault = "hold"
    if fault == "pause":  # It goes on where it stopped, and so is later from now on.
        encoder.delay += seconds
    elif fault == "hold":  # What was held back then comes in a burst.
        encoder.held_until = time.monotonic() + seconds
    elif fault == "loss":
        encoder.loss = chance.choice([0.01, 0.05, 0.3])
    elif fault in ("lose", "restart"):
        encoder.is_losing = True
        encoder.delay = 1 if fault == "restart" and seconds > 2 else encoder.delay
    elif fault == "pid":
        encoder.pid += chance.randrange(1, 9)
    else:
        other = {"codec": "hevc", "size": "small"}[fault]
        encoder.coded = coded["h264" if encoder.coded is coded[other] else other]
    time.sleep(KEYFRAME_SECONDS if fault in ("pid", "codec", "size") else seconds)
    encoder.must_restart = fault == "restart"
    time.sleep(-encoder.number % RATE / RATE if fault == "restart" else 0)
    encoder.is_losing, encoder.loss = False, 0
    return f"{fault} {seconds}"


def disagreements(seen, earlier, encoder, bound):
    coded, is_hls = encoder.coded, isinstance(encoder, HlsEncoder)
    bitrate = 8 * RATE * statistics.fmean(len(data) for data, *_ in coded.packets)
    info = next((key.split() for key in seen if key.startswith("stream_info")), [])
    scores = {seen.get(f"pq_psnr_db {stat}") for stat in ("last", "worst")}
    mean, late = seen.get("pq_psnr_db mean", 0), _HLS_SECONDS + 1.5 if is_hls else 0
    agreed = {
        "up": [seen.get(key) for key in ("stream_up", "reference_up", "stream_error", "aligned")]
        == [1, 1, 0, 1],
        "info": coded.codec in info and str(coded.width) in info,
        "checks": not failing(seen) and "check_failing black" in seen,
        "scores": scores <= set(coded.scores) and min(coded.scores) <= mean <= max(coded.scores),
        "rule": seen.get(f"requirement_met pq_psnr.mean>={bound}") == (coded.width > 128),
        "delay": -0.7 < seen.get("delay_seconds", 99) - encoder.delay < 0.7 + late,
        "lag": seen.get("lag_seconds", 99) < max(_LOOK_AHEAD_SECONDS, earlier.get("lag_seconds", 0)),
        "last frame": abs(seen.get("last_frame_timestamp_seconds", 0) - time.time()) < 1.5,
        "bitrate": 0.5 < seen.get("bitrate_bps", 0) / bitrate < 1.6,
        "frames": seen["frames_total scored"] > earlier["frames_total scored"],
        "count": sum(seen[f"frames_total {outcome}"] for outcome in OUTCOMES) <= encoder.number,
    }
    return [name for name, agrees in agreed.items() if not agrees]


def run(seconds, seed=0, feeds=4):
    """Return what disagreed, the faults that were inflicted, and the monitor's usage after each round."""
    chance, coded, wrong, usage, done = random.Random(seed), codings(), [], [], Counter()
    bound = math.ceil(max(coded["small"].scores))
    assert bound < min(coded["h264"].scores + coded["hevc"].scores)
    with ExitStack() as stack:
        began = time.monotonic()
        encoders = {f"udp{k}": UdpEncoder(coded["h264"], began, 1, seed + k) for k in range(feeds)}
        playlist = LivePlaylist(stack.enter_context(Origin()), "live")
        encoders["hls"] = HlsEncoder(playlist, coded["h264"], began, 1, seed)
        references = {name: UdpEncoder(coded["reference"], began, 0, seed) for name in encoders}
        for encoder in (*references.values(), *encoders.values()):
            encoder.start()
            stack.callback(encoder.stopped.set)
        streams = {
            name: {"url": one.url, "reference": references[name].url} for name, one in encoders.items()
        }
        settings = {"timeout": TIMEOUT, "window": WINDOW, "max_delay": 16, "incident_megabytes": 2}
        running = stack.enter_context(monitor(streams, require=f"pq_psnr>={bound}", **settings))
        for name in encoders:
            running.when(name, lambda seen: seen["aligned"])

        def suffer(name, fault, own_chance):
            what = inflict(fault, encoders[name], own_chance, coded) if fault in FAULTS else fault
            time.sleep(
                SETTLE_SECONDS + KEYFRAME_SECONDS + _HLS_SECONDS * (name == "hls") - _LOOK_AHEAD_SECONDS
            )
            earlier = running.scrape()[name]
            time.sleep(_LOOK_AHEAD_SECONDS)
            if found := disagreements(seen := running.scrape()[name], earlier, encoders[name], bound):
                events = [one for one in running.lines() if one.get("stream") == name][-14:]
                lines = "\n".join(f"{one['time'][11:]} {one['event']} {one['message']}" for one in events)
                shown = {key: round(value, 2) for key, value in seen.items() if value or "check" not in key}
                wrong.append(f"{time.strftime('%X')}, {name} after {what}: {found}\n{shown}\n{lines}")

        deck, deadline = [], time.monotonic() + seconds
        while time.monotonic() < deadline:
            if len(usage) % 5 == 2:
                running.process.send_signal(signal.SIGSTOP)
                time.sleep(pause := chance.choice(_STALLS[2:]))
                running.process.send_signal(signal.SIGCONT)
                faults = [f"suspension {pause}"] * len(encoders)
            else:  # Dealt from a deck, so that even a brief run meets every kind.
                deck += chance.sample(FAULTS, len(FAULTS)) if len(deck) < len(encoders) else []
                faults, deck = deck[: len(encoders)], deck[len(encoders) :]
            threads = [
                threading.Thread(target=suffer, args=(name, fault, random.Random(chance.random())))
                for name, fault in zip(encoders, faults, strict=True)
            ]
            for action in ("start", "join"):
                for thread in threads:
                    getattr(thread, action)()
            done.update(fault.split()[0] for fault in faults)
            usage.append(running.usage())
        wrong += [line["message"] for line in running.events("stream_error")]
    return wrong, done, usage


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as folder:
        os.chdir(folder)
        wrong, done, usage = run(60 * float(sys.argv[1]), *map(int, sys.argv[2:]))
    print(*wrong, f"{len(wrong)} disagreements after {done.total()} faults: {dict(done)}", sep="\n\n")
    for key in ("memory", "threads", "descriptors"):
        fifths = (usage[k * len(usage) // 5 : (k + 1) * len(usage) // 5] for k in range(5))
        print(
            f"{key}, by fifth:",
            *(f"{statistics.median(one[key] for one in part):.0f}" for part in fifths if part),
        )
    sys.exit(bool(wrong))
