"""Pairing frames. Each clip is built from known source frames, so the right pairs are known."""

import os
import threading
from fractions import Fraction
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from hdrqc.io import packet_buffer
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
    pairs,
    scene,
    x264,
    x265,
    y4m,
)
from tests.support.clips import write as write_with


def write(path, frames, **how):
    """Losslessly. FFV1 would take most of these tests' time."""
    return write_with(
        path, frames, codec="libx264", options={"qp": "0", "preset": "ultrafast", "g": "12"}, **how
    )


FRAMES = scene(90)
OTHER = scene(90, seed=7)
BLACK = flat(64)
RANDOM_GRADIENTS = [
    (seed, "c0=0x{:06x}:c1=0x{:06x}".format(*np.random.default_rng(seed).integers(1 << 24, size=2)))
    for seed in range(1, 9)
]


@pytest.fixture(params=["lossless", "lossy"])
def encode(request):
    return lambda frames, **how: (
        write("dist.mkv", frames, **how)
        if request.param == "lossless"
        else x264("dist.mp4", frames, 38, **how)
    )


@pytest.fixture
def ref():
    return write("ref.mkv", FRAMES)


def shown(order):
    return [FRAMES[k] for k in order]


def right(order):
    return [(source, index) for index, source in enumerate(order)]


@pytest.mark.long_after_first
@pytest.mark.parametrize("rate", [Fraction(24000, 1001), Fraction(60000, 1001)])
@pytest.mark.parametrize("remux", ["copy.mkv", "copy.ts"])
@pytest.mark.parametrize("align", ["auto", "timestamp"])
def test_a_remux_is_perfect(rate, remux, align):
    ffmpeg("-i", x265("a.mp4", FRAMES, rate=rate), "-c", "copy", remux)
    report = compare("a.mp4", remux, align=align)
    assert is_perfect(report)
    assert (len(report.frames), ids(report)) == (90, set())


def test_a_shifted_start_time_is_perfect(ref):
    report = compare(ref, write("late.mkv", FRAMES, times=[41.3 + k / 30 for k in range(90)]))
    assert is_perfect(report)
    assert (len(report.frames), ids(report)) == (90, set())


@pytest.mark.long_after_first
@pytest.mark.parametrize("missing", [1, 2, 7, 31, 60, 86])
def test_missing_first_frames(ref, encode, missing):
    report = compare(ref, encode(FRAMES[missing:]))
    assert pairs(report) == right(range(missing, 90))
    assert found(report, "offset").details["count"] == missing
    is_over_a_second = missing > 30
    assert ids(report) == {"offset", "frames_unmatched", *["content_missing"] * is_over_a_second}
    assert report.frames[0].time == pytest.approx(missing / 30, abs=1e-3)
    assert report.passed != is_over_a_second


def test_scores_after_an_offset_equal_the_aligned_ones(ref):
    dist = x264("dist.mp4", FRAMES[7:])
    for frame, planes in zip(compare(ref, dist, frames=3).frames, decode(dist), strict=False):
        expected = oracle.fast_metrics(FRAMES[frame.dist + 7], planes, {}, {})
        oracle.assert_close(frame.scores, {name: expected[name] for name in frame.scores})


@pytest.mark.long
@pytest.mark.parametrize("count", [1, 7, 70])
@pytest.mark.parametrize("extra", [OTHER, [BLACK] * 90, [FRAMES[0]] * 90], ids=["other", "black", "held"])
def test_extra_first_frames(ref, encode, extra, count):
    report = compare(ref, encode(extra[:count] + FRAMES))
    assert pairs(report)[-89:] == [(k, k + count) for k in range(1, 90)]
    if extra[0] is not FRAMES[0]:
        assert len(report.frames) == 90
        assert found(report, "offset").details["count"] == -count


@pytest.mark.long_after_first
def test_an_offset_behind_a_black_lead_in(encode):
    frames = [BLACK] * 20 + FRAMES
    report = compare(write("ref.mkv", frames), encode(frames[7:]))
    assert pairs(report) == right(range(7, 110))


