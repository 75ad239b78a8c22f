"""ColorVideoVDP against its authors' package, and against the float64 version."""

import json
from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import hdrqc
from hdrqc.engine.cadence import Cadence
from hdrqc.metrics.display import Display
from hdrqc.metrics.vision import cvvdp, jod
from tests.support import cvvdp_oracle, oracle
from tests.support.clips import HLG, PQ, compare, flat, noisy, scene, write
from tests.support.cvvdp_cases import CASES, OF_THE_AUTHORS, Case
from tests.support.steps import frame, plan_of, results_of, steps_of

CLOSE = 0.001
"""In JOD. The promise is 0.005."""


def scored(ref, dist, rate=30, stated=None, **options):
    """Each frame's JOD, through the pipeline."""
    steps = [
        step._replace(distorted=replace(step.distorted, time=k / rate), rate=stated or rate)
        for k, step in enumerate(steps_of(dist, ref))
    ]
    plan = plan_of(metrics="cvvdp", sample="all", checks=False, **options)
    return [one.scores.scores["cvvdp"] for one in results_of(steps, plan)]


def in_float64(ref, dist, rate=30, **display):
    return cvvdp_oracle.frame_jods(
        *([oracle.light(one) for one in clip] for clip in (ref, dist)), rate, **display
    )


@pytest.mark.parametrize("name", CASES)
def test_the_authors_values_on_made_up_clips(name):
    case = CASES[name]
    tags = HLG if case.transfer == "hlg" else PQ
    files = [write(f"{k}.mkv", clip, case.rate, tags=tags) for k, clip in enumerate(case.clips())]
    report = compare(
        *files, metrics="cvvdp", sample="all", align="index", ppd=case.ppd, display_peak=case.peak
    )
    assert report.pooled["cvvdp"]["mean"] == pytest.approx(OF_THE_AUTHORS[name], abs=CLOSE)
    expected = cvvdp_oracle.frame_jods(*case.lights(), case.rate, case.ppd or 75.4024, case.peak or 1500)
    assert cvvdp_oracle.pooled(expected) == pytest.approx(OF_THE_AUTHORS[name], abs=2e-4)
    assert [one.scores["cvvdp"] for one in report.frames] == pytest.approx(expected, abs=CLOSE)


@pytest.mark.long
def test_the_authors_values_on_real_clips_whatever_the_threads(shared):
    for case in json.loads((shared / "reference/cvvdp.json").read_text()):
        files = [shared / "media" / case[role] for role in ("reference", "distorted")]
        options = {"frames": case["frames"], "ppd": case.get("ppd"), "display_peak": case.get("peak")}
        one, three = (compare(*files, metrics="cvvdp", sample="all", threads=n, **options) for n in (1, 3))
        assert one.verdict["jod"] == three.verdict["jod"] == pytest.approx(case["jod"], abs=CLOSE)


