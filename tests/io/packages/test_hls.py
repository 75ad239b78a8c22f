"""HLS: what FFmpeg packages is read whole, and playlists are read as RFC 8216 says."""

import json
import os
import re
import shutil
import subprocess
from contextlib import closing
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import hdrqc
from hdrqc.io.packages import hls
from hdrqc.io.packages.fetch import Document
from hdrqc.io.packages.model import PackageError, Resource
from hdrqc.io.source import ReadOptions, Source
from hdrqc.video.options import InputOptions
from tests.support.clips import (
    SECRET,
    cause,
    compare,
    ffmpeg,
    found,
    ids,
    is_perfect,
    pairs,
    scene,
    write,
    x265,
)
from tests.support.origin import Origin, certificate

FRAMES = scene(75)
LOSSLESS = "-c:v", "libx264", "-preset", "ultrafast", "-g", 25, "-qp", 0
VOD = "-hls_time", 1, "-hls_playlist_type", "vod"


@pytest.fixture(scope="module")
def made(tmp_path_factory):
    folder = tmp_path_factory.mktemp("hls")
    ffmpeg("-i", write(folder / "ref.mkv", FRAMES, 25), *LOSSLESS, folder / "whole.mp4")
    ffmpeg("-i", folder / "whole.mp4", "-c", "copy", *VOD, folder / "a.m3u8")
    return folder


@pytest.fixture(autouse=True)
def _package(made, _in_own_folder):
    """a.m3u8 lists a0.ts to a2.ts, a second each of ref.mkv, without loss."""
    shutil.copytree(made, ".", dirs_exist_ok=True)


def playlist(*lines):
    """A line that is no tag gets an EXTINF of one second."""
    body = [line if line.startswith("#") else f"#EXTINF:1,\n{line}" for line in lines]
    return "\n".join(["#EXTM3U", "#EXT-X-TARGETDURATION:1", *body, "#EXT-X-ENDLIST", ""])


def assert_whole(where, findings=(), **options):
    report = compare("ref.mkv", where, **options)
    assert (is_perfect(report), pairs(report), ids(report)) == (
        True,
        [(k, k) for k in range(75)],
        {*findings},
    )
    assert [frame.time for frame in report.frames] == pytest.approx([k / 25 for k in range(75)])
    assert SECRET not in str(report.to_dict())
    return report


@pytest.mark.parametrize(
    "packaging",
    [
        "",
        "-hls_segment_type fmp4",
        "-hls_flags single_file",
        "-hls_segment_type fmp4 -hls_flags single_file",
        "-hls_segment_filename no-suffix-%d",
        "-hls_enc 1 -hls_enc_key 0123456789abcdef -hls_enc_key_url k.key",
        "-hls_flags split_by_time -hls_time 0.7",
        "-output_ts_offset 95441",  # The 33 bits wrap within the second segment.
    ],
)
def test_what_ffmpeg_packages(origin, packaging):
    ffmpeg("-i", "whole.mp4", "-c", "copy", *VOD, *packaging.split(), "b.m3u8")
    Path("k.key").write_bytes(b"0123456789abcdef")
    assert assert_whole("b.m3u8").distorted["format"] == "hls"
    origin.honours_ranges = "fmp4" in packaging
    assert_whole(f"{origin.url}/b.m3u8?token={SECRET}")


def test_keys_rotate_and_the_sequence_number_is_the_default_iv(program):
    lines = ["#EXT-X-MEDIA-SEQUENCE:258"]
    for k, key in enumerate((b"a" * 16, b"b" * 16)):
        Path(f"{k}.key").write_bytes(key)
        secrets = "-K", key.hex(), "-iv", f"{258 + k:032x}"
        command = [
            program("openssl", "openssl"),
            "aes-128-cbc",
            *secrets,
            "-in",
            f"a{k}.ts",
            "-out",
            f"e{k}.ts",
        ]
        subprocess.run(command, check=True)
        lines += [f'#EXT-X-KEY:METHOD=AES-128,URI="{k}.key"', f"e{k}.ts"]
    Path("b.m3u8").write_text(playlist(*lines, "#EXT-X-KEY:METHOD=NONE", "a2.ts"))
    assert_whole("b.m3u8")
    Path("1.key").write_bytes(b"c" * 16)
    assert re.search(r"segment e1.ts .*key is wrong", found(hdrqc.inspect("b.m3u8"), "decode_error").message)


