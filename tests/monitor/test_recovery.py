"""The monitor after a stall, and on video that it cannot check."""

import itertools
import json
import signal
import time
from functools import partial

import pytest

from benchmarks.rig import get, udp
from tests.support import faults
from tests.support.clips import scene, y4m
from tests.support.live import RATE, monitor, scored, send, together, ts

pytestmark = pytest.mark.live


def seconds_until_up_and_scoring(running, name, since):
    before = running.scrape()[name]["frames_total scored"]
    running.when(name, lambda seen: seen["stream_up"], 20)
    waited = time.monotonic() - since
    assert running.when(name, scored(before + 2 * RATE))["stream_up"]
    return waited


def test_a_stream_is_up_again_soon_after_a_stall_of_about_the_timeout():
    frames, stalls = ts("a", scene(300)), {f"{stall} s": stall for stall in (4.6, 4.95, 5.05, 6)}
    urls = {name: udp() for name in stalls}
    streams = {name: {"url": url} for name, url in urls.items()}
    streams["untagged"] = {"url": y4m("u.y4m", scene(30))}

    def stall(name):
        send(urls[name], frames[:60]).join()
        resumed = time.monotonic() + stalls[name]
        sender = send(urls[name], frames[60:], at=resumed)
        time.sleep(stalls[name] + 0.5)
        assert seconds_until_up_and_scoring(running, name, resumed) < 3
        causes = {line["message"] for line in running.events("feed_down", stream=name)}
        assert all("no data arrived in time" in cause for cause in causes)
        sender.stop()

    with monitor(streams, timeout=5) as running:
        together(*(partial(stall, name) for name in stalls))
        seen = running.scrape()
        assert [seen[name]["stream_error"] for name in streams] == [0, 0, 0, 0, 1]
        shown = json.loads(get(running.url.replace("metrics", "status.json")))["now"]["streams"][-1]
        assert (shown["state"], "transfer" in shown["error"]) == ("error", True)
        assert len(running.events("stream_error")) == 1


def test_a_monitor_that_was_suspended_is_up_again_soon_and_blames_no_feed():
    url, frames = udp(), ts("a", scene(450))
    with monitor({"a": {"url": url}}, timeout=5) as running:
        sender = send(url, itertools.cycle(frames))
        running.when("a", scored(15))
        earlier = running.events("feed_down")
        running.process.send_signal(signal.SIGSTOP)
        time.sleep(8)
        running.process.send_signal(signal.SIGCONT)
        resumed = time.monotonic()
        time.sleep(0.5)
        assert seconds_until_up_and_scoring(running, "a", resumed) < 3
        sender.stop()
        assert running.events("feed_down") == earlier


def test_every_gauge_agrees_soon_after_each_of_a_seeded_mix_of_faults():
    disagreements, inflicted, _ = faults.run(40)
    assert disagreements == [], "\n\n".join(disagreements)
    assert set(inflicted) == {*faults.FAULTS, "suspension"}
