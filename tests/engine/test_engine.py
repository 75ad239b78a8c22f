"""Pooling, sampling, requirements and the Python API."""

import statistics
import threading
import time

import av
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import hdrqc
from hdrqc.engine.score_table import ScoreTable
from hdrqc.metrics.registry import select
from tests.support import oracle
from tests.support.clips import av_frame, compare, decode, noisy, scene, write, x264, x265

FRAMES = scene(30)


@pytest.fixture
def clips():
    return write("ref.mkv", FRAMES), x264("dist.mp4", FRAMES)


def pooled(name, values, rate=10):
    table = ScoreTable(select(name))
    for k, value in enumerate(values):
        table.append(hdrqc.FrameScores(k, k, round(k / rate, 3), {}, {name: value}))
    return table.pool(name)


@given(
    st.lists(st.floats(1, 99), min_size=2, max_size=80),
    st.sampled_from(["pq_psnr", "delta_e_itp"]),
    st.sampled_from([10, 24, 30]),
)
def test_statistics_against_the_standard_library(values, name, rate):
    worst = min if name == "pq_psnr" else max
    cuts = statistics.quantiles(values, n=100, method="inclusive")
    expected = {
        "count": len(values),
        "mean": statistics.fmean(values),
        "harmonic_mean": statistics.harmonic_mean(values),
        "std": statistics.pstdev(values),
        "min": min(values),
        "max": max(values),
        **{f"p{p}": cuts[p - 1] for p in (1, 5, 50, 95, 99)},
        "worst_second": worst(
            statistics.fmean(values[k : k + rate]) for k in range(max(1, len(values) - rate + 1))
        ),
    }
    if name == "pq_psnr":
        expected["overall"] = -10 * np.log10(statistics.fmean(10 ** (-value / 10) for value in values))
    stats, where = pooled(name, values, rate)
    assert stats == pytest.approx(expected, abs=1e-9)
    assert where.frame.ref == values.index(worst(values))


def test_perfect_frames_add_no_error_to_overall_psnr():
    stats, _ = pooled("pq_psnr", [np.inf] * 9 + [85])
    assert (stats["max"], stats["mean"], stats["overall"]) == pytest.approx((100, 98.5, 95))


def test_gaps_and_zeros():
    assert pooled("delta_e_itp", [0, None, 4])[0]["harmonic_mean"] == 0
    assert pooled("delta_e_itp", [None, None]) == ({"count": 0}, None)
    sparse = [None] * 35
    sparse[0], sparse[20], sparse[33] = 0.9, 0.8, 0.5
    assert pooled("fsim@i", sparse)[0]["worst_second"] == 0.5


def sampled(report):
    return [frame.dist for frame in report.frames if "vifp@pu21" in frame.scores]


@pytest.mark.long_after_first
@pytest.mark.parametrize(
    ("gop", "expected"),
    [
        (1, list(range(0, 100, 10))),
        (4, list(range(0, 100, 12))),
        (25, [0, 25, 50, 75]),
        (95, [0, 40, 80, 95]),
    ],
)
def test_keyframes_are_thinned_and_topped_up(gop, expected):
    frames = scene(100, 64, 48)
    dist = write(
        "dist.mp4", frames, rate=10, codec="libx264", options={"x264-params": f"keyint={gop}:scenecut=0"}
    )
    assert sampled(hdrqc.compare(write("ref.mkv", frames, rate=10), dist)) == expected


@pytest.mark.long
def test_interval_sampling_is_jittered_and_seeded():
    clip = write("a.mkv", scene(200, 64, 48), rate=10)
    first, again, other = (
        sampled(hdrqc.compare(clip, clip, sample="interval", seed=seed)) for seed in (0, 0, 1)
    )
    assert first == again != other
    assert 19 <= len(first) <= 20
    assert len({frame % 10 for frame in first}) > 4


@pytest.mark.parametrize("frames", [1, 3])
def test_a_short_run_still_gets_a_sample(clips, frames):
    assert len(sampled(hdrqc.compare(*clips, sample="interval", frames=frames))) == 1
    assert sampled(hdrqc.compare(*clips, sample="all", frames=frames)) == list(range(frames))


def test_requirements(clips):
    report = compare(*clips, require=["PQ-PSNR >= 20", "delta_e_itp.p95<=0.1", "fsim@i.min>=.5"])
    assert [(one.rule, one.met) for one in report.requirements] == [
        ("pq_psnr.mean>=20", True),
        ("delta_e_itp.p95<=0.1", False),
        ("fsim@i.min>=0.5", True),
    ]
    assert (report.passed, report.settings["sample"]) == (False, "interval")
    assert compare(
        clips[0], clips[0], require="pq_psnr.harmonic_mean>=100,ictcp_msssim>=1,delta_e_itp.max<=0"
    ).passed


