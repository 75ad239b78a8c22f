"""A filter's run, with the gauges that it serves."""

import gc
import tracemalloc

import ffmpeg
import pytest

from hdrqc import ffmpeg_python, host
from hdrqc.filter import session
from hdrqc.filter.gauges import Gauges
from hdrqc.filter.options import FilterOptions
from hdrqc.io.push_source import PushSync
from hdrqc.threads import spawn
from tests.support.clips import noisy, raw, scene, write

PQ = host.color_tags(16, 9, 9, 1, 1)


def options_of(**values):
    return FilterOptions.of({"listen": ("127.0.0.1", 0), "metrics": ["fast"], **values})


@pytest.mark.long
def test_aligned_belongs_to_the_frame_that_was_just_scored():
    frames, options, aligned = scene(70), options_of(), {}
    dists = noisy(frames[:30] + scene(10, seed=9) + frames[40:])
    gauges = Gauges(options, has_reference=True)

    def look(frame):
        aligned[frame.dist] = gauges.status().is_aligned

    session.run_session(options, write("b.mkv", dists), write("a.mkv", frames), gauges=gauges, on_scores=look)
    assert [number for number, is_aligned in aligned.items() if not is_aligned] == list(range(30, 40))
    assert gauges.status().frames == {"scored": 60, "skipped": 0, "unmatched": 10}


@pytest.mark.long
def test_an_endless_filter_with_gauges_and_no_report_stays_level(monkeypatch):
    monkeypatch.setattr(session, "_MOST_ROWS_WITH_GAUGES", 256)
    frames, count, sizes = scene(50, 64, 36), 4000, {}
    options = options_of(window=0.1, metrics=["pq_psnr", "delta_e_itp"], threads=1)
    sync = PushSync("test", [("dist", options.dist), ("ref", options.ref)], one_producer=True)
    clips = [[raw([one]) for one in clip] for clip in (noisy(frames), frames)]

    def produce():
        for k in range(count + 10):
            for source, clip in zip(sync.sources, clips, strict=True):
                packet = host.packed(clip[k % 50], "yuv420p10le", (64, 36), (0, 4608, 5760), (128, 64, 64))
                source.put(packet, host.FrameProps("yuv420p10le", (64, 36), PQ, k / 25, 25))
        for source in sync.sources:
            source.end()

    def look(frame):
        if frame.dist % 128 == 0:
            gc.collect()
            sizes[frame.dist] = tracemalloc.get_traced_memory()[0]

    spawn("produce", produce)
    tracemalloc.start()
    try:
        gauges = Gauges(options, has_reference=True)
        report = session.run_session(options, *sync.sources, gauges=gauges, on_scores=look)
    finally:
        tracemalloc.stop()
    assert report.pooled["pq_psnr"]["count"] == count + 10
    # Frames under way come and go, so the least of each stretch is compared. Every row kept is 48 bytes.
    early, late = (
        min(size for k, size in sizes.items() if start <= k < start + 800) for start in (1200, 3200)
    )
    assert late - early < 2000 * 20


def test_a_report_that_python_gets_lists_every_frame_even_with_gauges(monkeypatch, program):
    program("ffmpeg", "ffmpeg")
    monkeypatch.setattr(session, "_MOST_ROWS_WITH_GAUGES", 4)
    clips = (ffmpeg.input(write(name, scene(12, 64, 36))).video for name in ("a.mkv", "b.mkv"))
    scored = ffmpeg_python.node(*clips, metrics="pq_psnr", listen="127.0.0.1:0")
    assert len(ffmpeg_python.run(scored.output("-", f="null"), quiet=True).frames) == 12
