"""A stream that is cut at an open GOP begins with pictures that cannot be decoded."""

from contextlib import closing
from pathlib import Path

import av
import pytest

import hdrqc
from hdrqc.io.source import ReadOptions, Source
from hdrqc.video.options import InputOptions
from tests.support.clips import ffmpeg, ids, scene, write

GOP = "keyint=30:min-keyint=30:open-gop=1:bframes=3:b-adapt=0:scenecut=0:repeat-headers=1"
CODECS = {
    "hevc": ("-c:v", "libx265", "-preset", "ultrafast", "-x265-params", f"log-level=none:{GOP}"),
    "h264": ("-c:v", "libx264", "-x264-params", GOP),
    "mpeg2": ("-c:v", "mpeg2video", "-g", 30, "-bf", 2),
    "mpeg4": ("-c:v", "mpeg4", "-g", 30, "-bf", 2),
}


@pytest.fixture(scope="module")
def whole(tmp_path_factory):
    folder = tmp_path_factory.mktemp("open-gop")
    source = write(folder / "source.mkv", scene(75), 25)

    def encoded(codec):
        if not (path := folder / f"{codec}.mp4").exists():
            ffmpeg("-i", source, "-pix_fmt", "yuv420p", *CODECS[codec], path)
        return path

    return encoded


def packet_count(path):
    with av.open(str(path)) as container:
        return sum(packet.size > 0 for packet in container.demux())


@pytest.mark.long_after_first
@pytest.mark.parametrize("how", [(), ("-avoid_negative_ts", "make_zero")], ids=["negative", "shifted"])
@pytest.mark.parametrize(
    ("codec", "name"),
    [
        *((codec, name) for codec in CODECS for name in ("a.mkv", "a.mp4", "a.nut")),
        *(("hevc", "a.ts"), ("h264", "a.ts"), ("h264", "a.flv"), ("h264", "a.mxf"), ("mpeg2", "a.mxf")),
    ],
)
def test_leading_pictures_are_no_damage(whole, codec, name, how):
    ffmpeg("-ss", 1.5, "-i", whole(codec), "-c", "copy", *how, name)
    inspection = hdrqc.inspect(name)
    assert "decode_error" not in ids(inspection)
    assert inspection.frame_count < packet_count(name)
    with closing(Source(name, InputOptions(), ReadOptions())) as source:
        assert source.count_rest() == (inspection.frame_count, True)


@pytest.mark.parametrize("codec", ["hevc", "h264"])
def test_damage_just_after_the_cut_is_still_damage(whole, codec):
    ffmpeg("-ss", 1.5, "-i", whole(codec), "-c", "copy", "cut.mkv")
    with av.open("cut.mkv") as container:
        first_trailing = bytes(next(one for one in container.demux() if one.pts and not one.is_keyframe))
    data = Path("cut.mkv").read_bytes()
    Path("cut.mkv").write_bytes(data.replace(first_trailing, b"\x7f" * len(first_trailing)))
    assert "decode_error" in ids(hdrqc.inspect("cut.mkv"))
