"""Programs that were written against the release's Python API still run."""

import os
from pathlib import Path

import av
import ffmpeg
import numpy as np
import pytest

import hdrqc

from . import clips, observations, options
from .options import rounds
from .support import assert_holds, expected, read_json, run

PQ = expected("comparisons")["pq"]
SIDES = {side: list(rounds(options.INPUT)) for side in ("ref", "dist")}
VIDEO = options.SCORING | options.GRAIN | options.DISPLAY | options.INPUT | options.SEVERITY | SIDES
TUNING = {key: values for key, values in options.TUNING.items() if key != "target"}
TUNING |= options.OF_PROBES | {"output": [Path("out.mkv")], "arguments": ["-g 10", ["-g", "10"]]}
ABSENT = "absent.yuv"
CALLS = {
    "compare": (lambda **given: hdrqc.compare(ABSENT, ABSENT, **given), VIDEO),
    "iter_scores": (lambda **given: list(hdrqc.iter_scores(ABSENT, ABSENT, **given)), VIDEO),
    "search": (
        lambda **given: list(hdrqc.search(ABSENT, lambda _: ABSENT, "pq_psnr>=1", [1], **given)),
        VIDEO,
    ),
    "inspect": (
        lambda **given: hdrqc.inspect(ABSENT, **given),
        options.CHECKING | options.DISPLAY | options.INPUT | options.SEVERITY,
    ),
    "tune": (lambda **given: hdrqc.tune(ABSENT, "pq_psnr>=40", **given), TUNING),
    "iter_tune": (lambda **given: list(hdrqc.iter_tune(ABSENT, ["pq_psnr>=40"], **given)), TUNING),
}

PLUGIN = """
import numpy as np
from hdrqc import Kernel, Metric, Plane

MAE = Kernel(
    name="mae", summary="Mean absolute error", higher_is_better=False, heavy=False,
    measure=lambda ref, dist, peak: float(np.abs(ref - dist).mean() / peak),
)
NITS = Plane(name="nits", summary="Luminance", peak=10_000, make=lambda pair, side: pair.luminance(side))
LIGHT = Metric(
    name="light", summary="The reference's luminance, from its light", higher_is_better=True, heavy=False,
    measure=lambda pair: float(10_000 * np.dot([0.2627, 0.678, 0.0593], np.mean(pair.light(0), axis=(1, 2)))),
)
LUMINANCE = Metric(
    name="luminance", summary="The same, directly", heavy=False,
    measure=lambda pair: float(pair.luminance(0).mean()),
)
CHANNELS = Metric(name="channels", summary="Sampled", measure=lambda pair: len(pair.plane("ictcp")[1]))
UNDEFINED = Metric(name="undefined", summary="Never defined", measure=lambda pair: None)
"""


def test_names_and_signatures():
    then, now = expected("signatures"), observations.signatures()
    for name in ("tune", "iter_tune"):  # A grade can stand in for it, which breaks no caller.
        del then[name]["target"]["default"]
    assert_holds(then, now)
    assert all(hasattr(hdrqc, name) for name in then["all"])
    for name, parameters in now.items():
        if isinstance(parameters, dict):
            added = [one for key, one in parameters.items() if key not in then[name]]
            assert all(one["default"] != "required" for one in added), name


def test_exceptions():
    assert issubclass(hdrqc.HdrqcError, Exception)
    assert issubclass(hdrqc.InputError, hdrqc.HdrqcError)
    assert issubclass(hdrqc.UsageError, hdrqc.HdrqcError)
    assert issubclass(hdrqc.UsageError, ValueError)
    assert not issubclass(hdrqc.InputError, hdrqc.UsageError)


@pytest.mark.parametrize("name", CALLS)
def test_keywords_are_taken_and_the_absent_input_is_reached(name, program):
    program("ffmpeg", "ffmpeg")
    call, keywords = CALLS[name]
    for given in rounds(keywords):
        with pytest.raises(hdrqc.InputError, match="absent"):
            call(**given)
    with pytest.raises(hdrqc.UsageError, match="nonesuch"):
        call(nonesuch=1)


def test_keywords_of_score():
    signal = {key: values[:1] for key, values in options.SPELLINGS.items()} | {"crop": [(128, 96, 0, 0)]}
    sides = {side: list(rounds(signal)) for side in ("ref", "dist")}
    for given in rounds(options.METRICS | options.DISPLAY | signal | sides):
        assert 20 < hdrqc.score(*clips.stills(), bit_depth=10, **given)["pq_psnr"] < 100


def test_score_takes_frames_of_pyav():
    with av.open("ref.mkv") as reference, av.open("dist.mkv") as distorted:
        scores = hdrqc.score(next(reference.decode()), next(distorted.decode()), metrics=["pq_psnr"])
    assert_holds({"pq_psnr": PQ["scores"]["pq_psnr"]["0:0"]}, scores)


def test_a_report():
    given = {"metrics": "pq_psnr", "frames": 3, "require": ["pq_psnr>=90"], "severity": {"resized": "error"}}
    report = hdrqc.compare(Path("ref.mkv"), Path("small.mkv"), **given)
    data = report.to_dict()
    assert isinstance(report, hdrqc.Report)
    assert (report.passed, report.failures) == (False, ["resized", data["requirements"][0]["rule"]])
    for field in ("reference", "distorted", "settings", "pooled"):
        assert getattr(report, field) == data[field]
    assert (list(report.worst), len(report.requirements), len(report.frames)) == (["pq_psnr"], 1, 3)
    assert isinstance(report.frames[0], hdrqc.FrameScores)
    assert [frame.scores for frame in report.frames] == [frame["scores"] for frame in data["frames"]]
    (resized,) = (one for one in report.findings if one.id == "resized")
    assert isinstance(resized, hdrqc.Finding)
    assert resized.severity == "error"
    assert resized.message in [one["message"] for one in data["findings"]]


