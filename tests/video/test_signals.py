"""What code values mean: pixel formats, tags, and what is assumed without them."""

from pathlib import Path

import av
import numpy as np
import pytest

import hdrqc
from hdrqc.report import words
from tests.support import oracle
from tests.support.clips import (
    HLG,
    PQ,
    av_frame,
    compare,
    ffmpeg,
    flat,
    found,
    ids,
    is_perfect,
    noisy,
    raw,
    scene,
    write,
    x264,
    x265,
    y4m,
)

FRAMES = scene(3)
EIGHT_BIT = [tuple((plane >> 2).astype(np.uint8) for plane in frame) for frame in FRAMES]
PROPERTIES = ("transfer", "primaries", "matrix", "range", "siting")


def signal(video):
    return " ".join(video[name] for name in PROPERTIES)


def origins(video):
    return [video["origins"][name] for name in PROPERTIES]


def test_8_bits_against_the_same_values_in_10():
    times_four = [tuple(plane.astype(np.uint16) * 4 for plane in frame) for frame in EIGHT_BIT]
    assert is_perfect(compare(write("8.mkv", EIGHT_BIT, pix_fmt="yuv420p"), write("10.mkv", times_four)))


def test_full_against_narrow_range_differs_by_rounding_alone():
    full = [
        (
            np.uint16(np.round((y - 64.0) * 65535 / 876)),
            *(np.uint16(np.round((c - 512.0) * 65535 / 896 + 32768)) for c in chroma),
        )
        for y, *chroma in FRAMES
    ]
    report = compare(
        write("narrow.mkv", FRAMES),
        write("full.mkv", full, pix_fmt="yuv420p16le", tags=PQ | {"color_range": 2}),
    )
    assert report.pooled["pq_psnr"]["min"] == 100
    assert report.pooled["delta_e_itp"]["max"] < 0.02


def test_yuvj_is_full_range():
    Path("j.yuv").write_bytes(raw(EIGHT_BIT))
    assert compare("j.yuv", "j.yuv", size="192x108", pix_fmt="yuvj420p").reference["range"] == "full"
    jpeg = write("j.mov", EIGHT_BIT, codec="mjpeg", pix_fmt="yuvj420p", tags={"color_range": 2})
    assert (compare(jpeg, jpeg).reference["range"], compare(jpeg, jpeg).reference["transfer"]) == (
        "full",
        "sdr",
    )


@pytest.mark.parametrize(("pix_fmt", "bits"), [("yuv444p10le", 10), ("yuv444p12le", 12), ("yuv444p16le", 16)])
def test_the_lowest_bit_counts(pix_fmt, bits):
    ref = (FRAMES[0][0] << (bits - 10),) * 3
    dist = tuple(plane ^ np.random.default_rng(0).integers(0, 2, plane.shape, np.uint16) for plane in ref)
    (frame,) = compare(write("a.mkv", [ref], pix_fmt=pix_fmt), write("b.mkv", [dist], pix_fmt=pix_fmt)).frames
    expected = oracle.fast_metrics(ref, dist, *[{"bit_depth": bits}] * 2)
    assert frame.scores["delta_e_itp"] == pytest.approx(expected["delta_e_itp"], rel=0.01)
    assert frame.scores["pq_psnr"] == pytest.approx(expected["pq_psnr"], abs=0.005)


@pytest.mark.long_after_first
@pytest.mark.parametrize(
    ("base", "others"),
    [
        ("yuv420p10le", "p010le p010be yuv420p10be yuva420p10le"),
        ("yuv420p", "nv12 nv21 yuva420p"),
        ("yuv422p", "uyvy422 yuyv422 nv16"),
        ("yuv422p10le", "y210le p210le"),
        ("yuv444p10le", "xv30le p410le"),
        ("gbrp", "rgb24 bgr24 rgba argb bgr0 gbrap"),
        ("gbrp16le", "rgb48be bgr48le rgba64le gbrp16be"),
        ("gbrp10le", "x2rgb10le"),
        ("gray16le", "gray16be ya16le"),
    ],
)
def test_every_layout_of_the_same_samples(base, others):
    ffmpeg("-i", write("source.mkv", FRAMES), "-pix_fmt", base, "-f", "rawvideo", "base.yuv")
    for other in others.split():
        ffmpeg(
            "-f",
            "rawvideo",
            "-s",
            "192x108",
            "-pix_fmt",
            base,
            "-i",
            "base.yuv",
            "-sws_flags",
            "neighbor+accurate_rnd+full_chroma_inp+full_chroma_int",
            "-pix_fmt",
            other,
            "-f",
            "rawvideo",
            "other.yuv",
        )
        report = compare(
            "base.yuv",
            "other.yuv",
            size="192x108",
            transfer="pq",
            ref={"pix_fmt": base},
            dist={"pix_fmt": other},
        )
        assert is_perfect(report), other


