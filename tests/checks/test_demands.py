"""What a profile demands of a delivery is not excused by a reference that has the same fault."""

import logging
from pathlib import Path

import pytest

import hdrqc
from hdrqc.exporter.alarms import finding_ids
from hdrqc.exporter.live_sink import LiveSink
from tests.checks.test_checks import BLACK, grey, hdr10
from tests.support.clips import HLG, compare, found, noisy, scene, write
from tests.support.fake_clock import FakeClock
from tests.support.steps import plan_of, results_of, steps_of

FAULTY = {
    "metadata_missing": lambda: write("a.mkv", [grey(50)] * 2),
    "signal_unexpected": lambda: write("a.mkv", [grey(50)] * 2, tags=HLG),
    "metadata_invalid": lambda: hdr10([grey(5)] * 2, max_cll=100, max_fall=400),
    "max_cll_exceeded": lambda: hdr10([grey(300)] * 2, max_cll=200, max_fall=0),
    "max_fall_exceeded": lambda: hdr10([grey(500)] * 2),
}


def own_profile(keys):
    Path("house.yaml").write_text(keys)
    return "house.yaml"


@pytest.mark.parametrize("id", FAULTY)
def test_a_copy_of_a_faulty_master_fails_the_profile_as_it_does_alone(id):
    clip = FAULTY[id]()
    report = compare(clip, clip, profile="hdr10")
    one = found(report, id)
    assert (one.severity, one.details["shared"], one.details["demanded"]) == ("error", True, True)
    assert "reference shares this, but" in one.message
    assert report.passed is hdrqc.inspect(clip, profile="hdr10").passed is False


@pytest.mark.parametrize("id", [id for id in FAULTY if id != "signal_unexpected"])
@pytest.mark.parametrize("is_graded", [False, True])
def test_without_a_profile_it_is_excused(id, is_graded):
    clip = FAULTY[id]()
    report = compare(clip, clip, severity={id: "error"} if is_graded else {})
    one = found(report, id)
    assert (one.severity, "demanded" in one.details, report.passed) == ("info", False, True)


@pytest.mark.parametrize(
    ("keys", "id", "severity"),
    [
        ("bit_depth: 12", "signal_unexpected", "warning"),
        ("metadata: [hdr10_plus]", "metadata_missing", "warning"),
        ("severity: {metadata_missing: info}", "metadata_missing", "info"),
        ("severity: {black: error}", "black", "error"),
        ("severity: {black: warning}", "black", "info"),
        ("black_seconds: 1", "black", "info"),
    ],
)
def test_a_users_profile_demands_what_a_delivery_declares_and_all_its_errors(keys, id, severity):
    clip = write("a.mkv", [BLACK] * 3, rate=1)
    report = compare(clip, clip, profile=own_profile(keys))
    assert (found(report, id).severity, report.passed) == (severity, severity != "error")


def test_a_demand_can_still_be_graded_down_and_other_faults_stay_excused():
    clip = hdr10([grey(1200)] * 2, max_cll=1300)
    report = compare(clip, clip, profile="hdr10", severity={"max_fall_exceeded": "warning"})
    severities = [found(report, id).severity for id in ("max_fall_exceeded", "above_mastering_peak")]
    assert (severities, report.passed) == (["warning", "info"], True)


@pytest.mark.parametrize(
    ("profile", "severity"), [(None, "info"), ("hdr10", "error"), ("house.yaml", "error")]
)
def test_the_monitors_log_grades_it_as_a_report_does(caplog, monkeypatch, profile, severity):
    own_profile("severity: {metadata_missing: error}")
    monkeypatch.setattr(logging.getLogger("hdrqc.monitor"), "propagate", True)
    caplog.set_level(logging.INFO, "hdrqc.monitor")
    plan = plan_of(profile=profile)
    ids = finding_ids(plan, has_reference=True, receives_feeds=True)
    results_of(steps_of(noisy(scene(25)), scene(25)), plan, [LiveSink("a", plan, 4, ids, clock=FakeClock())])
    (line,) = (one for one in caplog.records if one.fields.get("id") == "metadata_missing")
    assert (line.levelname.lower(), line.fields["severity"], line.fields["shared"]) == (
        severity,
        severity,
        True,
    )
