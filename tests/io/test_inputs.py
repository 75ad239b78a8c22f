"""Finding the video in what users hand over, and refusing what holds none."""

import os
import subprocess
from pathlib import Path

import numpy as np
import pytest
from PIL import Image, ImageCms

import hdrqc
from hdrqc.io.location import display_name
from tests.support.clips import (
    FFMPEG,
    cli,
    compare,
    ffmpeg,
    found,
    ids,
    is_perfect,
    pairs,
    raw,
    scene,
    write,
    x264,
    x265,
    y4m,
)

FRAMES = scene(45)


def refusal(path, **options):
    with pytest.raises(hdrqc.InputError) as caught:
        compare(write("good.mkv", FRAMES[:2]), path, **options)
    assert str(caught.value).startswith(f"{path}: ")
    assert "\n" not in str(caught.value)
    return caught.value.cause


def test_inputs_that_hold_no_video():
    Path("empty.mp4").touch()
    Path("folder").mkdir()
    Path("notes.mp4").write_text("not a video\n" * 99)
    Path("huge.y4m").write_text("YUV4MPEG2 W8200 H8200 F30:1 C420p10\nFRAME\n")
    Path("headers.y4m").write_text("YUV4MPEG2 W64 H64 F30:1 C420p10\n")
    ffmpeg("-f", "lavfi", "-i", "sine=d=1", "sound.m4a")
    ffmpeg(
        "-i",
        "sound.m4a",
        "-f",
        "lavfi",
        "-i",
        "color=d=0.04",
        "-map",
        "0",
        "-map",
        "1",
        "-c:v",
        "mjpeg",
        "-disposition:v",
        "attached_pic",
        "album.m4a",
    )
    for path, cause in {
        "missing.mp4": "no such file",
        "empty.mp4": "it is empty",
        "folder": "it is a folder",
        "notes.mp4": "not a video",
        "huge.y4m": "8200x8200 picture is over the limit",
        "headers.y4m": "none of its frames",
        "sound.m4a": "no video, only audio",
        "album.m4a": "no video, only audio and cover art",
        "shot.%04d.exr": "no numbered files",
    }.items():
        assert cause in refusal(path)
    assert "ends before the start time" in refusal("good.mkv", dist={"start": 5})


def test_headerless_files():
    Path("a.yuv").write_bytes(raw(FRAMES[:3]))
    assert "--size" in refusal("a.yuv")
    assert "192x100 yuv420p10le" in refusal("a.yuv", size="192x100", pix_fmt="yuv420p10le")
    assert "no pixel format 'yuv42'" in refusal("a.yuv", size="192x108", pix_fmt="yuv42")
    report = compare("a.yuv", write("b.mkv", FRAMES[:3]), size=(192, 108), pix_fmt="yuv420p10le", fps="29.97")
    assert is_perfect(report)
    assert report.frames[2].time == pytest.approx(2 * 1001 / 30000)


@pytest.mark.long
@pytest.mark.parametrize(
    "name",
    [
        "a b.mkv",
        "é ü 夜.mkv",
        "take:1.mkv",
        "concat:a|b.mkv",
        'it\'s "x".mkv',
        "-dash.mkv",
        "100%d.mkv",
        "a*[1].mkv",
        "new\nline.mkv",
        os.fsdecode(b"latin\xe9.mkv"),
    ],
)
def test_awkward_file_names(name):
    Path(write("plain.mkv", FRAMES[:40])).rename(name)
    late = write("late.mkv", FRAMES[20:40])
    assert is_perfect(compare(name, late))
    assert is_perfect(compare(late, Path(name)))


def test_a_title_in_a_legacy_code_page():
    ffmpeg(
        "-i",
        write("a.mkv", FRAMES[:2]),
        "-c",
        "copy",
        "-metadata",
        "title=cafX",
        "-metadata:s:v",
        "title=cafX",
        "b.mkv",
    )
    Path("b.mkv").write_bytes(Path("b.mkv").read_bytes().replace(b"cafX", b"caf\xe9"))
    assert is_perfect(compare("a.mkv", "b.mkv"))