@pytest.mark.long
@pytest.mark.parametrize("swap", [False, True])
def test_a_long_offset_and_its_limit(swap):
    frames = scene(700, 96, 54)
    clips = [x264("whole.mp4", frames, 20), x264("late.mp4", frames[600:], 30)][:: -1 if swap else 1]
    assert pairs(compare(*clips)) == [(k + 600, k)[:: -1 if swap else 1] for k in range(100)]
    assert "content_mismatch" in ids(compare(*clips, max_offset=10))


@pytest.mark.long
@pytest.mark.parametrize("speed", [0.15, 0.4])
def test_an_offset_and_a_drop_in_slow_motion(encode, speed):
    frames = scene(150, speed=speed)
    order = [k for k in range(20, 150) if k != 80]
    report = compare(write("ref.mkv", frames), encode([frames[k] for k in order]))
    # Where a frame changes less than the coding noise, a drop can be placed only roughly.
    assert [pair for pair in pairs(report) if not 55 < pair[1] < 65] == [
        p for p in right(order) if not 55 < p[1] < 65
    ]
    assert found(report, "frames_dropped").details["count"] == 1


@pytest.mark.long
@pytest.mark.parametrize("timestamps", ["kept", "renumbered"])
@pytest.mark.parametrize("gone", [[1], [40], [88], [40, 41, 42], list(range(30, 55)), [20, 22, 60]], ids=str)
def test_dropped_frames(ref, encode, gone, timestamps):
    order = [k for k in range(90) if k not in gone]
    report = compare(
        ref, encode(shown(order), times=[k / 30 for k in order] if timestamps == "kept" else None)
    )
    assert pairs(report) == right(order)
    assert found(report, "frames_dropped").details["frames"] == gone
    assert ids(report) == {"frames_dropped"}


@pytest.mark.long
@pytest.mark.parametrize("timestamps", ["kept", "renumbered"])
@pytest.mark.parametrize(("at", "copies"), [(5, 1), (40, 1), (40, 4), (88, 1)])
def test_repeated_frames(ref, encode, at, copies, timestamps):
    order = [*range(at + 1), *[at] * copies, *range(at + 1, 90)]
    kept = [*range(at + 1), *(at + k / (copies + 1) for k in range(1, copies + 1)), *range(at + 1, 90)]
    report = compare(
        ref, encode(shown(order), times=[k / 30 for k in kept] if timestamps == "kept" else None)
    )
    assert pairs(report) == right(order)
    assert found(report, "frames_repeated").details["frames"] == list(range(at + 1, at + 1 + copies))
    assert ids(report) == {"frames_repeated"}


@pytest.mark.long_after_first
def test_foreign_frames_inserted_mid_stream(ref, encode):
    report = compare(ref, encode(FRAMES[:40] + OTHER[:20] + FRAMES[40:]))
    assert pairs(report) == [(k, k if k < 40 else k + 20) for k in range(90)]
    assert found(report, "frames_unmatched").details["frames"] == list(range(40, 60))


@pytest.mark.long_after_first
def test_a_frame_that_the_reference_lacks_is_not_scored(encode):
    order = [k for k in range(90) if k != 40]
    report = compare(write("ref.mkv", shown(order), times=[k / 30 for k in order]), encode(FRAMES))
    assert pairs(report) == list(enumerate(order))
    assert found(report, "frames_unmatched").details["frames"] == [40]


@pytest.mark.long
@pytest.mark.parametrize(("start", "stop"), [(30, 31), (30, 40), (10, 80), (20, 90), (1, 90)])
def test_a_freeze_is_scored_as_damage(ref, encode, start, stop):
    report = compare(ref, encode(FRAMES[:start] + [FRAMES[start - 1]] * (stop - start) + FRAMES[stop:]))
    assert pairs(report) == right(range(90))
    assert found(report, "frames_repeated").details["frames"] == list(range(start, stop))
    assert ids(report) == ({"frames_repeated", "frozen"} if stop - start >= 60 else {"frames_repeated"})
    assert report.frames[stop - 1].scores["pq_psnr"] < report.frames[0].scores["pq_psnr"] - 3


def test_half_the_rate_with_a_slip_of_one_frame(ref, encode):
    kept = [*range(0, 40, 2), *range(39, 89, 2)]
    report = compare(ref, encode([FRAMES[k] for k in kept], rate=15))
    assert pairs(report) == right(kept)
    assert "frames_dropped" not in ids(report)


