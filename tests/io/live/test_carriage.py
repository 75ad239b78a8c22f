"""Feeds whose pictures need work before they can be paired, watched in real time."""

import subprocess
from contextlib import ExitStack
from pathlib import Path

import pytest

from benchmarks.rig import Sender, frames_of, udp, wait_for
from tests.support.clips import FFMPEG, ffmpeg, scene, x265
from tests.support.live import RATE, monitor, scored, send, together, ts

pytestmark = pytest.mark.live


def test_fields_padding_and_dash(web):
    frames = scene(400, 192, 88)
    ref = ts("ref", frames, 0)
    fields = [tuple(plane[row::2] for plane in frame) for frame in frames for row in (0, 1)]
    x265("fields.ts", fields, "lossless=1:interlace=tff:repeat-headers=1", rate=2 * RATE)
    padding = "-vf", "pad=192:96:0:0,fillborders=bottom=8:mode=smear"
    ffmpeg(
        "-i", "ref.ts", *padding, "-c:v", "libx264", "-preset", "ultrafast", "-qp", 0, "-g", RATE, "padded.ts"
    )
    reference, urls = udp(), {"fields": udp(), "padded": udp(), "dash": f"http://{web}/live.mpd"}
    with ExitStack() as stack:
        running = stack.enter_context(
            monitor({key: {"url": url, "reference": reference} for key, url in urls.items()})
        )
        stack.callback(send(reference, ref).stop)
        packaging = "-v error -nostdin -re -i ref.mp4 -c copy -seg_duration 1 live.mpd"
        stack.callback(stack.enter_context(subprocess.Popen([FFMPEG, *packaging.split()])).kill)
        wait_for(Path("chunk-stream0-00003.m4s").exists)  # So that these two trail the reference.
        stack.callback(Sender(urls["fields"], frames_of("fields.ts"), 2 * RATE).stop)
        stack.callback(send(urls["padded"], frames_of("padded.ts")).stop)

        def check(key):
            seen = running.when(key, lambda seen: scored(45)(seen) and seen["aligned"])
            assert (seen["pq_psnr_db worst"], seen["corrupt_packets_total"]) == (100, 0), key
            assert not running.events("finding_began", stream=key, id="signal_changed"), key

        together(*(lambda key=key: check(key) for key in urls))