def test_rgb_files_keep_their_channels_in_order():
    rgb = np.random.default_rng(0).integers(0, 65535, (30, 40, 3), np.uint16)
    frame = av.VideoFrame.from_ndarray(rgb, "rgb48le")
    assert hdrqc.score(frame, rgb, bit_depth=16, transfer="pq")["delta_e_itp"] == 0


@pytest.mark.parametrize(
    ("tags", "options"),
    [
        (HLG, {"transfer": "hlg"}),
        (PQ | {"colorspace": 10}, {"matrix": "bt2020c"}),
        (PQ | {"colorspace": 14}, {"matrix": "ictcp"}),
        (PQ | {"color_primaries": 12, "colorspace": 1}, {"primaries": "p3", "matrix": "bt709"}),
    ],
)
def test_tags_decide_the_conversion(tags, options):
    dist = noisy(FRAMES)
    frame = compare(write("a.mkv", FRAMES, tags=tags), write("b.mkv", dist, tags=tags)).frames[0]
    expected = oracle.fast_metrics(FRAMES[0], dist[0], options, options)
    oracle.assert_close(frame.scores, {name: expected[name] for name in frame.scores})


def retag(source, target, *tags):
    ffmpeg("-i", source, "-c", "copy", *tags, target)
    return target


def test_tags_only_in_the_bitstream():
    ffmpeg("-i", x265("a.mp4", FRAMES, "lossless=1:chromaloc=2", tags=HLG), "-c", "copy", "a.ts")
    video = compare("a.ts", "a.ts").reference
    assert (signal(video), origins(video)) == ("hlg bt2020 bt2020nc narrow topleft", ["bitstream"] * 5)


@pytest.mark.parametrize("encode", [x264, x265])
@pytest.mark.parametrize("target", ["b.mkv", "b.mov"])
def test_tags_only_in_the_container(encode, target):
    clip = retag(
        encode("a.mp4", FRAMES, tags={}),
        target,
        "-color_trc",
        "arib-std-b67",
        "-color_primaries",
        "smpte432",
        "-colorspace",
        "bt709",
    )
    report = compare(clip, clip)
    assert (signal(report.reference), origins(report.reference)[:3]) == (
        "hlg p3 bt709 narrow left",
        ["container"] * 3,
    )
    assert ids(report) == set()


def test_the_bitstream_beats_the_container_and_a_flag_beats_both():
    clip = retag(x265("a.mp4", FRAMES), "b.mkv", "-color_trc", "arib-std-b67")
    conflict = found(compare(clip, clip), "signal_conflict")
    assert [conflict.details[key] for key in ("bitstream", "container", "used")] == ["pq", "hlg", "pq"]
    video = compare(clip, clip, transfer="bt709", range="pc").reference
    assert (signal(video), origins(video)[0]) == ("sdr bt2020 bt2020nc full left", "flag")


def test_tags_that_differ_only_in_spelling_do_not_conflict():
    sdr = {"color_trc": 6, "color_primaries": 1, "colorspace": 5}
    clip = retag(x265("a.mp4", FRAMES, tags=sdr), "b.mkv", "-color_trc", "bt709", "-colorspace", "smpte170m")
    assert ids(compare(clip, clip)) == set()


def test_siting_from_the_container():
    clip = retag(write("a.mkv", FRAMES), "b.mkv", "-chroma_sample_location", "topleft")
    video = compare(clip, clip).reference
    assert (video["siting"], video["origins"]["siting"]) == ("topleft", "container")


