"""Tuning real encoders. Every result is scored afresh by `compare`."""

import csv
import os
import signal
import subprocess
from pathlib import Path

import av
import pytest

import hdrqc
from benchmarks.rig import wait_for
from tests.support.clips import (
    FFMPEG,
    HLG,
    PQ,
    cli,
    compare,
    ffmpeg,
    flat,
    ids,
    noisy,
    raw,
    scene,
    strict_json,
    write,
    x264,
)
from tests.support.hosts import child_of, is_gone, start

QUICK = "-preset", "ultrafast"
X264 = {"encoder": "libx264", "arguments": QUICK}


@pytest.fixture(autouse=True)
def _own_cache_and_temporary_folder(tmp_path_factory, monkeypatch):
    monkeypatch.setenv("XDG_CACHE_HOME", str(tmp_path_factory.mktemp("cache")))
    monkeypatch.setenv("TMPDIR", str(tmp_path_factory.mktemp("temporary")))
    monkeypatch.setenv("HDRQC_FFMPEG", os.environ.get("HDRQC_FFMPEG", FFMPEG))


def streams(path):
    with av.open(str(path)) as container:
        return [stream.type for stream in container.streams]


@pytest.mark.long
@pytest.mark.parametrize(
    ("encoder", "knob", "suffix"),
    [
        ("libx265", "crf", "mp4"),
        ("libx265", "qp", "mkv"),
        ("libx264", "bitrate", "mp4"),
        ("libsvtav1", "crf", "mkv"),
    ],
)
def test_the_output_meets_the_target_and_has_the_sources_tags(any_ffmpeg, pair, encoder, knob, suffix):
    ref, output = pair[0], f"it's: tuned.{suffix}"
    target = ["delta_e_itp.mean<=5", "ictcp_msssim.p5>=0.99"]
    preset = ["-preset", "12"] if "av1" in encoder else QUICK
    result = hdrqc.tune(ref, target, encoder=encoder, knob=knob, output=output, arguments=preset)
    afresh = compare(ref, output, require=target)
    assert (result.passed, afresh.passed, result.verified) == (True, True, afresh.pooled)
    assert len(afresh.frames) == 75
    sampled = {probe.value: probe.met for probe in result.probes if not probe.whole}
    order = sorted(sampled, reverse=knob == "bitrate")
    assert sampled[order[order.index(result.value) + 1]] is False
    assert len(sampled) <= 6

    for key in ("transfer", "primaries", "matrix", "range", "siting"):
        assert afresh.distorted[key] == afresh.reference[key]
    metadata = afresh.distorted["metadata"]
    assert metadata["content_light"] == {"max_cll": 100, "max_fall": 40}
    assert metadata["mastering_display"]["peak"] == 1000
    assert metadata["mastering_display"]["primaries"]["green"] == pytest.approx([0.265, 0.69], abs=1e-4)
    assert [path.name for path in Path().iterdir()] == [output]


@pytest.mark.long
def test_the_command_its_json_and_the_cache(pair):
    arguments = (
        "tune",
        pair[0],
        "--target",
        "pq_psnr>=44",
        "delta_e_itp<=50",
        "--json",
        "-",
        "--",
        *QUICK,
        "-x265-params",
        "keyint=20",
    )
    first, second = (strict_json(cli(*arguments).stdout) for _ in range(2))
    assert (first["knob"], first["met"], "verified" in first) == ("crf", True, False)
    assert first["settings"]["arguments"].endswith("-x265-params keyint=20")
    assert [{probe.pop("cached") for probe in one["probes"]} for one in (first, second)] == [
        {False},
        {True},
    ]
    assert first == second
    (params,) = [word for word in first["command"] if "keyint=20" in word]
    assert "max-cll=100,40" in params
    subprocess.run(first["command"], check=True, capture_output=True)
    (chosen,) = [probe for probe in first["probes"] if probe["value"] == first["value"]]
    assert compare(pair[0], first["command"][-1]).pooled["pq_psnr"]["mean"] == pytest.approx(
        chosen["pooled"]["pq_psnr"]["mean"], abs=0.1
    )
    with av.open(first["command"][-1]) as container:
        assert 8 * sum(packet.size for packet in container.demux()) / 2.5 == pytest.approx(
            chosen["bitrate"], rel=0.05
        )


