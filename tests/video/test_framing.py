"""Which area of the reference an encode shows: scaled, padded, or with the edges that a container crops."""

from contextlib import closing
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import hdrqc
from hdrqc.engine.settings import Settings
from hdrqc.engine.still import score_still
from hdrqc.video.geometry_match import GeometryMatch
from hdrqc.video.options import InputOptions
from hdrqc.video.video import Video
from tests.support.clips import compare, ffmpeg, flat, found, ids, is_perfect, scene, write, x264
from tests.support.fake_clock import FakeClock
from tests.support.fake_feed import FedReceiver
from tests.support.mp4 import with_clean_aperture

FRAMES = scene(4, 320, 180)


def encode(source, graph, target="out.mp4", codec=("-preset", "ultrafast", "-crf", 24)):
    ffmpeg("-apply_cropping", "codec", "-i", source, "-vf", graph, *codec, target)
    return target


def crop_of(report):
    details = found(report, "cropped").details
    return details["input"], details["cause"], ":".join(map(str, details["crop"].values()))


def psnr(report):
    return report.pooled["pq_psnr"]["min"]


@pytest.fixture
def master():
    return with_clean_aperture(x264("master.mov", FRAMES, 0), 304, 168, 2, -2)


def test_an_encode_that_keeps_what_the_clean_aperture_hides(master):
    whole = write("whole.mkv", FRAMES)
    for clips, role in (((master, whole), "distorted"), ((whole, master), "reference")):
        report = compare(*clips)
        assert is_perfect(report)
        assert (crop_of(report), ids(report)) == ((role, "aperture", "304:168:10:4"), {"cropped"})


def test_two_containers_that_crop_differently(master):
    report = compare(master, with_clean_aperture(x264("other.mov", FRAMES, 0), 312, 160))
    assert is_perfect(report)
    assert (report.reference["width"], report.reference["height"]) == (304, 160)


@pytest.mark.long_after_first
@pytest.mark.parametrize("size", ["160:90", "240:134", "320:180"])
def test_the_pictures_tell_whether_the_aperture_was_applied(master, size):
    whole = write("whole.mkv", FRAMES)
    shown = encode(whole, "crop=304:168:10:4", "shown.mkv", ("-c:v", "ffv1"))
    kept = compare(master, encode(master, f"scale={size}"))
    assert crop_of(kept)[1] == "aperture"
    assert psnr(kept) == pytest.approx(psnr(compare(whole, "out.mp4")), abs=0.3)
    applied = compare(master, encode(shown, f"scale={size}"))
    assert "cropped" not in ids(applied)
    assert psnr(applied) == psnr(compare(shown, "out.mp4"))


@pytest.mark.long_after_first
@pytest.mark.parametrize("angle", [90, 180, 270])
def test_an_aperture_of_a_rotated_master(angle):
    ffmpeg("-display_rotation", angle, "-i", x264("plain.mov", FRAMES, 0), "-c", "copy", "turned.mov")
    whole = encode("turned.mov", "null", "whole.mkv", ("-c:v", "ffv1"))
    assert is_perfect(compare(with_clean_aperture("turned.mov", 304, 168, 2, -2), whole))


@pytest.mark.long
def test_tuning_a_master_with_a_clean_aperture(any_ffmpeg, monkeypatch):
    monkeypatch.setenv("XDG_CACHE_HOME", str(Path.cwd()))
    master = with_clean_aperture(x264("master.mov", FRAMES, 0), 304, 170)
    how = {"encoder": "libx264", "arguments": ("-preset", "ultrafast"), "output": "out.mp4"}
    assert hdrqc.tune(master, "pq_psnr>=45", **how).to_dict()["met"]
    report = compare(master, "out.mp4")
    assert (report.distorted["width"], report.distorted["height"], ids(report)) == (304, 170, set())
    assert report.pooled["pq_psnr"]["mean"] >= 45