@settings(max_examples=40)
@given(
    width=st.integers(1, 140),
    height=st.integers(1, 60),
    frames=st.integers(1, 5),
    rate=st.sampled_from([23.976, 24, 25, 30, 50, 59.94, 100, 120]),
    ppd=st.sampled_from([5, 30, 75.4024, 300]),
    level=st.sampled_from([-400, 0, 400]),
)
def test_any_size_and_rate_agrees_with_float64(width, height, frames, rate, ppd, level):
    big = Case(140, 60, frames, level=level).clips()
    chroma = slice((height + 1) // 2), slice((width + 1) // 2)
    ref, dist = ([(y[:height, :width], u[chroma], v[chroma]) for y, u, v in clip] for clip in big)
    assert scored(ref, dist, rate, ppd=ppd) == pytest.approx(in_float64(ref, dist, rate, ppd=ppd), abs=0.005)


@pytest.mark.parametrize("code", range(70, 941, 58))
def test_heavy_damage_at_one_level_agrees_with_float64(code):
    """The light of PQ is a polynomial here, whose errors do not average out on a flat picture."""
    ref = [flat(code, width=64, height=32)] * 3
    dist = noisy(ref, 25)
    assert scored(ref, dist) == pytest.approx(in_float64(ref, dist), abs=0.005)


def test_black_against_white_and_identical_pictures():
    black, white = [flat(64, width=48, height=32)] * 2, [flat(940, width=48, height=32)] * 2
    for ref, dist in ((black, white), (white, black), (black[:1] + white, white[:1] + black)):
        assert scored(ref, dist) == pytest.approx(in_float64(ref, dist), rel=1e-3)
    assert scored(scene(4), scene(4)) == [10] * 4


def test_a_black_level_and_another_peak():
    ref, dist = CASES["dark"].clips()
    lifted = [[oracle.light(one, display_black=0.3) for one in clip] for clip in (ref, dist)]
    assert scored(ref, dist, display_black=0.3) == pytest.approx(cvvdp_oracle.frame_jods(*lifted), abs=CLOSE)
    ref, dist = CASES["bright and clipped"].clips()
    for peak in (1, 100, 10_000):
        assert scored(ref, dist, display_peak=peak) == pytest.approx(
            in_float64(ref, dist, peak=peak), abs=CLOSE
        )


def test_a_lone_pair_is_a_still_in_every_door():
    ref, dist = CASES["still"].clips()
    expected = pytest.approx(OF_THE_AUTHORS["still"], abs=CLOSE)
    assert hdrqc.score(ref[0], dist[0], metrics="cvvdp", bit_depth=10, transfer="pq")["cvvdp"] == expected
    files = write("ref.mkv", ref * 3), write("dist.mkv", dist * 3)
    assert compare(*files, metrics="cvvdp,vmaf", frames=1).verdict["jod"] == expected
    assert compare(*files, metrics="cvvdp", frames=2).verdict["jod"] < OF_THE_AUTHORS["still"] - 0.02


def test_a_smaller_encode_is_scored_at_the_references_size():
    ref, small = scene(6), [tuple(plane[::2, ::2].copy() for plane in one) for one in scene(6)]
    pairs = [hdrqc.Pair(frame(a), frame(b), Display(), frozenset()) for a, b in zip(ref, small, strict=True)]
    assert scored(ref, small) == pytest.approx(
        in_float64(ref, [one.distorted.picture.planes for one in pairs]), abs=CLOSE
    )


def test_the_filter_starts_anew_where_the_size_changes():
    (ref, dist), (small_ref, small_dist) = Case(96, 54, 4).clips(), Case(64, 36, 4).clips()
    assert scored(ref + small_ref, dist + small_dist) == scored(ref, dist) + scored(small_ref, small_dist)


@pytest.mark.parametrize("stated", [27.03, 60, 1000])
def test_the_filter_follows_the_timestamps_where_the_stated_rate_is_wrong(stated):
    ref, dist = CASES["near"].clips()
    assert scored(ref, dist, 30, stated) == pytest.approx(in_float64(ref, dist, 30), abs=CLOSE)


@pytest.mark.parametrize(
    ("gaps", "stated", "rate"),
    [
        ([0.008, 0.009, 0.008], 119.88, 119.88),
        ([0.033] * 7 + [0.5], 30, 30),
        ([0.05, 0.0333], 29.97, 24),
        ([0.0555], 60, 18),
    ],
    ids=["rounded", "drops", "pulldown", "unusual"],
)
def test_the_cadence(gaps, stated, rate):
    cadence = Cadence()
    assert {*[cadence.rate(time, stated) for time in np.cumsum(gaps * 40)][20:]} == {rate}


def test_rounded_or_absurd_rates_add_no_taps():
    assert [cvvdp.frames_before(rate) for rate in (1, 24, 24.003, 25, 60, 120, 90_000)] == [
        2,
        6,
        6,
        8,
        16,
        30,
        60,
    ]


@given(st.floats(-5, 10))
def test_the_scale_and_its_inverse(score):
    assert jod.squared_q(score) == pytest.approx(cvvdp_oracle.to_q(score) ** 2)
    assert jod.of_squared_q(jod.squared_q(score)) == pytest.approx(score, abs=1e-9)


def test_the_map_shows_where_the_damage_is():
    (ref,) = scene(1, 256, 144)
    luma = ref[0].copy()
    luma[20:50, 180:220] = noisy([ref], 80)[0][0][20:50, 180:220]
    local = cvvdp.local_jod(hdrqc.Pair(frame(ref), frame((luma, *ref[1:])), Display(), frozenset()))
    assert local.shape == (144, 256)
    assert local[20:50, 180:220].mean() < 9 < 9.8 < local[90:, :120].min()
    assert np.all(cvvdp.local_jod(hdrqc.Pair(frame(ref), frame(ref), Display(), frozenset())) == 10)
