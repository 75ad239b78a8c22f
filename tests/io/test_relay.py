"""What PyAV cannot read: through ffmpeg where that can, and else refused with the cause."""

import os
import re
import shutil
import subprocess
from contextlib import closing
from pathlib import Path

import numpy as np
import pytest

import hdrqc
from benchmarks.rig import children_of, wait_for
from hdrqc.io.source import ReadOptions, Source
from hdrqc.video.options import InputOptions
from tests.support.clips import PQ, compare, ffmpeg, found, ids, is_perfect, pairs, scene, write
from tests.support.mp4 import with_sample_entry_box

FRAMES = scene(75)
SECRET = "s3cret"


@pytest.fixture(scope="module")
def made(tmp_path_factory):
    """Three seconds, in a segment each. The second rung is the largest, and lossless."""
    folder = tmp_path_factory.mktemp("dash")
    ladder = (
        "-map",
        0,
        "-map",
        0,
        "-c:v",
        "libx264",
        "-preset",
        "ultrafast",
        "-g",
        25,
        "-s:0",
        "96x54",
        "-qp:1",
        0,
    )
    packaging = "-seg_duration", 1, "-adaptation_sets", "id=0,streams=v"
    ffmpeg("-i", write(folder / "ref.mkv", FRAMES, 25), *ladder, *packaging, folder / "ladder.mpd")
    return folder


@pytest.fixture
def package(made):
    shutil.copytree(made, ".", dirs_exist_ok=True)
    return "ladder.mpd"


def cause(path, **options):
    with pytest.raises(hdrqc.InputError) as caught:
        hdrqc.inspect(path, **options)
    assert "\n" not in str(caught.value)
    assert SECRET not in str(caught.value)
    return caught.value.cause


@pytest.mark.long_after_first
def test_dash_is_read_and_its_rung_named(package, any_ffmpeg):
    report = compare("ref.mkv", package)
    assert (is_perfect(report), len(report.frames), ids(report)) == (True, 75, {"stream_chosen"})
    assert [report.distorted[key] for key in ("format", "stream", "fps", "transfer")] == ["dash", 1, 25, "pq"]
    assert "Of the 2 rungs" in found(report, "stream_chosen").message


@pytest.mark.long
def test_another_rung_a_start_and_an_offset(package):
    report = compare("ref.mkv", package, start=2, dist={"stream": "v:0"})
    assert (pairs(report), ids(report)) == ([(k, k) for k in range(50, 75)], {"resized"})
    assert "its video streams are: 0, 1" in cause(package, stream=4)
    report = compare(package, write("part.mkv", FRAMES[30:40], 25))
    assert (is_perfect(report), pairs(report)[0]) == (True, (30, 0))


def test_a_relayed_source_previews_counts_and_leaves_no_child(package):
    before = set(children_of(os.getpid()))
    with closing(Source(package, InputOptions(start=1.2), ReadOptions())) as source:
        assert (source.first.index, source.may_stall, source.seconds_left) == (30, False, pytest.approx(1.8))
        previewed = list(source.preview(source.first.seek_point))
        assert [one.index for one in previewed] == list(range(25, 75))
        assert np.array_equal(previewed[-1].picture.planes[0], FRAMES[-1][0])
        assert source.count_rest() == (45, True)
    Source(package, InputOptions(), ReadOptions()).close()
    wait_for(lambda: set(children_of(os.getpid())) <= before)


@pytest.mark.long_after_first
@pytest.mark.parametrize("segment", [2, 3])
def test_a_missing_segment_is_damage(package, segment, any_ffmpeg):
    Path(f"chunk-stream1-{segment:05d}.m4s").unlink()
    assert "segments are missing, leaving 2.00 s" in found(hdrqc.inspect(package), "decode_error").message


@pytest.mark.long_after_first
@pytest.mark.parametrize("name", ["ladder.mpd", "manifest"])
def test_dash_on_a_server(package, web, name, any_ffmpeg):
    shutil.copy(package, "manifest")
    report = compare("ref.mkv", f"http://{web}/{name}?token={SECRET}")
    assert (is_perfect(report), len(report.frames)) == (True, 75)
    assert SECRET not in str(report.to_dict())
    assert "404" in cause(f"http://{web}/{SECRET}/gone.mpd?token={SECRET}")


@pytest.mark.long_after_first
@pytest.mark.parametrize("scheme", ["file://", "file:", "crypto+file:", "concat:file:"])
def test_a_remote_manifest_cannot_name_a_local_file(package, web, scheme, any_ffmpeg):
    text = Path(package).read_text()
    for key in ('initialization="', 'media="'):
        text = text.replace(key, f"{key}{scheme}{Path.cwd()}/")
    Path("local.mpd").write_text(text)
    if scheme == "file://":
        assert hdrqc.inspect("local.mpd", frames=1).frame_count == 1
    assert cause(f"http://{web}/local.mpd")
    based = Path(package).read_text().replace("<Period", f"<BaseURL>file://{Path.cwd()}/</BaseURL><Period")
    Path("based.mpd").write_text(based)
    assert "only web addresses" in cause(f"http://{web}/based.mpd")


