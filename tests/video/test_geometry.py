"""Sizes, shapes, rotation and cropping."""

import subprocess

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import hdrqc
from hdrqc.kernels.resample import resize, resize_taps
from tests.support import oracle
from tests.support.clips import (
    compare,
    decode,
    ffmpeg,
    flat,
    found,
    ids,
    is_perfect,
    noisy,
    scene,
    write,
    x264,
    y4m,
)

FRAMES = scene(4)


def filtered(source, graph, target="out.mkv"):
    ffmpeg("-i", source, "-vf", graph, "-c:v", "ffv1", target)
    return target


@pytest.mark.long_after_first
@pytest.mark.parametrize("flip", [[], ["-display_hflip"], ["-display_vflip"]], ids=str)
@pytest.mark.parametrize("angle", [0, 90, 180, 270])
def test_rotation_and_flips_as_ffmpeg_applies_them(angle, flip):
    ffmpeg("-display_rotation", angle, *flip, "-i", x264("plain.mp4", FRAMES), "-c", "copy", "turned.mp4")
    report = compare("turned.mp4", filtered("turned.mp4", "null"))
    assert is_perfect(report)
    assert flip or report.reference["rotation"] == -angle % 360


@pytest.mark.parametrize("angle", [90, 270])
def test_rotated_422_keeps_its_chroma_in_place(angle):
    y, *chroma = FRAMES[0]
    planes = (y, *(np.random.default_rng(0).integers(50, 75, (108, 96), np.uint16) * 8 for _ in chroma))
    ffmpeg(
        "-display_rotation",
        angle,
        "-i",
        x264("a.mp4", [planes], 0, pix_fmt="yuv422p10le"),
        "-c",
        "copy",
        "turned.mp4",
    )
    upright = tuple(
        np.rot90(oracle.upsample(p.astype(float), y.shape), angle // 90).astype(np.uint16) for p in planes
    )
    assert is_perfect(compare("turned.mp4", write("upright.mkv", [upright], pix_fmt="yuv444p10le")))


def test_container_cropping(program):
    edges = [f"pixel-crop-{edge}" for edge in ("left=4", "right=8", "top=2", "bottom=6")]
    flags = [word for edge in edges for word in ("--set", edge)]
    subprocess.run(
        [program("mkvpropedit", "mkvtoolnix"), x264("a.mkv", FRAMES, 0), "--edit", "track:v1", *flags],
        check=True,
    )
    cut = filtered(write("whole.mkv", FRAMES), "crop=180:100:4:2")
    ffmpeg("-i", "a.mkv", "-c", "copy", "a.mov")
    for clip in ("a.mkv", "a.mov"):
        report = compare(clip, cut)
        assert is_perfect(report)
        assert not ids(report) & {"resized", "cropped"}


def plain_resize(plane, shape, offsets=(0.5, 0.5)):
    """Catmull-Rom, widened when shrinking. `offsets` place sample 0 within its cell, down and across."""
    for axis, (length, offset) in enumerate(zip(shape, offsets, strict=True)):
        pitch, sources = plane.shape[axis] / length, np.arange(-9, plane.shape[axis] + 9)
        weights = oracle.catmull_rom(
            (((np.arange(length) + offset) * pitch - offset)[:, None] - sources) / max(pitch, 1)
        )
        weights /= weights.sum(axis=1, keepdims=True)
        plane = np.moveaxis(
            np.tensordot(weights, np.take(plane, sources, axis, mode="clip"), (1, axis)), 0, axis
        )
    return plane


@given(
    sizes=st.tuples(*[st.integers(1, 40)] * 2, *[st.integers(12, 90)] * 2),
    dtype=st.sampled_from([np.uint8, np.uint16, np.float32]),
)
def test_planes_of_any_size_and_type_are_resized_bicubically(sizes, dtype):
    plane = np.random.default_rng(sizes).integers(0, 256, sizes[:2]).astype(dtype)
    taps = [
        resize_taps(new, old, (old / new - 1) / 2, old / new)
        for old, new in zip(sizes[:2], sizes[2:], strict=True)
    ]
    assert resize(plane, *taps) == pytest.approx(plain_resize(plane.astype(float), sizes[2:]), abs=2e-4)


@pytest.mark.parametrize("size", ["96:54", "128:72", "384:216"])
def test_another_size_is_resized_to_the_reference(size):
    ref = write("ref.mkv", FRAMES)
    report = compare(ref, filtered(ref, f"scale={size}"))
    y, *chroma = decode("out.mkv")[0]
    resized = (plain_resize(y, (108, 192)), *(plain_resize(plane, (54, 96), (0.5, 0.25)) for plane in chroma))
    expected = oracle.fast_metrics(FRAMES[0], resized, {}, {})
    oracle.assert_close(report.frames[0].scores, {name: expected[name] for name in report.metrics})
    assert ids(report) == {"resized"}


def test_non_square_pixels():
    ref = filtered(write("plain.mkv", FRAMES), "setsar=1", "ref.mkv")
    assert ids(compare(ref, filtered(ref, "scale=144:108,setsar=4/3"))) == {"resized"}
    assert ids(compare(ref, filtered(ref, "setsar=4/3"))) == {"aspect_differs"}


@pytest.mark.long_after_first
@pytest.mark.parametrize("swap", [False, True])
@pytest.mark.parametrize(
    "bars", ["192:144:0:18", "192:144:0:10", "256:108:32:0", "192:112:0:2", "240:160:20:30"]
)
def test_black_bars_are_cut_off(bars, swap):
    active = write("active.mkv", [flat(64)] * 5 + FRAMES)
    report = compare(*[filtered(active, f"pad={bars}"), active][:: -1 if swap else 1])
    x, y = map(int, bars.split(":")[2:])
    assert is_perfect(report)
    assert found(report, "cropped").details["crop"] == {"width": 192, "height": 108, "x": x, "y": y}


def test_bars_that_are_coded_or_only_partly_cut():
    active = write("active.mkv", FRAMES)
    master = x264("master.mp4", decode(filtered(active, "pad=192:160:0:26")), 36)
    assert found(compare(master, active), "cropped").details["crop"]["y"] == 26
    assert found(compare(master, filtered(active, "pad=192:120:0:2")), "cropped").details["crop"]["y"] == 24
    assert ids(compare(master, filtered(active, "scale=96:54"))) == {"cropped", "resized"}


@pytest.mark.parametrize("graph", ["crop=192:80:0:14", "scale=144:108,setsar=1", "crop=192:106:0:0"])
def test_another_shape_is_never_stretched(graph):
    ref = write("ref.mkv", FRAMES)
    with pytest.raises(hdrqc.InputError, match=r"out\.mkv: .*--ref-crop W:H:X:Y"):
        compare(ref, filtered(ref, graph))


def test_a_crop_by_hand():
    ref = write("ref.mkv", FRAMES)
    assert is_perfect(compare(ref, filtered(ref, "crop=100:80:20:14"), ref={"crop": "100:80:20:14"}))
    with pytest.raises(hdrqc.InputError, match="reaches outside its 192x108"):
        compare(ref, ref, crop="100:80:100:0")


def test_a_crop_at_odd_positions_keeps_chroma_in_place():
    (ref,) = noisy(FRAMES[:1], 40)
    whole = [oracle.upsample(plane.astype(float), (108, 192))[5:, 3:] for plane in ref]
    scores = hdrqc.score(ref, whole, bit_depth=10, transfer="pq", ref={"crop": "189:103:3:5"})
    assert scores["delta_e_itp"] < 0.005


@pytest.mark.parametrize("size", [(321, 193), (176, 144), (16, 16), (2, 2), (1, 1), (300, 3)])
def test_odd_and_tiny_sizes(size):
    ref, dist = (noisy([flat(500, width=size[0], height=size[1])], 30, seed) for seed in (1, 2))
    report = hdrqc.compare(y4m("a.y4m", ref), y4m("b.y4m", dist), transfer="pq")
    expected = oracle.fast_metrics(ref[0], dist[0], {}, {})
    oracle.assert_close(
        report.frames[0].scores, {name: expected[name] for name in expected.keys() & report.metrics}
    )
    undefined = {finding.details["metric"] for finding in report.findings if finding.id == "score_undefined"}
    assert undefined == report.metrics.keys() - report.frames[0].scores.keys()
    assert any(finding.id == "scales_reduced" for finding in report.findings) == (11 <= min(size) < 176)


@pytest.mark.parametrize(
    ("graph", "finding"),
    [("format=gray10le", set()), ("format=yuva444p10le", set()), ("setfield=tff", {"interlaced"})],
)
def test_grey_alpha_and_interlaced(graph, finding):
    clip = filtered(write("ref.mkv", FRAMES), graph)
    report = compare(clip, clip)
    assert is_perfect(report)
    assert ids(report) == finding


@pytest.mark.long
@pytest.mark.parametrize("levels", [(4096, 4096), (30000, 31000), (4096, 60160), (0, 65535)])
@pytest.mark.parametrize("size", [(192, 180), (1280, 720)])
def test_flat_against_flat_is_finite_or_undefined(levels, size):
    ref, dist = (flat(level, 32768, 32768, *size) for level in levels)
    report = hdrqc.compare(
        *(write(f"{k}.mkv", [p], pix_fmt="yuv420p16le") for k, p in enumerate((ref, dist)))
    )
    scores = report.frames[0].scores
    expected = oracle.fast_metrics(ref, dist, *[{"bit_depth": 16}] * 2)
    oracle.assert_close(scores, {name: expected[name] for name in expected.keys() & report.metrics})
    assert scores.get("vifp@pu21") == (1 if levels[0] == levels[1] else None)
    findings = set() if levels[0] == levels[1] else {"score_undefined"}
    # cvvdp sees no contrast between black and white fields, and that must be said.
    findings |= {"metric_flattered"} if expected["delta_e_itp"] > 100 else set()
    assert ids(report, "implausible_light") == findings