@pytest.mark.long_after_first
@pytest.mark.parametrize("pattern", ["shot.%04d.{}", "shot.*.{}"])
@pytest.mark.parametrize(
    ("suffix", "pix_fmt"), [("png", "rgb48be"), ("dpx", "gbrp10le"), ("exr", "gbrpf32le")]
)
def test_numbered_files_that_start_at_100(suffix, pix_fmt, pattern):
    ffmpeg(
        "-i", write("a.mkv", FRAMES[:6]), "-pix_fmt", pix_fmt, "-start_number", "100", f"shot.%04d.{suffix}"
    )
    report = compare(
        pattern.format(suffix), "a.mkv", transfer="pq", primaries="bt2020", ref={"range": "full"}
    )
    assert pairs(report) == [(k, k) for k in range(6)]
    assert report.pooled["delta_e_itp"]["max"] < 4
    Path(f"shot.0103.{suffix}").unlink()
    assert "number 103 is missing" in refusal(pattern.format(suffix))


@pytest.mark.parametrize("container", ["mp4", "mkv"])
def test_a_thumbnail_track_is_passed_over(container):
    ffmpeg(
        "-f",
        "lavfi",
        "-i",
        "color=s=640x360:d=0.04",
        "-i",
        x264("a.mp4", FRAMES),
        "-map",
        "0",
        "-map",
        "1",
        "-c",
        "copy",
        "-c:v:0",
        "mjpeg",
        f"b.{container}",
    )
    report = compare("a.mp4", f"b.{container}")
    assert is_perfect(report)
    assert report.distorted["stream"] == found(report, "stream_chosen").details["stream"] == 1


def test_several_programmes():
    ffmpeg(
        "-i",
        x264("a.mp4", FRAMES),
        "-i",
        x264("b.mp4", scene(45, seed=3)),
        "-map",
        "0",
        "-map",
        "1",
        "-c",
        "copy",
        "-program",
        "st=0",
        "-program",
        "st=1",
        "both.ts",
    )
    assert found(compare("a.mp4", "both.ts"), "stream_chosen").details["stream"] == 0
    for stream in (1, "v:1", "i:257", "i:0x101", "p:2"):
        report = compare("b.mp4", "both.ts", dist={"stream": stream})
        assert is_perfect(report)
        assert report.distorted["stream"] == 1
    listed = "its video streams are: 0 (programme 1, PID 256), 1 (programme 2, PID 257)"
    assert listed in refusal("both.ts", dist={"stream": 5})


@pytest.mark.long_after_first
@pytest.mark.parametrize("kept", [0.6, 0.97])
@pytest.mark.parametrize("name", ["a.mp4", "a.mkv", "a.ts", "a.y4m"])
def test_a_file_cut_short(name, kept):
    source = x265("whole.mp4", FRAMES, "qp=10")
    ffmpeg(
        "-i",
        source,
        *(["-strict", "-1"] if name == "a.y4m" else ["-c", "copy", "-movflags", "faststart"]),
        name,
    )
    data = Path(name).read_bytes()
    Path(name).write_bytes(data[: int(len(data) * kept)])
    for clips in ((source, name), (name, source)):
        report = compare(*clips)
        assert name in found(report, "decode_error").message
        assert not report.passed
        assert [frame.scores["pq_psnr"] for frame in report.frames[:12]] == [100] * 12


