"""The monitor, fed by FFmpeg over loopback UDP and scraped over HTTP."""

import re
import socket
import subprocess
import time
import urllib.request
from contextlib import ExitStack
from pathlib import Path

import pytest
from prometheus_client.parser import text_string_to_metric_families

from hdrqc import FrameScores
from hdrqc.metrics.table import select
from hdrqc.monitor.window import Window
from tests.clips import HDRQC, cli, compare, scene, x264, x265

FRAMES = scene(240, 320, 180)
NAME = 'news "1" é'


def free_port():
    with socket.socket(type=socket.SOCK_DGRAM) as probe:
        probe.bind(("127.0.0.1", 0))
        return probe.getsockname()[1]


def wait_for(what, seconds=40):
    deadline = time.monotonic() + seconds
    while not (result := what()):
        assert time.monotonic() < deadline, "it did not happen in time"
        time.sleep(0.1)
    return result


class Rig:
    def __init__(self, stack, ffmpeg):
        self._stack, self._ffmpeg = stack, ffmpeg
        self.ref, self.dist, silent = (f"udp://127.0.0.1:{free_port()}" for _ in range(3))
        streams = f"  - name: '{NAME}'\n    url: {self.dist}\n    reference: {self.ref}\n"
        streams += f"  - name: silent\n    url: {silent}\n"
        Path("m.yaml").write_text(f"listen: 127.0.0.1:0\nwindow: 60\ntimeout: 2\nstreams:\n{streams}")
        with Path("log").open("w") as log:
            self.monitor = self._start([*HDRQC, "monitor", "--config", "m.yaml"], stderr=log)
        self.url = wait_for(lambda: re.search(r"serving (\S+)\n", Path("log").read_text()), 200)[1]

    def _start(self, command, **how):
        process = self._stack.enter_context(subprocess.Popen(command, stdin=subprocess.DEVNULL, **how))
        self._stack.callback(process.kill)
        return process

    def send(self, clip, url):
        return self._start(
            [
                self._ffmpeg,
                "-v",
                "error",
                "-re",
                "-i",
                clip,
                "-c",
                "copy",
                "-f",
                "mpegts",
                f"{url}?pkt_size=1316",
            ]
        )

    def text(self):
        with urllib.request.urlopen(self.url, timeout=10) as answer:
            return answer.read().decode()

    def scrape(self, stream=NAME):
        samples = [
            sample for family in text_string_to_metric_families(self.text()) for sample in family.samples
        ]
        return {
            " ".join(
                [
                    s.name.removeprefix("hdrqc_"),
                    *(value for key, value in sorted(s.labels.items()) if key != "stream"),
                ]
            ): s.value
            for s in samples
            if s.labels["stream"] == stream
        }

    def when(self, series, least):
        return wait_for(lambda: (seen := self.scrape()).get(series, 0) >= least and seen)


@pytest.fixture
def rig(program):
    with ExitStack() as stack:
        yield Rig(stack, program("ffmpeg", "ffmpeg"))


def test_gauges_follow_a_pair_and_vanish_with_it(rig, program):
    ref, dist = x265("ref.mp4", FRAMES, "qp=12:repeat-headers=1"), x264("dist.mp4", FRAMES, 34)
    expected = compare(ref, dist, metrics="default")
    idle = {
        "stream_up": 0,
        "aligned": 0,
        **{f"frames_total {o}": 0 for o in ("scored", "skipped", "unmatched")},
    }
    assert rig.scrape() == idle

    rig.send(ref, rig.ref), rig.send(dist, rig.dist)
    seen, text = rig.when("frames_total scored", 90), rig.text()
    assert (seen["stream_up"], seen["aligned"], rig.scrape("silent")["stream_up"]) == (1, 1, 0)
    for series, name in {
        "pq_psnr_db": "pq_psnr",
        "ictcp_msssim": "ictcp_msssim",
        "delta_e_itp": "delta_e_itp",
        "fsim i": "fsim@i",
        "vifp pu21": "vifp@pu21",
    }.items():
        scores = [frame.scores[name] for frame in expected.frames if name in frame.scores]
        assert {seen[f"{series} last"], seen[f"{series} worst"]} <= set(scores)
        assert min(scores) <= seen[f"{series} mean"] <= max(scores)
    subprocess.run([program("promtool", "prometheus"), "check", "metrics"], input=text.encode(), check=True)
    assert "udp" not in text

    ended = idle | {"frames_total scored": 240}
    wait_for(lambda: rig.scrape() == ended)
    rig.send(ref, rig.ref), rig.send(dist, rig.dist)
    assert rig.when("frames_total scored", 270)["aligned"] == 1
    rig.monitor.terminate()
    assert rig.monitor.wait(20) == 0


@pytest.mark.parametrize("late", ["ref", "dist"])
def test_feeds_that_are_seconds_apart(rig, late):
    clips = {"ref": x264("ref.mp4", FRAMES, 10), "dist": x264("dist.mp4", FRAMES, 34)}
    early = "dist" if late == "ref" else "ref"
    rig.send(x264("ahead.mp4", FRAMES[75:], 10 if early == "ref" else 34), getattr(rig, early))
    rig.send(clips[late], getattr(rig, late))
    seen = rig.when("frames_total scored", 60)
    assert (seen["aligned"], seen["frames_total unmatched"]) == (1, 75 if late == "dist" else 0)
    assert seen["pq_psnr_db worst"] > compare(*clips.values()).pooled["pq_psnr"]["min"] - 1


def test_without_its_reference_a_stream_is_up_but_unscored(rig):
    rig.send(x264("dist.mp4", FRAMES), rig.dist)
    seen = rig.when("frames_total unmatched", 30)
    assert (seen["stream_up"], seen["aligned"], seen["frames_total scored"], len(seen)) == (1, 0, 0, 5)


def test_a_port_that_is_taken():
    Path("m.yaml").write_text(f"streams:\n  - name: a\n    url: udp://127.0.0.1:{free_port()}\n")
    with socket.create_server(("127.0.0.1", 0)) as taken:
        done = cli("monitor", "--config", "m.yaml", "--listen", f"127.0.0.1:{taken.getsockname()[1]}")
    assert (done.returncode, b"already in use" in done.stderr) == (2, True)


def test_scores_leave_the_window_and_heavy_ones_wait_for_two_samples():
    window = Window(select("delta_e_itp,fsim@i"), seconds=2, sample_gap=4)
    for now, scores in enumerate([{"delta_e_itp": 9, "fsim@i": 0.9}, {"delta_e_itp": 5}, {"delta_e_itp": 1}]):
        window.add(FrameScores(now, now, now, scores), now)

    def at(now):
        return {pooled.name: pooled.stats for pooled in window.pooled(now)}

    assert at(2.5)["delta_e_itp"] == {"mean": 3, "worst": 5, "last": 1}
    assert (list(at(8)), list(at(10))) == (["fsim@i"], [])
