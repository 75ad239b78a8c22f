"""Files that were written for the release, or by it, still open and mean the same."""

import csv
from pathlib import Path

import pytest

import hdrqc

from . import caches, observations
from .support import RELEASE, STORED, assert_holds, expected, read_json, run_all

# The docs say that kept work is tied to hdrqc's version. Under another, it need only do no harm.
IS_SAME_VERSION = hdrqc.__version__ == RELEASE


def test_a_config_and_a_profile():
    assert_holds(expected("config_and_profile"), observations.config_and_profile())


def test_models_of_each_kind():
    assert_holds(expected("models"), observations.models())


@pytest.mark.long
def test_manifests_and_their_summaries(program):
    program("ffmpeg", "ffmpeg")
    assert_holds(expected("manifests"), observations.manifests())


def test_an_encoder_and_the_probe_cache(program):
    program("ffmpeg", "ffmpeg")
    then = expected("probe_cache")
    if caches.ffmpeg_build() != then["ffmpeg"]:
        pytest.skip(
            "the stored probes are of another build of FFmpeg than this one; it was Debian 12's 5.1.9"
        )
    tuning = hdrqc.tune("short.mkv", "pq_psnr>=44", encoder="encoder.yaml", cache="probes")
    assert (tuning.knob, tuning.value, tuning.met) == ("quality", then["value"], True)
    if IS_SAME_VERSION:  # A better search may try other values, but it must try the one that it chooses.
        for probe in tuning.probes:
            if stored := then["probes"].get(str(probe.value)):
                assert probe.to_dict()["cached"], f"the stored probe at {probe.value} was not found"
                assert_holds(stored, {"bitrate": probe.bitrate, "pq_psnr": dict(probe.pooled["pq_psnr"])})


def test_a_batch_folder_is_resumed():
    report = Path("results/reports/dist.json").rename(f"results/reports/{caches.report_name()}")
    before = report.read_bytes(), report.stat().st_mtime_ns
    run_all(f"{caches.BATCH} --html jobs.html")
    assert (report.read_bytes(), report.stat().st_mtime_ns) == before
    (then,), (now,) = (
        csv.DictReader((folder / "results/summary.csv").read_text().splitlines())
        for folder in (STORED, Path())
    )
    assert now["status"] == then["status"] == "passed"
    scores = [key for key in then if key.startswith("pq_psnr.")]
    assert_holds({key: float(then[key]) for key in scores}, {key: float(now[key]) for key in scores})
    assert "dist.mkv" in Path("jobs.html").read_text()
    assert_holds(
        read_json(report)["pooled"], {"pq_psnr": read_json("results/" + now["report"])["pooled"]["pq_psnr"]}
    )
    if IS_SAME_VERSION:
        assert list(report.parent.iterdir()) == [report], "the job was done again"