@pytest.mark.long
def test_other_content_under_the_same_name_is_not_taken_from_the_cache():
    results = [hdrqc.tune(write("clip.mkv", scene(8, seed=seed)), "pq_psnr>=44", **X264) for seed in (0, 1)]
    assert not any(probe.cached for result in results for probe in result.probes)


@pytest.mark.long
def test_a_target_out_of_reach_gives_the_nearest_and_no_file():
    write("clip.mkv", noisy(scene(4)))
    done = cli(
        "tune",
        "clip.mkv",
        "--target",
        "pq_psnr>=90",
        "--output",
        "out.mp4",
        "--json",
        "out.json",
        "--",
        *QUICK,
        text=True,
    )
    result = strict_json(Path("out.json").read_text())
    assert (done.returncode, result["met"], Path("out.mp4").exists()) == (1, False, False)
    best = max(result["probes"], key=lambda probe: probe["pooled"]["pq_psnr"]["mean"])
    assert (result["value"], "even the finest, crf 0" in done.stderr) == (best["value"], True)


@pytest.mark.long
def test_misleading_samples_are_corrected():
    easy, hard = scene(30), noisy(scene(30, seed=1), 14)
    write("clip.mkv", hard + easy + hard)
    result = hdrqc.tune("clip.mkv", "pq_psnr.p5>=42", samples=1, sample_length=0.5, output="out.mp4", **X264)
    wholes = [probe.met for probe in result.probes if probe.whole]
    assert (wholes[0], wholes[-1], ids(result)) == (False, True, {"corrected"})
    assert compare("clip.mkv", "out.mp4", require="pq_psnr.p5>=42").passed
    assert str(result.value) in result.command


@pytest.mark.long
@pytest.mark.parametrize(
    ("suffix", "kept", "dropped"), [("mov", ["audio", "subtitle", "data"], 0), ("mkv", ["audio"], 2)]
)
def test_other_tracks_are_copied_or_dropped_with_a_warning(any_ffmpeg, pair, suffix, kept, dropped):
    Path("words.srt").write_text("1\n00:00:00,100 --> 00:00:01,000\nHello\n")
    ffmpeg(
        "-i",
        pair[1],
        "-i",
        "words.srt",
        "-c",
        "copy",
        "-c:s",
        "mov_text",
        "-timecode",
        "01:00:00:00",
        "source.mov",
    )
    result = hdrqc.tune("source.mov", "pq_psnr>=40", output=f"out.{suffix}", **X264)
    assert (streams(f"out.{suffix}"), result.passed) == (["video", *kept], True)
    assert [one.id for one in result.findings].count("track_dropped") == dropped
    sound = [
        ffmpeg("-i", name, "-map", "0:a", "-c", "copy", "-f", "data", "-")
        for name in ("source.mov", f"out.{suffix}")
    ]
    assert sound[0] == sound[1]


@pytest.mark.long
@pytest.mark.parametrize("tags", [HLG, PQ | {"color_range": 2}], ids=["hlg", "full range"])
def test_the_reference_is_cropped_and_scaled_alike(any_ffmpeg, tags):
    x264("clip.mp4", scene(10), 0, tags=tags)
    geometry = "crop=160:96:16:4,scale=80:48"
    result = hdrqc.tune(
        "clip.mp4", "pq_psnr>=46", output="out.mp4", encoder="libx264", arguments=[*QUICK, "-vf", geometry]
    )
    said = {"transfer": "hlg"} if tags is HLG else {"transfer": "pq", "range": "full"}
    ffmpeg("-i", "clip.mp4", "-vf", geometry, "-f", "rawvideo", "ref.yuv")
    afresh = compare("ref.yuv", "out.mp4", ref={"size": "80x48", "pix_fmt": "yuv420p10le", **said})
    assert afresh.pooled["pq_psnr"]["mean"] == pytest.approx(result.verified["pq_psnr"]["mean"], abs=0.2)
    assert (result.passed, {key: afresh.distorted[key] for key in said}) == (True, said)


@pytest.mark.long
def test_chroma_offsets_reach_the_encoder_and_the_cheapest_wins(pair):
    result = hdrqc.tune(pair[0], "delta_e_itp<=5", chroma_offsets=True, **X264)
    passing = [probe for probe in result.probes if probe.met]
    assert {0, -3, -6} <= {probe.chroma_offset for probe in passing}
    assert result.bitrate == min(probe.bitrate for probe in passing)
    assert result.chroma_offset < 0
    assert f"chroma-qp-offset={result.chroma_offset}" in " ".join(result.command)