def test_an_advert_with_another_pid_codec_and_clock():
    x265("advert.mp4", FRAMES[25:50], "lossless=1", rate=25)
    ffmpeg("-i", "advert.mp4", "-c", "copy", "-mpegts_start_pid", 999, "-output_ts_offset", 500, "advert.ts")
    for tag in ("#EXT-X-DISCONTINUITY", "# Some splicers leave the tag out."):
        Path("b.m3u8").write_text(playlist("a0.ts", tag, "advert.ts", tag, "a2.ts"))
        assert_whole("b.m3u8")
    with closing(Source("b.m3u8", InputOptions(start=1.5), ReadOptions())) as source:
        previewed = [one.picture.planes[0] for one in source.preview(source.first.seek_point)]
        assert np.array_equal(previewed, [frame[0] for frame in FRAMES[25:]])


def test_a_new_init_section_and_size():
    small = scene(50, 96, 54)
    for name, source in (("big", "ref.mkv"), ("small", write("small.mkv", small, 25))):
        fmp4 = "-hls_segment_type", "fmp4", "-hls_fmp4_init_filename", f"{name}.mp4"
        ffmpeg("-i", source, *LOSSLESS, *VOD, *fmp4, f"{name}.m3u8")
    maps = [f'#EXT-X-MAP:URI="{name}.mp4"' for name in ("big", "small")]
    Path("b.m3u8").write_text(playlist(maps[0], "big0.m4s", maps[1], "small0.m4s", "small1.m4s"))
    inspection = hdrqc.inspect("b.m3u8")
    assert found(inspection, "signal_changed").details["changes"] == {"size": ["192x108", "96x54"]}
    with closing(Source("b.m3u8", InputOptions(), ReadOptions(2))) as source:
        for expected in FRAMES[:25] + small:
            assert np.array_equal(next(source).picture.planes[0], expected[0])


@pytest.mark.parametrize(
    ("served", "words"),
    [
        (404, "the server answered 404"),
        (b"", "it is empty"),
        (b"<html>Sorry</html>", "it is not MPEG-TS"),
        ((200, b"G", {"Content-Length": 999, "Connection": "close"}), "hung up"),
    ],
)
def test_a_segment_that_cannot_be_had_is_named_and_leaves_its_hole(origin, served, words):
    origin.files["a1.ts"] = served
    report = compare("ref.mkv", f"{origin.url}/a.m3u8")
    assert pairs(report) == [(k, k - 25 * (k >= 50)) for k in (*range(25), *range(50, 75))]
    assert re.search(f"segment a1.ts cannot be read .*{words}", found(report, "decode_error").message)
    assert not report.passed


def test_a_gap_is_not_fetched_and_a_segment_cut_short_is_damage(origin):
    origin.files["b.m3u8"] = playlist("a0.ts", "#EXT-X-GAP", "a1.ts", "a2.ts")
    origin.files["a2.ts"] = Path("a2.ts").read_bytes()[:-1000]
    message = found(hdrqc.inspect(f"{origin.url}/b.m3u8"), "decode_error").message
    assert re.search("a1.ts .*marks it as a gap.*a2.ts .*middle of a transport packet", message)
    assert "a1.ts" not in origin.asked


def test_redirects_cookies_passwords_and_a_second_try(origin):
    tries = iter([503, Path("a1.ts").read_bytes()])

    def guarded(name):
        def answer(request):
            is_known = (
                request.headers["Cookie"] == "s=1" and request.headers["Authorization"] == "Basic dTpwQHNz"
            )
            return (next(tries) if name == "a1.ts" else Path(name).read_bytes()) if is_known else 403

        return answer

    origin.files |= {f"edge/{name}": guarded(name) for name in ("a.m3u8", "a0.ts", "a1.ts", "a2.ts")}
    origin.files["watch"] = 302, b"", {"Location": "/edge/a.m3u8", "Set-Cookie": "s=1; Path=/"}
    origin.files["watch.m3u8"] = origin.files["watch"]
    assert_whole(origin.url.replace("//", "//u:p%40ss@") + "/watch.m3u8")


def test_a_playlist_is_known_by_its_content_and_saved_as_people_save_it(origin):
    text = (
        Path("a.m3u8")
        .read_text()
        .replace("TARGETDURATION:1", "TARGETDURATION:1.5")
        .replace("a1.ts", "é #1%20.ts")
    )
    text = text.replace("#EXTINF", "#EXT-X-PROGRAM-DATE-TIME:yesterday\n\n#EXTINF")
    shutil.copy("a1.ts", "é #1%20.ts")
    Path("list.txt").write_text(text, "utf-8-sig", newline="\r\n")
    assert_whole("list.txt")
    origin.files["channel"] = Path("a.m3u8").read_text()
    assert_whole(f"{origin.url}/channel")
    origin.files["plain.m3u8"] = Path("a0.ts").read_bytes()
    assert hdrqc.inspect(f"{origin.url}/plain.m3u8").frame_count == 25


