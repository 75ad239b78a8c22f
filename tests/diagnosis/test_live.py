"""Causes in the monitor and in the filters."""

import json
import logging
from pathlib import Path

import pytest

from hdrqc.exporter.alarms import finding_ids
from hdrqc.exporter.live_sink import LiveSink
from hdrqc.filter.gauges import Gauges
from hdrqc.filter.options import FilterOptions
from hdrqc.filter.session import run_session
from hdrqc.findings import CAUSES
from tests.diagnosis.support import pictures, run, shifted, spoilt, stretched, swapped
from tests.monitor.test_states import Rig
from tests.support.clips import cli, flat, write
from tests.support.fake_clock import FakeClock
from tests.support.steps import RATE, plan_of


@pytest.fixture
def logged(caplog, monkeypatch):
    monkeypatch.setattr(logging.getLogger("hdrqc.monitor"), "propagate", True)
    caplog.set_level(logging.INFO, "hdrqc.monitor")
    return lambda: [one.fields for one in caplog.records if one.fields.get("id") in CAUSES]


def failing_by_frame(results, id, **settings):
    clock, plan, failing = FakeClock(), plan_of(metrics="pq_psnr", **settings), []
    sink = LiveSink("a", plan, 4, finding_ids(plan, has_reference=True, receives_feeds=True), clock=clock)
    for result in results:
        clock.now += 1 / RATE
        sink.push(result)
        failing.append(sink.status(is_up=True, with_scores=False, with_checks=True).checks[id])
    return [k for k, is_failing in enumerate(failing) if is_failing]


@pytest.mark.long
def test_a_cause_raises_its_gauge_within_seconds_and_clears_when_it_ends(logged):
    frames = failing_by_frame(
        run(spoilt(pictures(150), stretched, slice(30, 90)), pictures(150)), "range_mismatch"
    )
    assert frames == list(range(frames[0], frames[-1] + 1))
    assert 30 < frames[0] <= 70
    assert 90 <= frames[-1] <= 130
    began, ended = logged()
    assert (began["event"], began["flag"], ended["event"]) == (
        "finding_began",
        "--dist-range full",
        "finding_ended",
    )
    assert began["message"].startswith("The stream reads as full range tagged narrow: delta E falls from")
    assert ended["seconds"] == pytest.approx(6, abs=2)


@pytest.mark.long
def test_a_cause_holds_through_some_black_but_not_for_ever():
    refs = pictures(30) + [flat(64)] * 330
    frames = failing_by_frame(run(spoilt(refs, swapped, sigma=0), refs), "chroma_swapped")
    assert 300 < frames[-1] < 335


def test_a_shift_that_is_undone_is_logged_and_fails_nothing(logged):
    results = run(spoilt(pictures(), shifted), pictures(), register=True)
    assert failing_by_frame(results, "picture_shifted", register=True) == []
    assert [(line["severity"], line["x"], line["y"]) for line in logged()] == [("info", 4, -2)]


def test_causes_have_gauges_only_where_they_are_looked_for():
    def watched(has_reference=True, **settings):
        return set(CAUSES) & set(
            finding_ids(plan_of(**settings), has_reference=has_reference, receives_feeds=True)
        )

    assert watched() == set(CAUSES)
    assert watched(False) == watched(diagnosis=False) == watched(checks=False) == set()


@pytest.mark.long
@pytest.mark.parametrize(("settings", "ids"), [("", ["range_mismatch"]), ("dist_range: full", [])])
def test_the_monitor_names_a_cause_and_takes_its_option(logged, settings, ids):
    rig = Rig(has_reference=True, settings=settings)
    rig.dist.feed(write("b.mkv", spoilt(pictures(50), stretched), RATE))
    rig.ref.feed(write("a.mkv", pictures(50), RATE))
    for _ in range(4):
        rig.advance()
    status = rig.stream.status()
    assert status.frames["scored"] > 30
    assert [id for id in CAUSES if status.checks[id]] == [line["id"] for line in logged()] == ids


@pytest.mark.long
def test_a_filter_with_gauges():
    options = FilterOptions.of({"listen": ("127.0.0.1", 0), "metrics": ["pq_psnr"]})
    gauges, dist = Gauges(options, has_reference=True), write("b.mkv", spoilt(pictures(40), swapped), RATE)
    report = run_session(options, dist, write("a.mkv", pictures(40), RATE), gauges=gauges)
    assert (
        [id for id in CAUSES if gauges.status().checks[id]] == [report.findings[0].id] == ["chroma_swapped"]
    )


@pytest.mark.long
def test_the_filter_in_ffmpeg_registers_and_names_causes():
    dists = spoilt(pictures(12), lambda planes: swapped(shifted(planes, 2, 0)))
    inputs = "-i", write("b.mkv", dists, RATE), "-i", write("a.mkv", pictures(12), RATE)
    graph = "[0:v][1:v]hdrqc=metrics=pq_psnr:align=index:register=true:log_path=out.json"
    assert cli("ffmpeg", *inputs, "-lavfi", graph, "-f", "null", "-").returncode == 0
    report = json.loads(Path("out.json").read_text())
    assert {one["id"] for one in report["findings"][:2]} == {"picture_shifted", "chroma_swapped"}
    assert report["pooled"]["pq_psnr"]["min"] > 52  # Noise of 2 codes in 876 leaves 52.7 dB.