def test_parts_of_a_package_say_what_they_are(package):
    assert "without its initialisation segment" in cause("chunk-stream1-00002.m4s")
    assert "only the initialisation segment" in cause("init-stream1.m4s")
    parts = (Path(name).read_bytes() for name in ("init-stream1.m4s", "chunk-stream1-00002.m4s"))
    Path("whole.mp4").write_bytes(b"".join(parts))
    assert is_perfect(compare(write("part.mkv", FRAMES[25:50], 25), "whole.mp4"))
    with subprocess.Popen(["cat", package], stdout=subprocess.PIPE) as cat:
        assert "DASH manifest" in cause(f"/dev/fd/{cat.stdout.fileno()}")
    Path("cut.mpd").write_text(Path(package).read_text()[:700])
    assert "not a valid DASH manifest" in cause("cut.mpd")
    with pytest.raises(hdrqc.InputError, match="to a file first"):
        hdrqc.tune(package, "pq_psnr>=40")


def test_without_ffmpeg_the_cause_is_given(package, monkeypatch):
    monkeypatch.setenv("HDRQC_FFMPEG", "absent")
    assert "PyAV cannot read DASH" in cause(package)


@pytest.mark.parametrize(
    ("name", "text", "words"),
    [
        ("a.vpy", "import vapoursynth as vs\nvs.core.std.BlankClip().set_output()\n", "vspipe -c y4m"),
        ("a.avs", "BlankClip()\n", "AviSynth script"),
        ("CPL.xml", '<?xml version="1.0"?>\n<CompositionPlaylist xmlns="x">', "MXF file"),
    ],
)
def test_scripts_and_playlists_are_named(name, text, words):
    Path(name).write_text(text)
    assert words in cause(name)
    assert words in cause(name, size="2x2", pix_fmt="gray")


@pytest.mark.long_after_first
def test_jpeg_xl(any_ffmpeg):
    pictures = [(y << 6, np.roll(y, 9) << 6, np.roll(y, 20) << 6) for y, *_ in FRAMES[:3]]
    master = write("rgb.mkv", pictures, 24, pix_fmt="gbrp16le", tags=PQ | {"colorspace": 0, "color_range": 2})
    ffmpeg(
        "-i", master, "-pix_fmt", "rgb48le", "-distance", 0, "-effort", 1, "-start_number", 7, "a.%02d.jxl"
    )
    report = compare("a.%02d.jxl", master)
    assert (is_perfect(report), len(report.frames), ids(report)) == (True, 3, set())
    assert [report.reference[key] for key in ("codec", "transfer", "first_file")] == ["jpegxl", "pq", 7]
    assert report.frames[2].time == pytest.approx(2 / 24)
    assert is_perfect(compare(master, "a.07.jxl"))
    Path("a.09.jxl").write_bytes(Path("a.09.jxl").read_bytes()[:900])
    try:
        with closing(Source("a.%02d.jxl", InputOptions(), ReadOptions(timeout=0.5))) as source:
            source.count_rest()
            faults = source.faults()
    except hdrqc.InputError as error:  # Version 5.1 gives up before the first picture.
        faults = [error.cause]
    assert re.search("did not decode|no data in time", faults[0])


def as_dolby_av1(path):
    data = Path(path).read_bytes()
    entry = data.index(b"av01", data.rindex(b"stsd"))
    Path("dav1.mp4").write_bytes(data[:entry] + b"dav1" + data[entry + 4 :])
    return "dav1.mp4"


@pytest.mark.long_after_first
def test_av1_under_dolbys_tag_is_read_or_refused_by_its_profile(any_ffmpeg):
    clip = write("a.mp4", FRAMES[:3], codec="libsvtav1", options={"preset": "12"})
    assert is_perfect(compare(clip, as_dolby_av1(clip)))
    # A configuration record for profile 10, level 1, with an RPU and no compatible base layer.
    record = b"\0\0\0\x20dvvC\1\0" + (10 << 9 | 1 << 3 | 0b101).to_bytes(2) + bytes(20)
    for path in (clip, "dav1.mp4"):
        assert "Dolby Vision profile 10.0" in cause(with_sample_entry_box(path, record))


def test_a_real_rpu_of_profile_10_is_refused(shared):
    clip = shared / "media/pairs/rooftops-dv5-av1.mp4"
    assert all("Dolby Vision profile 10.0" in cause(one) for one in (clip, as_dolby_av1(clip)))