@pytest.mark.long
def test_an_outage_is_scored_as_damage(ref, encode):
    report = compare(ref, encode(FRAMES[:20] + [BLACK] * 40 + FRAMES[60:]))
    assert pairs(report) == right(range(90))
    assert found(report, "content_mismatch").details["frames"] == list(range(20, 60))


@pytest.mark.long
@pytest.mark.parametrize("sigma", [0, 1, 8])
@pytest.mark.parametrize("picture", [BLACK, FRAMES[0]], ids=["black", "still"])
def test_static_content_gets_no_invented_drops(encode, picture, sigma):
    frames = noisy([picture] * 90, sigma)
    for dist in (frames, noisy([picture] * 90, sigma, seed=9)):
        report = compare(write("ref.mkv", frames), encode(dist))
        assert (pairs(report), ids(report)) == (right(range(90)), set())


def test_timestamps_decide_in_static_content():
    kept = [k for k in range(60) if k != 25]
    report = compare(
        write("ref.mkv", [BLACK] * 60), write("dist.mkv", [BLACK] * 59, times=[k / 30 for k in kept])
    )
    assert pairs(report) == right(kept)


def test_a_brighter_encode_of_a_fade_is_no_offset():
    fade = [((64 + (FRAMES[0][0] - 64.0) * k / 90).astype(np.uint16), *FRAMES[0][1:]) for k in range(90)]
    report = compare(write("ref.mkv", fade), write("dist.mkv", [(y + 8, u, v) for y, u, v in fade]))
    assert pairs(report) == right(range(90))


def sources_of(path, frames):
    """Which source frame each frame of a lossless file is."""
    numbers = {frame[0].tobytes(): k for k, frame in enumerate(frames)}
    return [numbers[frame[0].tobytes()] for frame in decode(path)]


@pytest.mark.long
@pytest.mark.parametrize(
    "convert", [["-vf", "fps=30"], ["-vf", "fps=60"], ["-r", "30", "-fps_mode", "cfr"]], ids=str
)
def test_variable_rate_against_a_constant_rate_copy(convert):
    times = np.cumsum([0, *np.random.default_rng(5).choice([1 / 30, 1 / 30, 0.041, 0.07, 0.025, 0.2], 89)])
    ffmpeg("-i", write("vfr.mkv", FRAMES, times=times), *convert, "-c:v", "ffv1", "cfr.mkv")
    order = sources_of("cfr.mkv", FRAMES)
    report = compare("vfr.mkv", "cfr.mkv")
    assert len(report.frames) >= len(order) - 2
    assert pairs(report) == right(order)[: len(report.frames)]


def test_a_constant_rate_reference_against_its_variable_rate_source():
    order = np.repeat(range(45), [1, 2, 3] * 15)
    times = [np.searchsorted(order, k) / 30 for k in range(45)]
    report = compare(write("cfr.mkv", shown(order)), write("vfr.mkv", FRAMES[:45], times=times))
    assert is_perfect(report)
    assert (len(report.frames), ids(report, "frames_unmatched")) == (45, set())


@pytest.mark.long_after_first
@pytest.mark.parametrize("first", [0, 1])
def test_60_hz_against_every_second_frame(encode, first):
    report = compare(write("ref.mkv", FRAMES, rate=60), encode(FRAMES[first::2], rate=30))
    assert pairs(report) == right(range(first, 90, 2))
    assert ids(report) == ({"offset", "frames_unmatched"} if first else set())


@pytest.mark.long
@pytest.mark.parametrize(
    ("source", "target"), [(60, 24), (60, 25), (30, 60), (24, 60), (25, 24), (24, 25), (50, 60)]
)
def test_rate_conversions(source, target):
    ffmpeg("-i", write("ref.mkv", FRAMES, rate=source), "-vf", f"fps={target}", "-c:v", "ffv1", "dist.mkv")
    report = compare("ref.mkv", "dist.mkv")
    assert pairs(report) == right(sources_of("dist.mkv", FRAMES))
    assert not ids(report) & {"frames_dropped", "frames_repeated"}


@pytest.mark.long_after_first
@pytest.mark.parametrize("rate", [24, 25, 50])
def test_the_same_frames_labelled_with_another_rate(ref, encode, rate):
    assert pairs(compare(ref, encode(FRAMES, rate=rate))) == right(range(90))