def master(*variants):
    return "#EXTM3U\n" + "".join(f"#EXT-X-STREAM-INF:BANDWIDTH=1,{about}\n{uri}\n" for about, uri in variants)


def test_only_the_hdr_variant_is_fetched(origin):
    origin.files["m.m3u8"] = master(
        ("RESOLUTION=3840x2160,VIDEO-RANGE=SDR", "sdr.m3u8"),
        ('RESOLUTION=3840x2160,VIDEO-RANGE=PQ,CODECS="dvh1.05.06"', "dolby.m3u8"),
        ("RESOLUTION=192x108,VIDEO-RANGE=PQ", "a.m3u8"),
        ("RESOLUTION=96x54,VIDEO-RANGE=PQ", "small.m3u8"),
        ('CODECS="mp4a.40.2"', "sound.m3u8"),
    )
    report = assert_whole(f"{origin.url}/m.m3u8", ["stream_chosen"])
    assert origin.asked == ["m.m3u8", "a.m3u8", "a0.ts", "a1.ts", "a2.ts"]
    assert "Of the 4 rungs" in found(report, "stream_chosen").message
    assert "404" in cause(f"{origin.url}/m.m3u8", stream="v:3")


@pytest.mark.parametrize("layout", ["v:0,a:0 v:1,a:1", "a:0,agroup:g a:1,agroup:g v:0,agroup:g v:1,agroup:g"])
def test_variants_have_the_numbers_that_ffprobe_gives_them(program, layout):
    inputs = "-i", "whole.mp4", "-f", "lavfi", "-i", "sine=d=3", *("-map", "0:v", "-map", "1:a") * 2
    ffmpeg(*inputs, "-c:v", "copy", *VOD, "-master_pl_name", "m.m3u8", "-var_stream_map", layout, "v%v.m3u8")
    command = [
        program("ffprobe", "ffmpeg"),
        *["-v", "quiet", "-of", "json", "-show_streams", "-select_streams", "v", "m.m3u8"],
    ]
    numbers = [one["index"] for one in json.loads(subprocess.check_output(command))["streams"]]
    assert len(numbers) == 2
    assert [assert_whole("m.m3u8", dist={"stream": k}).distorted["stream"] for k in numbers] == numbers


@pytest.mark.parametrize(
    ("key", "words"),
    [
        ('SAMPLE-AES,URI="skd://a",KEYFORMAT="com.apple.streamingkeydelivery"', "FairPlay DRM"),
        (
            'SAMPLE-AES-CTR,URI="data:,a",KEYFORMAT="urn:uuid:edef8ba9-79d6-4ace-a3c8-27dcd51d21ed"',
            "Widevine DRM",
        ),
        ('SAMPLE-AES,URI="data:,a",KEYFORMAT="com.microsoft.playready"', "PlayReady DRM"),
        ('SAMPLE-AES,URI="k.key"', "SAMPLE-AES encryption"),
    ],
)
def test_drm_is_refused_by_name(key, words):
    Path("b.m3u8").write_text(playlist(f"#EXT-X-KEY:METHOD={key}", "a0.ts"))
    assert words in cause("b.m3u8")


@pytest.mark.parametrize("scheme", ["file://", "FILE:", "crypto+file:", "concat:", "subfile:"])
def test_a_remote_playlist_reaches_no_local_file(origin, scheme):
    segment, listed = (f"{scheme}{Path(name).absolute()}" for name in ("a0.ts", "a.m3u8"))
    origin.files |= {
        "segment.m3u8": playlist(segment),
        "variant.m3u8": master(("RESOLUTION=1x1", listed)),
        "init.m3u8": playlist(f'#EXT-X-MAP:URI="{segment}"', "a1.ts"),
        "key.m3u8": playlist(f'#EXT-X-KEY:METHOD=AES-128,URI="{segment}"', "a1.ts"),
        "redirect.m3u8": (302, b"", {"Location": listed}),
        "nested.m3u8": playlist("segment.m3u8"),
        "script": f"ffconcat version 1.0\nfile '{segment}'\n",
        "concat.m3u8": playlist("script"),
    }
    for name in ("segment", "variant", "init", "key", "redirect"):
        assert "web address" in cause(f"{origin.url}/{name}.m3u8"), name
    for name in ("nested", "concat"):
        assert "not MPEG-TS" in cause(f"{origin.url}/{name}.m3u8"), name


