"""Live HLS from an origin that splices adverts, loses segments, stalls, restarts and ends."""

import json
import threading
import time
from contextlib import ExitStack
from functools import partial
from pathlib import Path

import pytest

from benchmarks.rig import get, udp, wait_for
from tests.support.clips import compare, ffmpeg, scene
from tests.support.live import RATE, failing, monitor, scored, send, together, ts
from tests.support.origin import LivePlaylist, Origin

pytestmark = pytest.mark.live
SECONDS = 40
BREAK = "#EXT-X-DISCONTINUITY"


def segments(name, source, *flags):
    ffmpeg("-i", source, *(flags or ("-c", "copy")), "-hls_time", 1, "-hls_list_size", 0, f"{name}.m3u8")
    lines = Path(f"{name}.m3u8").read_text().splitlines()
    return [Path(line).read_bytes() for line in lines if not line.startswith("#")]


def coded(size, *flags):
    return "-s", size, "-c:v", "libx264", "-preset", "ultrafast", "-g", RATE, "-qp", 20, *flags


def every_second(stack, step):
    """Call `step` with the number of each second, at its end."""
    stopped, began = threading.Event(), time.monotonic()

    def run():
        for second in range(SECONDS):
            if not stopped.wait(began + second + 1 - time.monotonic()):
                step(second)

    stack.callback(stopped.set)
    threading.Thread(target=run, daemon=True).start()


def kinds(running, name):
    return [line["event"] for line in running.lines() if line.get("stream") == name]


def test_what_happens_to_a_live_playlist_is_survived_and_named():
    ts("a", scene(SECONDS * RATE))
    plain, advert = segments("a", "a.ts"), segments("b", "a.ts", *coded("192x108", "-streamid", "0:999"))
    fmp4 = {
        size: segments(
            size, "a.ts", *coded(size, "-hls_segment_type", "fmp4", "-hls_fmp4_init_filename", f"{size}.mp4")
        )
        for size in ("192x108", "96x54")
    }
    with ExitStack() as stack:
        origin = stack.enter_context(Origin())
        names = "advert", "init", "holes", "stall", "restart", "end", "outage"
        lists = {name: LivePlaylist(origin, name, suffix="") for name in names}
        running = stack.enter_context(
            monitor({name: {"url": one.url} for name, one in lists.items()}, timeout=2)
        )

        def late(second):
            tries = iter([404] * 3)
            return lambda _: next(tries, plain[second])

        def step(second):
            data = plain[second]
            lists["advert"].add(advert[second] if 6 <= second < 9 else data, *[BREAK] * (second in (6, 9)))
            size = "96x54" if second >= 8 else "192x108"
            lists["init"].add(fmp4[size][second], init=f"{size}.mp4")
            served = {6: 404, 9: None, 12: late(second), 15: b"Sorry"}.get(second, data)
            lists["holes"].add(served, *["#EXT-X-GAP"] * (second == 9))
            if not 6 <= second < 13:
                lists["stall"].add(data, *[BREAK] * (second == 13))
            if second == 8:
                lists["restart"].restart()
            lists["restart"].add(plain[second - 8 * (second >= 8)])
            if second == 14:
                lists["end"].restart()
            lists["end"].publish("#EXT-X-ENDLIST") if 7 <= second < 14 else lists["end"].add(data)
            lists["outage"].add(data)
            if 6 <= second < 14:
                origin.files["outage.m3u8"] = 503

        every_second(stack, step)

        def goes_on(name, frames, *events):
            seen = running.when(name, lambda seen: scored(frames)(seen) and seen["stream_up"])
            found = kinds(running, name)
            assert [event for event in events if event not in found] == [], (name, found)
            assert "feed_down" not in found[found.index("feed_up") :] or "feed_down" in events, name
            return seen

        def is_down_and_back(name, cause, *events):
            running.when(name, scored(15))
            seen = running.when(name, lambda seen: not seen["stream_up"])
            assert seen["playlist_age_seconds"] > 2
            status = partial(get, running.url.replace("metrics", "status.json"))
            wait_for(
                lambda: cause in str(json.loads(status())["now"]["streams"][names.index(name)]["cause"]), 6
            )
            seen = goes_on(name, 10 * RATE, "feed_down", "playlist_resumed", *events)
            assert seen["playlist_age_seconds"] < 2

        def advert_goes_on():
            seen = goes_on("advert", 13 * RATE, "discontinuity")
            assert (failing(seen), seen["frames_total unmatched"], seen["segments_total missing"]) == (
                set(),
                0,
                0,
            )
            bitrate = 8 * Path("a.mp4").stat().st_size / SECONDS
            assert seen["bitrate_bps"] == pytest.approx(bitrate, rel=0.4)
            assert 0 < seen["segment_fetch_seconds"] < 1

        def size_changes():
            seen = goes_on("init", 11 * RATE, "init_changed")
            assert failing(seen) == {"signal_changed"}
            assert any(key.startswith("stream_info") and key.endswith(" 96") for key in seen)

        def holes_are_counted():
            seen = goes_on(
                "holes", 15 * RATE, "segment_missing", "segment_gap", "segment_late", "segment_damaged"
            )
            assert [seen[f"segments_total {outcome}"] for outcome in ("missing", "gap", "damaged")] == [
                1,
                1,
                1,
            ]
            assert (running.events("segment_missing", stream="holes")[0]["segment"], failing(seen)) == (
                6,
                {"decode_error"},
            )

        together(
            advert_goes_on,
            size_changes,
            holes_are_counted,
            lambda: running.when(
                "restart", lambda seen: scored(14 * RATE)(seen) and running.events("playlist_restarted")
            ),
            partial(is_down_and_back, "stall", "stopped moving", "playlist_stalled"),
            partial(is_down_and_back, "end", "has ended", "playlist_ended", "playlist_restarted"),
            partial(is_down_and_back, "outage", "503", "playlist_unreadable", "segment_missing"),
        )
        fetched = [name for name in origin.asked if name.startswith(("advert-", "stall-"))]
        assert len(fetched) == len(set(fetched))
        assert origin.asked.count("advert.m3u8") < 2.5 * len([one for one in fetched if "advert" in one]) + 10


