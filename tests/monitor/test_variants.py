"""The rungs of a master playlist as streams, and whether pictures are served."""

import json
import urllib.error
from pathlib import Path

import pytest

from benchmarks.rig import get, udp
from hdrqc.exporter.server import Server
from hdrqc.monitor.config import load_monitor_config
from hdrqc.monitor.service import Monitor
from hdrqc.monitor.variants import rungs_of


def test_a_rung_keeps_its_name_and_its_feed_when_another_is_listed_before_it():
    def rungs(*sizes):
        entries = (
            f"#EXT-X-STREAM-INF:BANDWIDTH=1,RESOLUTION={size}\n{k}.m3u8\n" for k, size in enumerate(sizes)
        )
        Path("m.m3u8").write_text("#EXTM3U\n" + "".join(entries))
        Path("c.yaml").write_text("streams: [{name: a, url: m.m3u8, variants: all}]")
        return {one.name: one.addresses[0] for one in rungs_of(load_monitor_config("c.yaml").streams[0])}

    before, after = rungs("96x54", ""), rungs("192x108", "96x54", "96x54")
    assert (list(before), list(after)) == (["a/96x54", "a/v:1"], ["a/192x108", "a/96x54", "a/96x54-2"])
    assert (after["a/96x54"], len(set(after.values()))) == (before["a/96x54"], 3)


@pytest.mark.long_after_first
@pytest.mark.parametrize(
    ("is_on_loopback", "setting", "serves"),
    [(False, "", False), (False, "true", True), (True, "", True), (True, "false", False)],
)
def test_beyond_loopback_pictures_are_served_only_if_the_config_says_so(
    is_on_loopback, setting, serves, monkeypatch
):
    if not is_on_loopback:  # Tests may listen nowhere else.
        monkeypatch.setattr(Server, "is_on_loopback", False)
    Path("c.yaml").write_text(
        f"listen: 0\ntimeout: 0.2\nserve_pictures: {setting}\nstreams: [{{name: a, url: '{udp()}'}}]"
    )
    running = Monitor(load_monitor_config("c.yaml"))
    try:
        with pytest.raises(urllib.error.HTTPError, match="404" if serves else "403"):
            get(running.url.replace("metrics", "thumbnail.jpg?stream=a"))
        assert json.loads(get(running.url.replace("metrics", "incidents.json"))) == []
    finally:
        running.stop()