@pytest.mark.long_after_first
@pytest.mark.parametrize(
    ("length", "severity"), [(89, "warning"), (60, "warning"), (59, "error"), (1, "error")]
)
def test_an_encode_that_ends_early(ref, length, severity):
    report = compare(ref, write("dist.mkv", FRAMES[:length]))
    unmatched = found(report, "frames_unmatched")
    assert pairs(report) == right(range(length))
    assert (unmatched.details["count"], unmatched.severity, report.passed) == (
        90 - length,
        severity,
        severity != "error",
    )


def test_a_reference_that_ends_early_never_repeats_its_last_frame(ref):
    report = compare(write("short.mkv", FRAMES[:20]), ref)
    assert pairs(report) == right(range(20))
    assert (found(report, "frames_unmatched").details["count"], report.passed) == (70, True)


@pytest.mark.long_after_first
@pytest.mark.parametrize("frames", [FRAMES, [BLACK] * 90], ids=["moving", "black"])
def test_a_bare_stream_is_paired_in_order(frames):
    ffmpeg("-i", x265("a.mp4", frames, "qp=28:vui-timing-info=0", rate=60), "-c", "copy", "bare.hevc")
    report = compare("a.mp4", "bare.hevc")
    assert is_perfect(report)
    assert (pairs(report), ids(report)) == (right(range(90)), set())


@pytest.mark.long_after_first
@pytest.mark.parametrize("align", ["auto", "timestamp", "index"])
def test_unrelated_videos(ref, align):
    report = compare(ref, write("other.mkv", OTHER), align=align)
    assert (pairs(report), ids(report), report.passed) == (right(range(90)), {"content_mismatch"}, False)


def test_shared_black_bars_do_not_make_videos_related():
    clips = [
        [
            tuple(
                np.pad(p, ((n, n), (0, 0)), constant_values=v)
                for p, n, v in zip(f, (24, 12, 12), (64, 512, 512), strict=True)
            )
            for f in frames[:20]
        ]
        for frames in (FRAMES, OTHER)
    ]
    assert "content_mismatch" in ids(compare(write("a.mkv", clips[0]), write("b.mkv", clips[1])))


@pytest.mark.long
def test_a_wrecked_encode_is_still_the_same_video(ref):
    for dist in (x264("starved.mp4", FRAMES, 60), write("noise.mkv", noisy(FRAMES, 60))):
        report = compare(ref, dist)
        assert (pairs(report), ids(report)) == (right(range(90)), set())


@pytest.mark.long
def test_the_modes_that_ignore_pictures(ref):
    order = [k for k in range(3, 90) if k != 40]
    dist = write("dist.mkv", shown(order), times=[k / 30 for k in order])
    assert [frame.ref for frame in compare(ref, dist, align="timestamp").frames] == [k - 3 for k in order]
    assert [frame.ref for frame in compare(ref, dist, align="index").frames] == list(range(86))


def test_timestamps_that_jump_back(ref):
    for name, part in (("a.ts", FRAMES[:45]), ("b.ts", FRAMES[45:])):
        x264(name, part)
    Path("joined.ts").write_bytes(Path("a.ts").read_bytes() + Path("b.ts").read_bytes())
    assert pairs(compare(ref, "joined.ts")) == right(range(90))


@pytest.mark.parametrize("make", [write, x265, y4m], ids=lambda make: make.__name__)
def test_start_times_keep_the_frame_numbers(make):
    clip = make({write: "a.mkv", x265: "a.mp4", y4m: "a.y4m"}[make], FRAMES)
    late = write("late.mkv", (FRAMES if make is not x265 else decode(clip))[44:])
    report = compare(
        clip, late, ref={"start": "1.8"}, dist={"start": 10 / 30}, duration=0.5, transfer="pq", align="index"
    )
    assert pairs(report) == [(54 + k, 10 + k) for k in range(15)]
    assert is_perfect(report)
    assert ids(report) == set()