@pytest.mark.long
@pytest.mark.parametrize(
    ("encoder", "suffix"), [("libx265", "mp4"), ("libx264", "mkv"), ("libsvtav1", "mp4")]
)
def test_per_shot_gives_one_file_with_every_frame_in_its_place(any_ffmpeg, encoder, suffix):
    flash = scene(40, seed=2)
    flash[20] = flat(900)
    ffmpeg(
        "-i",
        write("silent.mkv", scene(33) + noisy(scene(31, seed=1), 10) + flash),
        "-f",
        "lavfi",
        "-i",
        "sine=d=3",
        "-c:v",
        "copy",
        "-c:a",
        "aac",
        "clip.mkv",
    )
    preset = ["-preset", "12"] if "av1" in encoder else QUICK
    result = hdrqc.tune(
        "clip.mkv",
        "pq_psnr>=42",
        per_shot=True,
        max_step=3,
        output=f"out.{suffix}",
        encoder=encoder,
        arguments=preset,
    )
    assert [(shot.first_frame, shot.frame_count) for shot in result.shots] == [(0, 33), (33, 31), (64, 40)]
    assert [shot.value - result.value for shot in result.shots] == [3, 0, 3]
    afresh = compare("clip.mkv", f"out.{suffix}", require="pq_psnr>=42", align="timestamp")
    assert ([(frame.ref, frame.dist) for frame in afresh.frames], afresh.passed) == (
        [(k, k) for k in range(104)],
        True,
    )
    assert (streams(f"out.{suffix}"), ids(afresh)) == (["video", "audio"], set())
    if encoder == "libx264":
        Path(result.output).unlink()
        subprocess.run(
            ["sh", "-ec", result.script], check=True, capture_output=True, stdin=subprocess.DEVNULL
        )
        assert compare("clip.mkv", result.output).pooled == result.verified


@pytest.mark.long
def test_an_encoder_described_in_yaml_and_one_that_ignores_its_knob():
    write("clip.mkv", scene(6))
    Path("vp9.yaml").write_text(
        "codec: libvpx-vp9\narguments: -b:v 0 -deadline realtime\n"
        "knobs:\n  crf: {arguments: '-crf {value}', finest: 0, coarsest: 63}\n"
    )
    assert hdrqc.tune("clip.mkv", "pq_psnr>=44", encoder="vp9.yaml", output="out.webm").passed
    assert compare("clip.mkv", "out.webm", require="pq_psnr>=44").passed
    with pytest.raises(hdrqc.HdrqcError, match="ignores the knob"):
        hdrqc.tune("clip.mkv", "pq_psnr>=44", arguments=[*QUICK, "-x265-params", "qp=30"])
    with pytest.raises(hdrqc.UsageError, match="ignore the knob"):
        hdrqc.tune("clip.mkv", "pq_psnr>=44", arguments="-x265-params crf=30")
    with pytest.raises(hdrqc.HdrqcError, match="Unknown option: no-such"):
        hdrqc.tune("clip.mkv", "pq_psnr>=44", arguments="-x265-params no-such=1")


@pytest.mark.long
def test_a_headerless_source_and_a_corrected_max_cll(pair):
    Path("clip.yuv").write_bytes(raw(scene(4)))
    given = {"size": "192x108", "pix_fmt": "yuv420p10le", "fps": 24, "transfer": "hlg"}
    assert hdrqc.tune("clip.yuv", "pq_psnr>=44", output="a.mp4", **given, **X264).passed
    assert compare("clip.yuv", "a.mp4", ref=given, require="pq_psnr>=44").passed
    assert hdrqc.tune(
        pair[0], "pq_psnr>=40", output="b.mp4", arguments=[*QUICK, "-x265-params", "max-cll=4000,900"]
    ).passed
    assert hdrqc.inspect("b.mp4").input["metadata"]["content_light"] == {"max_cll": 4000, "max_fall": 900}


@pytest.mark.long
def test_a_file_that_lost_its_metadata_does_not_replace_a_good_one(pair):
    knob = "{arguments: '-q:v {value}', finest: 1, coarsest: 31}"
    Path("bare.yaml").write_text(f"codec: mjpeg\npix_fmts: yuvj420p\nknobs:\n  q: {knob}")
    Path("out.nut").write_text("good")
    result = hdrqc.tune(pair[0], "pq_psnr>=38", encoder="bare.yaml", output="out.nut")
    assert (result.met, result.passed, "tags_lost" in ids(result)) == (True, False, True)
    assert (Path("out.nut").read_text(), streams("out.failed.nut")) == ("good", ["video"])