@pytest.mark.long
@pytest.mark.parametrize("encode", [x264, x265])
def test_damaged_bytes_are_reported_whenever_ffmpeg_notices_them(encode):
    """Some damage to HEVC is a valid stream of other pictures, and only the scores can tell."""
    whole = Path(encode("whole.mp4", scene(45, 320, 180))).read_bytes()
    start, stop = whole.index(b"mdat"), whole.index(b"moov")
    noticed = 0
    for seed in range(8):
        middle = start + (stop - start) * (seed + 3) // 12
        Path("damaged.mp4").write_bytes(
            whole[:middle] + np.random.default_rng(seed).bytes(600) + whole[middle + 600 :]
        )
        report = compare("whole.mp4", "damaged.mp4")
        assert len(report.frames) > 10
        assert report.pooled["pq_psnr"]["min"] < 100 or not report.passed
        if subprocess.run(
            [FFMPEG, "-v", "error", "-i", "damaged.mp4", "-f", "null", "-"], capture_output=True
        ).stderr:
            assert "decode_error" in ids(report)
            noticed += 1
    assert noticed


def test_sound_that_outlasts_the_video_is_no_truncation():
    ffmpeg(
        "-i", x264("a.mp4", FRAMES), "-f", "lavfi", "-i", "sine=d=4", "-c:v", "copy", "-c:a", "aac", "b.mkv"
    )
    assert ids(compare("a.mp4", "b.mkv")) == set()


def test_a_capture_that_starts_between_keyframes_is_not_damaged():
    data = Path(x265("whole.ts", FRAMES, "qp=10:repeat-headers=1")).read_bytes()
    Path("late.ts").write_bytes(data[len(data) // 188 // 5 * 188 :])
    report = compare("whole.ts", "late.ts")
    assert is_perfect(report)
    assert ids(report) == {"offset", "frames_unmatched"}


@pytest.mark.long
def test_urls_are_read_and_their_secrets_kept(web):
    x264("a.mkv", FRAMES, 0)
    y4m("b.y4m", FRAMES[20:])
    report = compare(f"http://user:s3cret@{web}/a.mkv?token=s3cret", f"http://{web}/b.y4m")
    assert is_perfect(report)
    assert pairs(report)[0] == (20, 0)
    with pytest.raises(hdrqc.InputError, match="404") as caught:
        compare("a.mkv", f"http://user:s3cret@{web}/s3cret/gone.mkv?token=s3cret")
    assert "s3cret" not in str(report.to_dict()) + str(caught.value)


@pytest.mark.parametrize(
    ("url", "shown"),
    [
        ("rtmp://example.com/live/streamkey", "rtmp://example.com"),
        ("rtsp://me:p@ss/word@example.com:554/cam", "rtsp://example.com:554"),
        ("https://example.com/token/index.m3u8?sig=1", "https://example.com/.../index.m3u8"),
        ("https://example.com/a.mp4?user=me@secret", "https://example.com/a.mp4"),
    ],
)
def test_how_urls_are_named(url, shown):
    assert display_name(url) == shown


@pytest.mark.long
@pytest.mark.parametrize("mode", ["RGB", "RGBA", "L", "I;16"])
def test_a_png_with_an_icc_profile(mode):
    """In a process of its own, since the fault is a crash."""
    profile = ImageCms.ImageCmsProfile(ImageCms.createProfile("sRGB")).tobytes()
    for k in range(12):
        Image.effect_noise((64, 48), 40).convert(mode).save(f"{k:02d}.png", icc_profile=profile)
    done = cli(
        "compare", "%02d.png", "%02d.png", "--transfer", "sdr", "-m", "fast", "--require", "pq_psnr.count>=12"
    )
    assert done.returncode == 0


@pytest.mark.long_after_first
@pytest.mark.parametrize("name", ["b.m2ts", "b.ts", "b.flv", "b.asf", "b.h264"])
def test_a_size_is_only_for_the_input_without_a_header(name):
    Path("a.bin").write_bytes(raw(FRAMES[:3]))
    ffmpeg("-i", x264("b.mp4", FRAMES[:3], 0), "-c", "copy", name)
    if name == "b.h264":  # It may as well begin with a short start code.
        Path(name).write_bytes(Path(x264(name, FRAMES[:3], 0)).read_bytes()[1:])
    assert is_perfect(compare("a.bin", name, size="192x108", pix_fmt="yuv420p10le"))
    assert "check --size" in refusal("a.bin", size="192x100", pix_fmt="yuv420p10le")