@pytest.mark.parametrize("name", ["a.mp4", "a.ts"])
def test_broadcast_hlg(name):
    clip = x265(name, scene(40), "atc-sei=18", tags=PQ | {"color_trc": 14})
    report = compare(clip, clip, threads=4)
    assert (report.reference["transfer"], ids(report)) == ("hlg", set())


def test_a_headerless_file_borrows_everything():
    ref = x265(
        "a.mp4",
        FRAMES,
        "lossless=1:chromaloc=2",
        tags={"color_trc": 18, "color_primaries": 12, "colorspace": 1, "color_range": 2},
    )
    Path("b.yuv").write_bytes(raw(FRAMES))
    report = compare(ref, "b.yuv", size="192x108", pix_fmt="yuv420p10le")
    assert (signal(report.distorted), origins(report.distorted)) == (
        "hlg p3 bt709 full topleft",
        ["other input"] * 5,
    )
    assert is_perfect(report)
    assert found(report, "signal_assumed").details["input"] == "distorted"


def test_a_format_that_could_state_its_range_does_not_borrow_it():
    ref = x265("a.mp4", FRAMES, "chromaloc=2", tags=PQ | {"color_range": 2})
    assert signal(compare(ref, y4m("b.y4m", FRAMES)).distorted) == "pq bt2020 bt2020nc narrow topleft"
    assert signal(compare(ref, write("b.mkv", FRAMES, tags={})).distorted) == "pq bt2020 bt2020nc narrow left"
    assert compare(ref, y4m("c.y4m", FRAMES, extra="C420p10 XCOLORRANGE=FULL")).distorted["range"] == "full"


@pytest.mark.parametrize(
    ("make", "expected"),
    [
        (lambda: write("a.mkv", FRAMES, tags={"color_primaries": 9}), "pq bt2020 bt2020nc"),
        (lambda: write("a.mkv", FRAMES, tags={"colorspace": 1}), "sdr bt709 bt709"),
        (lambda: write("a.mkv", EIGHT_BIT, pix_fmt="yuv420p", tags={}), "sdr bt709 bt709"),
        (lambda: x265("a.mp4", FRAMES, "max-cll=1000,400", tags={}), "pq bt2020 bt2020nc"),
    ],
)
def test_a_transfer_that_nobody_states_is_inferred_with_a_warning(make, expected):
    report = compare(y4m("plain.y4m", FRAMES), make())
    assert signal(report.reference) == signal(report.distorted) == f"{expected} narrow left"
    assert found(report, "signal_assumed").severity == "warning"


def test_no_clue_to_the_transfer_is_refused_and_linear_is_never_borrowed():
    plain = y4m("plain.y4m", FRAMES)
    for other in (plain, write("linear.mkv", FRAMES, tags={"color_trc": 8})):
        with pytest.raises(hdrqc.InputError, match=r"plain\.y4m: .*--transfer"):
            compare(plain, other)


@pytest.mark.parametrize(
    ("tags", "pattern"), [({"color_trc": 9}, "log100.*--transfer"), ({"colorspace": 8}, "ycgco.*--matrix")]
)
def test_an_unsupported_tag_is_refused_by_name(tags, pattern):
    clip = write("a.mkv", FRAMES, tags=PQ | tags)
    with pytest.raises(hdrqc.InputError, match=pattern):
        compare(clip, clip)


def test_a_pq_encode_meets_its_hlg_master_in_light():
    master = tuple(np.repeat(np.repeat(p, k, 0), k, 1) for p, k in zip(FRAMES[0], (1, 2, 2), strict=True))
    as_pq = oracle.pq(oracle.light(master, "hlg"))
    scores = hdrqc.score(av_frame(master, "yuv444p10le", HLG), as_pq, dist={"transfer": "pq"})
    assert scores["delta_e_itp"] < 0.005
    assert scores["pq_psnr"] == 100