def test_a_local_playlist_reaches_no_server_and_no_device(origin):
    Path("b.m3u8").write_text(playlist(f"{origin.url}/a0.ts"))
    assert ("only files" in cause("b.m3u8"), origin.asked) == (True, [])
    os.mkfifo("fifo")
    Path("b.m3u8").write_text(playlist("fifo"))
    assert "not a file" in cause("b.m3u8")


@pytest.mark.parametrize("name", ["a.m3u8", "a0.ts"])
def test_tls_is_verified_before_anything_is_sent(name):
    own, other = certificate("own", "127.0.0.1"), certificate("other", "other.example")
    for tls, options in ((own, {}), (own, {"ca_file": other[0]}), (other, {"ca_file": other[0]})):
        with Origin(tls) as origin:
            refusal = cause(f"{origin.url}/{name}?token={SECRET}", **options)
            assert ("ca_file" in refusal, "tls_verify" in refusal, origin.asked) == (True, True, [])
    for tls, options in ((own, {"ca_file": own[0]}), (other, {"tls_verify": False})):
        with Origin(tls) as origin:
            assert hdrqc.inspect(f"{origin.url}/{name}", frames=3, **options).frame_count == 3


def test_a_redirect_to_tls_is_verified_too(origin):
    with Origin(certificate("own", "127.0.0.1")) as secure:
        for name in ("a.m3u8", "a0.ts"):
            origin.files[name] = 302, b"", {"Location": f"{secure.url}/{name}"}
            assert cause(f"{origin.url}/{name}")
        assert secure.asked == []


def segments_of(*lines):
    return hls.playlist_of(Document(playlist(*lines).encode(), "http://a/b/c.m3u8?q", 0)).segments


def test_a_byte_range_without_an_offset_follows_the_last():
    ranges = ("#EXT-X-BYTERANGE:10@5", "x", "#EXT-X-BYTERANGE:20", "x", "../y")
    expected = [Resource("http://a/b/x", 5, 10), Resource("http://a/b/x", 15, 20), Resource("http://a/y")]
    assert [one.resource for one in segments_of(*ranges)] == expected


def test_an_init_section_has_the_key_that_was_in_force_at_its_tag():
    key = '#EXT-X-KEY:METHOD=AES-128,URI="k",IV=0X1f'
    clear, secret = segments_of('#EXT-X-MAP:URI="i"', key, "x", '#EXT-X-MAP:URI="j",BYTERANGE="9@1"', "y")
    assert (clear.init.cipher, clear.cipher.iv) == (None, bytes(15) + b"\x1f")
    assert secret.init == (Resource("http://a/b/j", 1, 9), secret.cipher)


TAGS = "EXTINF EXT-X-KEY EXT-X-MAP EXT-X-BYTERANGE EXT-X-MEDIA-SEQUENCE EXT-X-TARGETDURATION"
TAGS += " EXT-X-STREAM-INF EXT-X-MEDIA"
VALUES = [
    "",
    "-1",
    "nan",
    "1e999",
    "9" * 30,
    "1@",
    "METHOD=AES-128",
    'URI="//["',
    "BANDWIDTH=inf",
    "IV=",
    "CODECS=,",
    "=",
]
LINES = st.sampled_from(
    [f"#{tag}:{value}" for tag in TAGS.split() for value in VALUES] + ["x", "//[", "#EXTINF:1,"] * 9
)


@given(st.lists(LINES, max_size=8))
def test_any_playlist_is_read_or_refused_in_our_own_words(lines):
    document = Document("\n".join(["#EXTM3U", *lines]).encode(), "http://a/b.m3u8", 0)
    try:
        assert hls.variants_of(document) or 0 < hls.playlist_of(document).target_duration < float("inf")
    except PackageError as error:
        refusal = str(error)
        assert "http" not in refusal


def test_a_rung_is_chosen_by_its_size_and_a_repeated_segment_is_damage(origin):
    origin.files["m.m3u8"] = master(*(("RESOLUTION=9x9", name) for name in ("page.m3u8", "a.m3u8")))
    origin.files["page.m3u8"] = "<html>Sorry</html>"
    assert_whole(f"{origin.url}/m.m3u8", dist={"stream": "9x9-2"})
    assert "media playlist is no playlist" in cause(f"{origin.url}/m.m3u8", stream="9x9")
    Path("b.m3u8").write_text(playlist("a0.ts", "a1.ts", "a1.ts"))
    assert "repeats the segment before it" in found(hdrqc.inspect("b.m3u8"), "decode_error").message