def test_a_rule_with_nothing_to_measure_fails():
    flat_ref = [(np.full_like(y, 500), u * 0 + 512, v * 0 + 512) for y, u, v in FRAMES[:2]]
    report = compare(write("a.mkv", flat_ref), write("b.mkv", noisy(flat_ref)), require="vifp@pu21>=0")
    assert (report.requirements[0].value, report.passed) == (None, False)


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"metrics": "pq_pnsr"}, "did you mean pq_psnr"),
        ({"metrics": "fsim"}, "needs a plane"),
        ({"metrics": "fsim@pu12"}, "fsim@pu21"),
        ({"metrics": []}, "no metric"),
        ({"require": "pq_psnr>40"}, "not a rule"),
        ({"require": "pq_psnr>=nan"}, "not a rule"),
        ({"require": "pq_psnr.p96>=4"}, "did you mean p9"),
        ({"require": "delta_e_itp.overall<=4"}, "unknown statistic"),
        ({"transfer": "qp"}, "unknown transfer"),
        ({"frames": 0}, "--frames"),
        ({"hlg_peak": float("nan")}, "--hlg-peak"),
        ({"display_peak": 10, "display_black": 20}, "below"),
        ({"treads": 2}, "did you mean threads"),
        ({"ref": {"metrics": "fast"}}, "unknown option"),
        ({"severity": {"ofset": "error"}}, "did you mean offset"),
    ],
    ids=str,
)
def test_wrong_options_are_refused_before_any_input_is_opened(options, words):
    with pytest.raises(hdrqc.UsageError, match=words):
        hdrqc.compare("missing", "missing", **options)


def test_names_are_keyed_as_asked(clips):
    scores = compare(*clips, metrics="PSNR@PQ-NCL,pq_psnr,msssim@i,ictcp_msssim", frames=1).frames[0].scores
    assert list(scores) == ["psnr@pq_ncl", "pq_psnr", "msssim@i", "ictcp_msssim"]
    assert (scores["psnr@pq_ncl"], scores["msssim@i"]) == (scores["pq_psnr"], scores["ictcp_msssim"])


def test_severities_can_be_changed(clips):
    short = write("short.mkv", FRAMES[:25])
    assert compare(clips[0], short).passed
    assert not compare(clips[0], short, severity={"frames_unmatched": "error"}).passed


@pytest.mark.long
def test_scores_depend_on_neither_threads_nor_company(clips):
    one, many = (hdrqc.compare(*clips, sample="all", metrics="default,pq_psnr_cl", threads=n) for n in (1, 5))
    assert list(one.frames) == list(many.frames)
    for name in one.metrics:
        assert compare(*clips, metrics=name, frames=2).frames[0].scores[name] == one.frames[0].scores[name]


def test_thumbnails_which_are_scored_without_the_pool_get_the_same_scores():
    frames = scene(70, 64, 36)
    thumbnails = write("small.mkv", frames), x264("small.mp4", frames)
    alone, pooled = (compare(*thumbnails, metrics=chosen).frames for chosen in ("fast", "fast,vifp@pu21"))
    assert len(alone) == 70
    assert all(one.scores.items() <= other.scores.items() for one, other in zip(alone, pooled, strict=True))


def test_scores_come_as_they_are_made_and_closing_ends_the_threads(clips):
    before = set(threading.enumerate())
    with hdrqc.iter_scores(*clips, metrics="fast") as comparison:
        first = [next(comparison) for _ in range(3)]
        assert comparison.report().pooled["pq_psnr"]["count"] == 3
    assert first == compare(*clips).frames[:3]
    deadline = time.monotonic() + 10
    while set(threading.enumerate()) - before and time.monotonic() < deadline:
        time.sleep(0.02)
    assert not set(threading.enumerate()) - before


def test_frames_arrays_and_files_get_one_score():
    ref, dist = (x265(f"{qp}.mp4", FRAMES[:8], f"qp={qp}:chromaloc=2") for qp in (10, 30))
    expected = hdrqc.compare(ref, dist, frames=1).frames[0].scores
    with av.open(ref) as a, av.open(dist) as b:
        assert hdrqc.score(next(a.decode()), next(b.decode())) == expected
    assert (
        hdrqc.score(decode(ref)[0], decode(dist)[0], bit_depth=10, transfer="pq", siting="topleft")
        == expected
    )


def test_arrays_of_any_layout():
    rgb = np.random.default_rng(0).uniform(0, 1, (40, 50, 3))
    other = rgb * 0.98
    expected = oracle.fast_metrics(
        *(np.moveaxis(p, -1, 0) for p in (rgb, other)), *[{"bit_depth": None, "matrix": "rgb"}] * 2
    )
    for arrange in (np.asarray, np.asfortranarray, lambda p: p[::-1, ::-1], lambda p: p.astype(">f8")):
        oracle.assert_close(
            hdrqc.score(arrange(rgb), arrange(other), transfer="pq", metrics=list(expected)), expected
        )
    rgb[0, 0] = np.nan, np.inf, -np.inf
    assert np.isfinite(list(hdrqc.score(rgb, other, transfer="linear").values())).all()


def test_scoring_a_frame_leaves_it_as_it_was():
    frame = av_frame(FRAMES[0])
    hdrqc.score(frame, frame)
    assert (frame.pts, frame.time_base or None) == (None, None)


@pytest.mark.parametrize(
    ("picture", "options", "words"),
    [
        (FRAMES[0], {}, "give bit_depth"),
        (FRAMES[0], {"bit_depth": 8}, "8 bits cannot hold"),
        (FRAMES[0][:2], {"bit_depth": 10}, "Y', Cb and Cr planes"),
        ((FRAMES[0][0], *[FRAMES[0][1][:9]] * 2), {"bit_depth": 10}, "does not go with"),
        (np.zeros((50, 50, 3)), {}, "different shapes"),
        ("a.png", {}, "give a PyAV frame"),
    ],
    ids=range(6),
)
def test_arrays_that_make_no_picture(picture, options, words):
    with pytest.raises(hdrqc.InputError, match=words):
        hdrqc.score(av_frame(FRAMES[0]), picture, **options)


def test_every_public_name_exists():
    assert all(getattr(hdrqc, name) for name in hdrqc.__all__)