def test_a_ladder_is_watched_whole_or_by_its_best_rung_and_a_stalled_rung_harms_no_other():
    frames = scene(SECONDS * RATE)
    ref, _ = ts("ref", frames, 8), ts("a", frames)
    rungs = {"hdr": segments("a", "a.ts"), "small": segments("b", "ref.ts", *coded("96x54"))}
    expected = {
        key: {one.scores["pq_psnr"] for one in compare("ref.ts", name).frames}
        for key, name in (("192x108", "a.ts"), ("96x54", "b.m3u8"))
    }
    master = "#EXTM3U\n" + "".join(
        f"#EXT-X-STREAM-INF:BANDWIDTH=1,RESOLUTION={size},VIDEO-RANGE={kind}\n{name}.m3u8\n"
        for name, size, kind in (
            ("sdr", "1920x1080", "SDR"),
            ("hdr", "192x108", "PQ"),
            ("small", "96x54", "PQ"),
        )
    )
    with ExitStack() as stack:
        whole, single, hung = stack.enter_context(Origin()), stack.enter_context(Origin()), threading.Event()
        stack.callback(hung.set)
        lists = [
            (LivePlaylist(origin, name), data) for origin in (whole, single) for name, data in rungs.items()
        ]
        reference = udp()
        streams = {
            "all": {"url": f"{whole.url}/m.m3u8", "reference": reference, "variants": "all"},
            "best": {"url": f"{single.url}/m.m3u8", "reference": reference},
        }
        running = stack.enter_context(monitor(streams))
        assert running.when("all", lambda seen: "stream_up" in seen)["stream_up"] == 0
        assert "404" in wait_for(lambda: running.events("feed_down", stream="all"))[0]["message"]
        for origin in (whole, single):
            origin.files |= {"m.m3u8": master, "sdr.m3u8": lambda _: hung.wait(60)}
        stack.callback(send(reference, ref).stop)
        every_second(stack, lambda second: [one.add(data[second]) for one, data in lists])
        for name, size in (("best", "192x108"), ("all/192x108", "192x108"), ("all/96x54", "96x54")):
            seen = running.when(name, lambda seen: scored(75)(seen) and seen["aligned"])
            assert {seen["pq_psnr_db last"], seen["pq_psnr_db worst"]} <= expected[size]
        seen = running.scrape()
        assert (seen["all/1920x1080"]["stream_up"], "all" in seen) == (0, False)
        assert {name.partition("-")[0] for name in single.asked} == {"m.m3u8", "hdr.m3u8", "hdr"}
        assert "192x108, PQ" in running.events("stream_chosen", stream="best")[0]["message"]