@pytest.mark.long_after_first
@pytest.mark.parametrize("spooled", [False, True])
@pytest.mark.parametrize("swap", [False, True])
def test_an_offset_between_two_pipes(swap, spooled, monkeypatch):
    if spooled:
        monkeypatch.setattr(packet_buffer, "MEMORY_BYTES", 200_000)
        monkeypatch.setattr(packet_buffer, "_FILE_BYTES", 300_000)
    for name, frames in (("whole", FRAMES), ("late", FRAMES[55:])):
        os.mkfifo(name)
        data = Path(y4m(f"{name}.y4m", frames)).read_bytes()
        threading.Thread(target=Path(name).write_bytes, args=[data], daemon=True).start()
    report = compare(*["whole", "late"][:: -1 if swap else 1], transfer="pq")
    assert is_perfect(report)
    assert pairs(report) == [(k + 55, k)[:: -1 if swap else 1] for k in range(35)]


@pytest.mark.long
@settings(max_examples=40)
@given(
    start=st.integers(0, 20),
    edits=st.dictionaries(st.integers(6, 21), st.sampled_from([0, 2, 3]), max_size=5),
    lossy=st.booleans(),
)
def test_any_mix_of_offset_drops_and_repeats(start, edits, lossy):
    order = [k for k in range(start, 90) for _ in range(edits.get(k // 4, 1) if k % 4 == 0 else 1)]
    dist = x264("dist.mp4", shown(order), 32) if lossy else write("dist.mkv", shown(order))
    assert pairs(compare(write("ref.mkv", FRAMES), dist, metrics="pq_psnr")) == right(order)


@pytest.mark.long
def test_a_long_stall_is_a_freeze_and_costs_no_frame_its_source(encode):
    frames = scene(160)
    report = compare(write("ref.mkv", frames), encode(frames[:20] + [frames[19]] * 60 + frames[20:]))
    assert pairs(report) == right([*range(20), *[19] * 60, *range(20, 160)])
    assert found(report, "frozen").details["seconds"] == pytest.approx(2, abs=0.05)


@pytest.mark.long_after_first
def test_a_freeze_on_the_next_good_frame(ref, encode):
    report = compare(ref, encode(FRAMES[:30] + [FRAMES[38]] * 8 + FRAMES[38:]))
    assert (pairs(report), ids(report)) == (right(range(90)), {"frames_repeated"})


@pytest.mark.long
@pytest.mark.parametrize("crf", [30, 40])
@pytest.mark.parametrize(
    "source",
    [
        "gradients=s=320x180:r=30:d=4:seed=1:c0=navy:c1=orange",
        *(f"gradients=s=320x180:r=30:d=4:seed={seed}:{colours}" for seed, colours in RANDOM_GRADIENTS),
        "color=gray:s=320x180:r=30:d=2,noise=alls=12:allf=t",
    ],
    ids=["smooth", *(f"random{seed}" for seed, _ in RANDOM_GRADIENTS), "grain"],
)
def test_what_an_encoder_smooths_or_lags_is_no_finding(source, crf):
    ffmpeg("-f", "lavfi", "-i", source, "-pix_fmt", "yuv420p10le", "-c:v", "ffv1", "ref.mkv")
    ffmpeg("-i", "ref.mkv", "-c:v", "libx264", "-preset", "veryfast", "-crf", crf, "dist.mp4")
    report = compare("ref.mkv", "dist.mp4", transfer="pq")
    assert all(frame.ref == frame.dist for frame in report.frames)
    assert ids(report, "banding") == set()


@pytest.mark.long
def test_a_small_copy_of_a_slow_pan_gets_no_offset():
    ffmpeg(
        "-i",
        write("ref.mkv", scene(40, 720, 400, speed=1)),
        "-vf",
        "scale=180:100",
        "-c:v",
        "ffv1",
        "small.mkv",
    )
    report = compare("ref.mkv", "small.mkv")
    assert (pairs(report), ids(report)) == (right(range(40)), {"resized"})


@pytest.mark.long
@pytest.mark.parametrize("start", [6, 15, 30, 45])
def test_the_frame_before_a_late_start_is_no_match(real, start):
    ffmpeg(
        "-i",
        real / "lift-pq-hevc.mp4",
        "-vf",
        "scale=320:180,fps=30",
        "-frames:v",
        90,
        "-c:v",
        "ffv1",
        "ref.mkv",
    )
    ffmpeg("-i", "ref.mkv", "-c:v", "libx264", "-crf", 23, "dist.mp4")
    report = compare("ref.mkv", "dist.mp4", ref={"start": start / 30})
    assert pairs(report) == [(k, k) for k in range(start, 90)]