@settings(max_examples=8)
@given(
    st.integers(0, 99),
    st.sampled_from([(0, 12), (0, 4), (16, 0), (16, 12), (32, 18)]),
    st.sampled_from([0, 1]),
    st.sampled_from(["edge", "reflect", "constant"]),
)
@pytest.mark.long
def test_padding_is_cut_off(seed, spare, is_centred, mode):
    frames = scene(2, 320, 180, seed)
    x, y = (is_centred * (one % 4 == 0 and all(side % 4 == 0 for side in spare)) * one // 2 for one in spare)
    widths = np.array([(y, spare[1] - y), (x, spare[0] - x)])
    fill = {"constant_values": 512} if mode == "constant" else {}
    padded = [
        [np.pad(p, widths // k, mode, **fill) for p, k in zip(one, (1, 2, 2), strict=True)] for one in frames
    ]
    report = compare(write("ref.mkv", frames), write("padded.mkv", padded))
    assert is_perfect(report)
    assert crop_of(report) == ("distorted", "padded", f"320:180:{x}:{y}")


def test_scaled_is_told_from_padded():
    ref = write("ref.mkv", scene(2, 640, 540))
    scaled = compare(ref, encode(ref, "scale=640:544,setsar=1"))
    assert ids(scaled) == {"resized"}
    padded = encode(ref, "pad=640:544:0:0,fillborders=bottom=4:mode=smear")
    assert crop_of(compare(ref, padded)) == ("distorted", "padded", "640:540:0:0")
    assert crop_of(compare(padded, ref)) == ("reference", "padded", "640:540:0:0")
    assert min(psnr(scaled), psnr(compare(ref, padded))) > 38


@pytest.mark.long
def test_a_padded_rung_that_starts_later():
    ref = write("ref.mkv", [*scene(40, 320, 180, seed=5), *FRAMES])
    graph = "trim=start_frame=40,scale=240:136,pad=240:144:0:0,fillborders=bottom=8:mode=smear,setsar=1"
    report = compare(ref, encode(ref, graph))
    assert (crop_of(report)[:2], report.distorted["height"]) == (
        ("distorted", "padded"),
        pytest.approx(136, abs=1),
    )


def test_live_feeds_that_are_not_yet_paired_are_matched_again():
    frames = [*scene(30, 320, 180, seed=5), *FRAMES]
    padded = encode(write("ref.mkv", frames, 10), "pad=320:192:0:0,fillborders=bottom=12:mode=smear")
    receivers = [FedReceiver(FakeClock()) for _ in range(2)]
    starts = [one.feed(clip).start for one, clip in zip(receivers, ("ref.mkv", padded), strict=True)]

    def match(*seconds, known=None):
        cursors = [
            one.cursor(at, InputOptions()) for one, at in zip(receivers, np.add(starts, seconds), strict=True)
        ]
        with closing(cursors[0]), closing(cursors[1]):
            videos = Video("reference", *cursors), Video("stream", *cursors[::-1])
            return GeometryMatch(*videos, known).crops, videos[1].first.picture.size

    assert match(0, 3) == (None, (320, 192))
    assert match(3, 3) == (paired := ({"stream": (320, 180, 0, 0)}, (320, 180)))
    assert match(0, 3, known=match(3, 3)[0]) == paired


def test_a_side_rounded_to_macroblocks_is_resized_with_a_warning():
    ref = write("ref.mkv", FRAMES)
    assert ids(compare(ref, encode(ref, "scale=320:192,setsar=1"))) == {"resized", "aspect_differs"}


@pytest.mark.parametrize("bars", [0, 24])
def test_anamorphic_video_in_a_format_with_no_sample_aspect(bars):
    ref = encode(write("a.mkv", FRAMES), f"crop=320:{180 - 2 * bars},pad=320:180:0:{bars}", "ref.mkv")
    vp9 = "-c:v", "libvpx-vp9", "-deadline", "realtime", "-crf", 10, "-b:v", 0
    report = compare(ref, encode(ref, "scale=240:180", "a.ivf", vp9))
    assert (ids(report, "signal_assumed"), psnr(report) > 38) == ({"resized", "aspect_differs"}, True)


@pytest.mark.long_after_first
@pytest.mark.parametrize(
    ("graph", "advice", "options"),
    [
        ("scale=200:180,setsar=1", "give --stretch", {"stretch": True}),
        ("crop=240:180", "give --ref-crop 240:180:40:0", {"ref": {"crop": "240:180:40:0"}}),
        ("crop=320:176:0:0", "give --ref-crop 320:176:0:0", {"ref": {"crop": "320:176:0:0"}}),
        ("crop=304:170:8:5:exact=1", "give --ref-crop 304:170:8:5", {"ref": {"crop": "304:170:8:5"}}),
        ("pad=480:180:80:0:gray", "give --dist-crop 320:180:80:0", {"dist": {"crop": "320:180:80:0"}}),
    ],
)
def test_the_advice_of_a_refusal_works(graph, advice, options):
    ref = write("ref.mkv", [flat(64, width=320, height=180), *FRAMES])
    with pytest.raises(hdrqc.InputError, match=advice):
        compare(ref, encode(ref, graph, "out.mkv", ("-c:v", "ffv1")))
    assert psnr(compare(ref, "out.mkv", **options)) > 50


def test_two_pictures_may_be_stretched():
    pictures = flat(500, width=64, height=36), flat(500, width=20, height=36)
    options = (InputOptions(transfer="pq"),) * 2
    with pytest.raises(hdrqc.InputError, match="stretch"):
        score_still(pictures, options, 10, Settings(metrics="pq_psnr"))
    assert score_still(pictures, options, 10, Settings(metrics="pq_psnr", stretch=True)) == {"pq_psnr": 100}