@pytest.mark.long_after_first
@pytest.mark.parametrize("change", ["size", "transfer", "shape"])
def test_a_change_mid_stream(change):
    frames = scene(30)
    ffmpeg(
        "-i",
        write("late.mkv", frames[15:]),
        "-vf",
        "scale=96:54" if change == "size" else "scale=96:96",
        "-c:v",
        "libx265",
        "-x265-params",
        "log-level=none",
        "b.hevc",
    )
    if change == "transfer":
        x265("b.hevc", frames[15:], tags=HLG)
    Path("both.hevc").write_bytes(
        Path(x265("a.hevc", frames[:15])).read_bytes() + Path("b.hevc").read_bytes()
    )
    report = compare(write("ref.mkv", frames), "both.hevc")
    assert found(report, "signal_changed").details["frame"] == 15
    assert [frame.ref for frame in report.frames] == list(range(15 if change == "shape" else 30))
    assert (
        ids(report, "signal_changed")
        == {"size": {"resized"}, "transfer": set(), "shape": {"frames_unmatched"}}[change]
    )


def test_film_grain_is_reported_and_can_be_left_out():
    frames = noisy([flat(500, width=256, height=144)] * 4, 14)
    clip = write(
        "grain.mp4",
        frames,
        codec="libsvtav1",
        options={"svtav1-params": "film-grain=40:film-grain-denoise=1"},
    )
    ffmpeg("-export_side_data", "film_grain", "-i", clip, "-c:v", "ffv1", "clean.mkv")
    with_grain, without = compare("clean.mkv", clip), compare("clean.mkv", clip, film_grain=False)
    assert [found(report, "film_grain").details["applied"] for report in (with_grain, without)] == [
        True,
        False,
    ]
    assert is_perfect(without)
    assert with_grain.pooled["pq_psnr"]["mean"] < 60


@pytest.mark.long_after_first
@pytest.mark.parametrize(
    ("codec", "options"),
    [
        ("libsvtav1", {"preset": "12"}),
        ("libvpx-vp9", {"deadline": "realtime"}),
        ("libx265", {"x265-params": "log-level=none:range=limited"}),
    ],
)
def test_a_range_without_a_colour_description_can_conflict(codec, options):
    clip = write("a.mkv", EIGHT_BIT, codec=codec, pix_fmt="yuv420p", tags={"color_range": 1}, options=options)
    assert "signal_conflict" not in ids(hdrqc.inspect(clip, transfer="pq"))
    conflict = found(
        hdrqc.inspect(retag(clip, "b.mkv", "-color_range", "pc"), transfer="pq"), "signal_conflict"
    )
    assert [conflict.details[key] for key in ("bitstream", "container", "used")] == [
        "narrow",
        "full",
        "narrow",
    ]


@pytest.mark.parametrize("name", ["a.mp4", "a.ts"])
@pytest.mark.parametrize(("transfer", "origin"), [(14, "alternative transfer"), (18, "bitstream")])
@pytest.mark.parametrize(
    ("codec", "params"),
    [("libx265", "atc-sei=18:log-level=none"), ("libx264", "alternative-transfer=arib-std-b67")],
)
def test_hlg_from_the_alternative_transfer_message_says_so(codec, params, transfer, origin, name):
    write(
        name, FRAMES, codec=codec, tags=PQ | {"color_trc": transfer}, options={f"{codec[3:]}-params": params}
    )
    video = hdrqc.inspect(name).input
    assert (video["transfer"], origins(video)[:2]) == ("hlg", [origin, "bitstream"])
    assert ("alternative-transfer message" in words.signal(video)) == (transfer == 14)


@pytest.mark.parametrize("color_range", [1, 2])
@pytest.mark.parametrize("matrix", [14, 10, 9])
def test_a_packed_frame_keeps_its_samples_whatever_its_matrix(matrix, color_range):
    tags, (y, cb, cr) = PQ | {"colorspace": matrix, "color_range": color_range}, FRAMES[0]
    cb, cr = (np.repeat(plane, 2, axis=0) for plane in (cb, cr))
    y210 = np.stack([y[:, ::2], cb, y[:, 1::2], cr], axis=2).reshape(108, -1) << 6
    packed = av.VideoFrame(192, 108, "y210le")
    np.ndarray(y210.shape, "<u2", memoryview(packed.planes[0]), strides=(packed.planes[0].line_size, 2))[
        :
    ] = y210
    for name, value in tags.items():
        setattr(packed, name, value)
    assert hdrqc.score(av_frame((y, cb, cr), "yuv422p10le", tags), packed, metrics="fast")["delta_e_itp"] == 0
    assert packed.colorspace == matrix