def test_black_is_not_taken_for_an_ignored_knob():
    result = hdrqc.tune(write("black.mkv", [flat(64)] * 5), "pq_psnr>=40", arguments=QUICK)
    assert (result.value, ids(result)) == (51, {"target_loose"})


@pytest.mark.long
@pytest.mark.parametrize(
    ("flags", "words"),
    [
        (["--output", "clip.mkv"], "overwrite an input"),
        (["--target", "pq_psnr<=40"], "no better a picture"),
        (["--knob", "cq"], "crf"),
        (["--", "-preset", "warp"], "warp"),
    ],
)
def test_mistakes_are_one_line(flags, words):
    done = cli("tune", write("clip.mkv", scene(2)), "--target", "pq_psnr>=40", *flags, text=True)
    assert (done.returncode, words in done.stderr, done.stderr.count("\n")) == (2, True, 1)


@pytest.mark.long
@pytest.mark.parametrize("ending", ["fails", "is interrupted"])
def test_an_encoder_that_floods_and_then(ending, monkeypatch):
    last = "echo 'out of cheese' >&2; exit 3" if ending == "fails" else "touch flooded; exec sleep 100"
    Path("ffmpeg").write_text(
        f'#!/bin/sh\ncase "$*" in *draft*) yes noise | head -c 3000000 >&2; {last};; esac\n'
        f'exec {FFMPEG} "$@"\n'
    )
    Path("ffmpeg").chmod(0o755)
    monkeypatch.setenv("HDRQC_FFMPEG", "./ffmpeg")
    with start(
        "tune", write("clip.mkv", scene(4)), "--target", "pq_psnr>=40", "--output", "out.mp4", "--", *QUICK
    ) as process:
        if ending != "fails":
            wait_for(Path("flooded").exists)
            child = child_of(process, "sleep")
            process.send_signal(signal.SIGINT)
            wait_for(lambda: is_gone(child))
        said = process.communicate(timeout=60)[1].decode()
    assert (process.returncode, "out of cheese" in said) == ((2, True) if ending == "fails" else (130, False))
    assert {path.name for path in Path().iterdir()} <= {"ffmpeg", "clip.mkv", "flooded"}
    assert list(Path(os.environ["TMPDIR"]).iterdir()) == []


def test_the_search_over_ones_own_encode_function():
    frames = scene(6)
    events = list(
        hdrqc.search(
            write("ref.mkv", frames), lambda qp: x264(f"{qp}.mp4", frames, qp), "pq_psnr>=45", range(1, 60)
        )
    )
    assert [type(event) for event in events] == [hdrqc.Probe] * (len(events) - 1) + [hdrqc.Chosen]
    best = events[-1].probe.value
    assert [compare("ref.mkv", f"{qp}.mp4", require="pq_psnr>=45").passed for qp in (best, best + 1)] == [
        True,
        False,
    ]


@pytest.mark.long
def test_sweep(pair):
    settings = ["libx264 -preset ultrafast", "libx264 -preset medium", "libx264  -preset ultrafast"]
    flags = [word for setting in settings for word in ("--encoder", setting)]
    done = cli(
        "sweep",
        pair[0],
        *flags,
        "--values",
        "18,24,30,36",
        "--json",
        "out.json",
        "--csv",
        "out.csv",
        text=True,
    )
    report = strict_json(Path("out.json").read_text())
    assert report["settings"].items() >= {"sample": "interval", "hlg_peak": 1000, "samples": 5}.items()
    anchor, better, same = report["curves"]
    assert (done.returncode, anchor["bd_rate"], same["bd_rate"]["pq_psnr"]) == (0, None, 0)
    assert better["bd_rate"]["pq_psnr"] < -10
    assert f"{better['bd_rate']['delta_e_itp']:+.1f}%" in done.stdout
    ffmpeg("-i", pair[0], "-c:v", "libx264", "-preset", "medium", "-crf", 24, "own.mp4")
    with Path("out.csv").open(newline="") as file:
        row = list(csv.DictReader(file))[5]
    assert float(row["pq_psnr.mean"]) == pytest.approx(
        compare(pair[0], "own.mp4").pooled["pq_psnr"]["mean"], abs=0.1
    )
