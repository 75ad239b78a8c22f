"""Workers behind one port, incidents that outlive them, and the way from an alert to its pictures."""

import itertools
import json
import os
import signal
import urllib.error
import urllib.request
from contextlib import ExitStack
from pathlib import Path

import pytest
from playwright.sync_api import expect

from benchmarks.rig import get, udp, wait_for
from tests.support.browser import HOSTILE, opened
from tests.support.clips import flat, scene
from tests.support.live import RATE, is_running, monitor, scored, send, ts
from tests.support.prometheus import prometheus

pytestmark = pytest.mark.live


def incidents(running, **fields):
    listed = json.loads(get(running.url.replace("metrics", "incidents.json")))
    return [one for one in listed if fields.items() <= one.items()]


def workers_of(running):
    return {pid for pid in running.children() if b"worker" in Path(f"/proc/{pid}/cmdline").read_bytes()}


def test_a_worker_that_dies_takes_only_its_own_gauges_and_comes_back():
    black, streams = ts("a", [flat(64)] * 30), {name: {"url": udp()} for name in "ab"}
    with ExitStack() as stack:
        for stream in streams.values():
            stack.callback(send(stream["url"], itertools.cycle(black)).stop)
        with monitor(streams, "--workers", "2", incident_dir="kept") as running:
            wait_for(lambda: len([one for one in incidents(running, id="black") if one["pictures"]]) == 2)
            workers = workers_of(running)
            assert len(workers) == 2
            os.kill(min(workers), signal.SIGKILL)
            (lost,) = wait_for(lambda: running.events("worker_restarted"))[0]["streams"]
            seen, kept = wait_for(lambda: lost not in (now := running.scrape()) and now, 1), "ab".strip(lost)
            assert sorted(seen[""][f"worker_up {k}"] for k in (0, 1)) == [0, 1]
            assert running.when(lost, scored(RATE))["stream_up"]
            assert running.scrape()[kept]["frames_total scored"] > seen[kept]["frames_total scored"]
            states = [(one["stream"], one["interrupted"]) for one in incidents(running, id="black")[-2:]]
            assert sorted(states) == sorted([(lost, True), (kept, False)])

            workers, streams["c"] = workers_of(running), {"url": udp()}
            running.write([{"name": name, **stream} for name, stream in streams.items()])
            running.process.send_signal(signal.SIGHUP)
            running.when("c", lambda seen: "stream_up" in seen)
            assert [line["started"] for line in running.events("config_reloaded")] == [["c"]]
            assert (workers_of(running), len(running.events("ready"))) == (workers, 1)
            assert running.scrape()[kept]["frames_total scored"] > seen[kept]["frames_total scored"]
            before = {one["key"] for one in incidents(running)}
            running.process.kill()
            wait_for(lambda: not any(map(is_running, workers)), 5)

        with monitor({"c": streams["c"]}, incident_dir="kept", serve_pictures=False) as running:
            after = incidents(running)
            assert before <= {one["key"] for one in after}
            assert all(one["end"] and not one["pictures"] for one in after)
            name = next(Path("kept").glob("*.jpg")).name
            with pytest.raises(urllib.error.HTTPError, match="403"):
                get(running.url.replace("metrics", f"pictures/{name}"))


@pytest.mark.parametrize("flags", [(), ("--workers", "2")])
def test_one_click_leads_from_an_alert_to_the_pictures_of_its_incident(program, browser, flags):
    frames, rule = scene(600), "pq_psnr.mean>=40"
    ref, bad, good = ts("ref", frames, 8), ts("bad", frames, 51), ts("good", frames, 20)
    reference = udp()
    streams = {
        name: {"url": udp(), "reference": reference, "require": rule}
        for name in ("fine", "also fine", HOSTILE)
    }
    streams["silent"] = {"url": udp()}
    with ExitStack() as stack:
        Path("quiet.yaml").write_text("skip: [metadata_missing, out_of_gamut, banding]")
        running = stack.enter_context(monitor(streams, *flags, window=2, profile="quiet.yaml"))
        server, page_url = (
            stack.enter_context(prometheus(program, running)),
            running.url.removesuffix("metrics"),
        )
        for url, feed in zip(
            [reference, *(one["url"] for one in streams.values())], (ref, good, good, bad), strict=False
        ):
            stack.callback(send(url, feed).stop)

        def firing():
            alerts = server.api("alerts").get("alerts", [])
            return [one for one in alerts if one["state"] == "firing" and one["labels"].get("rule") == rule]

        (alert,) = wait_for(firing)
        measured = running.scrape()[HOSTILE]["pq_psnr_db mean"]
        assert float(alert["annotations"]["measured"]) == pytest.approx(measured, abs=2)

        def shows_the_pictures(page):
            asked = page.locator("#asked")
            expect(asked.locator(".name")).to_have_text(HOSTILE)
            expect(asked).to_contain_text(f"does not meet {rule}: it measured")
            expect(asked.locator("img")).to_have_count(2)
            for image in asked.locator("img").all():
                expect(image).to_have_js_property("naturalWidth", 192)
                expect(image).to_be_in_viewport(ratio=1)

        for width in (1200, 360):
            console = f"{server.url}/consoles/alerts.html"
            with opened(browser, console, width, also=page_url, is_ours=False) as page:
                page.get_by_role("link", name="HdrqcRequirementNotMet").click()
                shows_the_pictures(page)
        with opened(browser, alert["annotations"]["link"], 360, also=page_url) as page:
            shows_the_pictures(page)
        with opened(browser, page_url, 360) as page:
            expect(page.locator(".stream h2 .badge")).to_have_text(["down", "failing", "good", "good"])
            expect(page.locator(".stream").first).to_contain_text("No data arrived in time")
            expect(page.locator(".stream").nth(1).locator(".thumbnail")).to_have_js_property(
                "naturalWidth", 192
            )
            expect(page.locator(".stream").first.locator(".thumbnail")).to_be_hidden()
            page.locator("#incidents summary", has_text=rule).click()
            expect(page.locator("#incidents img")).to_have_count(2)
