"""Interlaced HEVC, whose fields are pictures of their own."""

import subprocess
from contextlib import closing
from itertools import islice
from pathlib import Path

import av
import numpy as np
import pytest

import hdrqc
from hdrqc.io.source import ReadOptions, Source
from hdrqc.video.options import InputOptions
from tests.support.clips import FFMPEG, compare, ffmpeg, found, ids, is_perfect, pairs, scene, write, x265
from tests.support.fake_clock import FakeClock
from tests.support.fake_feed import FedReceiver

FRAMES = scene(30, 192, 128)
ODD_GOP = "keyint=15:min-keyint=15:scenecut=0:open-gop=1:repeat-headers=1"
"""Every second keyframe is the second field of its frame."""


def fields_of(frames, order="tff"):
    rows = (0, 1) if order == "tff" else (1, 0)
    return [tuple(plane[row::2] for plane in frame) for frame in frames for row in rows]


def field_coded(path, order="tff", frames=FRAMES, params=ODD_GOP):
    return x265(path, fields_of(frames, order), f"lossless=1:interlace={order}:{params}", rate=50)


def assert_frames(decoded, first):
    assert [one.index for one in decoded] == list(range(first, first + len(decoded)))
    for one in decoded:
        assert all(map(np.array_equal, one.picture.planes, FRAMES[one.index]))


@pytest.mark.long_after_first
@pytest.mark.parametrize("order", ["tff", "bff"])
@pytest.mark.parametrize("name", ["a.ts", "a.mp4", "a.mkv", "a.hevc"])
def test_fields_are_woven(name, order):
    report = compare(write("ref.mkv", FRAMES, 25), field_coded(name, order))
    assert is_perfect(report)
    assert (pairs(report), ids(report)) == ([(k, k) for k in range(30)], {"interlaced"})
    assert found(report, "interlaced").details["first_field"] == {"tff": "top", "bff": "bottom"}[order]
    assert report.distorted["height"] == 128
    assert hdrqc.inspect(name).seconds == pytest.approx(1.2)


@pytest.mark.long_after_first
@pytest.mark.parametrize("params", [ODD_GOP, ODD_GOP.replace("open-gop=1", "open-gop=0")])
@pytest.mark.parametrize("name", ["a.ts", "a.mp4", "a.hevc"])
def test_a_start_a_preview_and_a_count_are_in_frames(name, params):
    clip = field_coded(name, params=params)
    with closing(Source(clip, InputOptions(start=0.36), ReadOptions(2))) as source:
        assert (source.rate, source.first.time) == (25, pytest.approx(0.36))
        taken = list(islice(iter(source.__next__, None), 10))
        assert_frames(taken, 9)
        # Field 15 is the second of frame 7, and field 30 the first of frame 15.
        points = sorted({one.seek_point for one in taken})
        assert [point.frame for point in points] == [8, 15]
        for point in points:
            previewed = list(source.preview(point))
            assert_frames(previewed, point.frame)
            assert previewed[-1].time == pytest.approx(29 / 25)
        assert source.count_rest() == (11, True)
        assert source.faults() == []


@pytest.mark.long_after_first
@pytest.mark.parametrize("order", ["tff", "bff"])
@pytest.mark.parametrize(("keyframe", "first"), [(1, 8), (2, 15)])
def test_a_stream_that_is_joined_at_either_field(keyframe, first, order):
    with av.open(field_coded("whole.ts", order)) as whole:
        starts = [packet.pos for packet in whole.demux() if packet.is_keyframe]
    data = Path("whole.ts").read_bytes()
    Path("late.ts").write_bytes(data[: starts[0]] + data[starts[keyframe] :])
    report = compare(write("ref.mkv", FRAMES[first:], 25), "late.ts")
    assert is_perfect(report)
    assert (len(report.frames), ids(report)) == (30 - first, {"interlaced"})


def test_a_lost_field_is_damage_and_moves_no_other_frame():
    clip = field_coded("whole.mp4", params="keyint=1")
    ffmpeg("-i", clip, "-c", "copy", "-bsf:v", "noise=drop='eq(n,9)'", "lost.mp4")
    report = compare(write("ref.mkv", FRAMES, 25), "lost.mp4", align="index")
    assert [one.ref for one in report.frames if one.scores["pq_psnr"] < 100] == [4]
    assert (len(report.frames), "decode_error" in ids(report)) == (30, True)


def test_fields_in_a_pipe():
    with subprocess.Popen(["cat", field_coded("a.ts", frames=FRAMES[12:])], stdout=subprocess.PIPE) as cat:
        report = compare(write("ref.mkv", FRAMES, 25), f"/dev/fd/{cat.stdout.fileno()}")
    assert is_perfect(report)
    assert pairs(report) == [(12 + k, k) for k in range(18)]


@pytest.mark.parametrize("order", ["tff", "bff"])
def test_fields_of_a_live_feed(order):
    receiver = FedReceiver(FakeClock())
    segment = receiver.feed(field_coded("a.ts", order))
    assert (receiver.frames, segment.rate) == (30, 25)
    for first in (0, 7, 8, 9, 16, 23):
        with closing(receiver.cursor(segment.start + first / 25, InputOptions())) as cursor:
            frames = list(iter(cursor.__next__, None))
        assert len(frames) == 30 - first
        assert_frames(frames, first)


def test_whole_frames_that_are_marked_as_fields_stay_whole():
    clip = x265("a.mp4", FRAMES, "lossless=1:interlace=tff", rate=25)
    report = compare(write("ref.mkv", FRAMES, 25), clip)
    assert (is_perfect(report), len(report.frames)) == (True, 30)


def test_fields_stay_apart_beside_a_copy_that_ffmpeg_decoded():
    ffmpeg("-i", field_coded("a.mp4"), "-c:v", "ffv1", "apart.mkv")
    report = compare("apart.mkv", "a.mp4")
    assert (is_perfect(report), len(report.frames)) == (True, 60)
    with pytest.raises(hdrqc.InputError, match="may be separate fields, which FFmpeg's weave filter"):
        compare(write("ref.mkv", FRAMES, 25), "apart.mkv")


@pytest.mark.long
def test_a_stream_that_changes_from_frames_to_fields():
    frames = x265("a.hevc", FRAMES[:10], "lossless=1", rate=25), field_coded("b.hevc", frames=FRAMES[10:])
    Path("both.hevc").write_bytes(b"".join(Path(name).read_bytes() for name in frames))
    report = compare(write("ref.mkv", FRAMES, 25), "both.hevc")
    assert (is_perfect(report), len(report.frames), ids(report)) == (True, 30, {"interlaced"})


@pytest.mark.long
def test_tuning_weaves_its_source(monkeypatch):
    monkeypatch.setenv("HDRQC_FFMPEG", FFMPEG)
    monkeypatch.setenv("XDG_CACHE_HOME", str(Path.cwd()))
    how = {"encoder": "libx264", "arguments": ("-preset", "ultrafast"), "output": "out.mkv"}
    assert hdrqc.tune(field_coded("a.ts"), "pq_psnr>=45", **how).to_dict()["met"]
    report = compare(write("ref.mkv", FRAMES, 25), "out.mkv")
    assert (len(report.frames), report.pooled["pq_psnr"]["mean"] >= 45) == (30, True)