def test_scores_as_they_come():
    with hdrqc.iter_scores("ref.mkv", "dist.mkv", metrics="pq_psnr") as comparison:
        assert isinstance(comparison, hdrqc.Comparison)
        for frame in comparison:
            if frame.ref == 2:
                break
        so_far = comparison.report()
    assert (frame.dist, frame.time) == (2, pytest.approx(0.2))
    assert_holds({"pq_psnr": PQ["scores"]["pq_psnr"]["2:2"]}, dict(frame.scores))
    assert so_far.pooled["pq_psnr"]["count"] == 3


def test_an_inspection():
    inspection = hdrqc.inspect("short.mkv", profile="hdr10")
    assert isinstance(inspection, hdrqc.Inspection)
    assert inspection.passed is False
    assert "metadata_missing" in [one.id for one in inspection.findings]
    assert inspection.light["max_cll"] > inspection.light["max_fall"] > 0
    fields = expected("reports")["inspect"].keys() - {"schema", "version"}
    assert [field for field in fields if not hasattr(inspection, field)] == []


def test_tuning(program):
    program("ffmpeg", "ffmpeg")
    given = {"encoder": Path("encoder.yaml"), "cache": "none", "output": "tuned.mkv"}
    *probes, tuning = hdrqc.iter_tune("short.mkv", "pq_psnr>=44", **given)
    assert isinstance(tuning, hdrqc.Tuning)
    assert all(isinstance(probe, hdrqc.Probe) for probe in probes)
    assert [probe.value for probe in probes] == [probe.value for probe in tuning.probes]
    assert (probes[-1].whole, probes[-1].met, tuning.met, tuning.passed) == (True, True, True, True)
    assert tuning.verified["pq_psnr"]["mean"] == probes[-1].pooled["pq_psnr"]["mean"] >= 44
    assert tuning.bitrate == probes[-1].bitrate > 0
    assert "libx264" in tuning.command
    fields = {*expected("tuning_reports")["tune"], *expected("tuning_reports")["per_shot"]} - {
        "schema",
        "version",
    }
    assert [field for field in fields if not hasattr(tuning, field)] == []


def test_search():
    def encode(strength):
        clips.write(f"{strength}.mkv", [clips.damaged(number, strength) for number in range(2)])
        return f"{strength}.mkv"

    # Even noise of up to n codes has a variance of n (n + 1) / 3: that is 48.9 dB at 6, and 47.5 dB at 7.
    *probes, chosen = hdrqc.search("ref.mkv", encode, "pq_psnr>=48", range(2, 20), first=10, frames=2)
    assert isinstance(chosen, hdrqc.Chosen)
    assert (probes[0].value, probes[0].met, chosen.probe.value, chosen.probe.met) == (10, False, 6, True)


def test_ffmpeg_python(program):
    from hdrqc import ffmpeg_python

    distorted, reference = ffmpeg.input("dist.mkv").video, ffmpeg.input("ref.mkv").video
    scored = ffmpeg_python.node(
        distorted, reference, metrics="pq_psnr", require=["pq_psnr>=30"], ref={"range": "tv"}
    )
    how = {"quiet": True, "overwrite_output": True, "cmd": program("ffmpeg", "ffmpeg")}
    report = ffmpeg_python.run(scored.output("-", f="null"), **how)
    assert isinstance(report, hdrqc.Report)
    assert_holds({"pq_psnr": PQ["pooled"]["pq_psnr"]}, report.to_dict()["pooled"])
    checked = ffmpeg_python.node(ffmpeg.input("short.mkv").video, name="alone").output("-", f="null")
    assert isinstance(ffmpeg_python.run_all(checked, **how)["alone"], hdrqc.Inspection)
    with pytest.raises(ffmpeg.Error):
        ffmpeg_python.run(ffmpeg_python.node(ffmpeg.input("absent.mkv").video).output("-", f="null"), **how)


def test_a_plugin_through_its_entry_points():
    info = Path("site/my_metrics-1.0.dist-info")
    info.mkdir(parents=True)
    Path("site/my_metrics.py").write_text(PLUGIN)
    (info / "METADATA").write_text("Metadata-Version: 2.1\nName: my-metrics\nVersion: 1.0\n")
    names = ("mae", "nits", "light", "luminance", "channels", "undefined")
    points = "".join(f"{name} = my_metrics:{name.upper()}\n" for name in names)
    (info / "entry_points.txt").write_text(f"[hdrqc.metrics]\n{points}")
    path = os.pathsep.join(filter(None, [str(info.parent.absolute()), os.environ.get("PYTHONPATH")]))
    metrics = "mae@pq_ncl,psnr@nits,light,luminance,channels,undefined"
    run(
        f"compare ref.mkv dist.mkv --frames 2 -m {metrics} --json r.json",
        env=os.environ | {"PYTHONPATH": path},
    )
    first, second = (frame["scores"] for frame in read_json("r.json")["frames"])
    assert first["mae@pq_ncl"] == pytest.approx(
        np.abs(clips.picture(0)[0] - clips.damaged(0)[0]).mean() / 1023, rel=1e-3
    )
    assert first["light"] == pytest.approx(first["luminance"], rel=1e-3)
    assert first["channels"] == 3
    assert "undefined" not in first
    assert set(second) == {"mae@pq_ncl", "psnr@nits", "light", "luminance"}
