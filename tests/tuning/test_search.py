"""The search and its arithmetic, against curves whose answers are known."""

import math
import random
import statistics

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.interpolate import PchipInterpolator

from hdrqc import UsageError
from hdrqc.engine.requirements import parse_requirements
from hdrqc.tuning.arguments import UserArguments, merged
from hdrqc.tuning.bd_rate import bd_rate
from hdrqc.tuning.encoder import load_encoder
from hdrqc.tuning.knob_search import KnobIgnoredError, KnobSearch, ProbeScores
from hdrqc.tuning.shots import within_step

VALUES = range(52)


def searched(scores, rules, start=22, bitrate=lambda value: 1e7 * 0.9**value):
    def measure(value):
        tried.append(value)
        return ProbeScores({name: {"mean": score} for name, score in scores(value).items()}, bitrate(value))

    def drive():
        chosen.append(
            (yield from KnobSearch(parse_requirements(rules), VALUES, 6, "crf").run(measure, start))
        )

    tried, chosen = [], []
    list(drive())
    return chosen[0], tried


def test_usual_curves_take_few_probes_and_end_beside_a_measured_failure():
    chance, counts = random.Random(0), []
    for _ in range(300):
        floor, slope, bend = chance.uniform(0, 1.5), chance.uniform(0.03, 0.11), chance.uniform(0.08, 0.16)

        def scores(value, floor=floor, slope=slope, bend=bend):
            return {
                "delta_e_itp": floor + math.exp(slope * value),
                "ictcp_msssim": 1 - 3e-4 * math.exp(bend * value),
            }

        a, b = chance.uniform(8, 45), chance.uniform(8, 45)
        chosen, tried = searched(
            scores, [f"delta_e_itp<={scores(a)['delta_e_itp']}", f"ictcp_msssim>={scores(b)['ictcp_msssim']}"]
        )
        assert (chosen.probe.value, chosen.probe.value + 1 in tried, chosen.findings) == (
            int(min(a, b)),
            True,
            [],
        )
        counts.append(len(tried))
    assert max(counts) <= 6
    assert statistics.fmean(counts) < math.log2(len(VALUES))


@given(st.lists(st.floats(20, 60), min_size=52, max_size=52), st.floats(20, 60), st.integers(0, 51))
def test_whatever_the_curve_only_a_measured_pass_is_returned(curve, bound, start):
    chosen, tried = searched(lambda value: {"pq_psnr": curve[value]}, f"pq_psnr>={bound}", start)
    passing = [value for value in tried if curve[value] >= float(f"{bound}")]
    assert len(set(tried)) == len(tried) <= 20
    assert chosen.probe.met == bool(passing)
    if passing:
        assert chosen.probe.value == max(passing)
        assert chosen.probe.value == 51 or chosen.probe.value + 1 in tried
    else:
        assert (0 in tried, curve[chosen.probe.value]) == (True, pytest.approx(max(curve[k] for k in tried)))
        assert chosen.findings[-1].id == "target_unreachable"
    if any(curve[b] > curve[a] + 0.1 * 52 for a in tried for b in tried if b > a):
        assert chosen.findings[0].id == "not_monotonic"


@pytest.mark.parametrize("bound", [30, 50])
def test_a_knob_that_changes_nothing_stops_the_search(bound):
    with pytest.raises(KnobIgnoredError, match="ignores the knob"):
        searched(lambda _: {"pq_psnr": 40}, f"pq_psnr>={bound}", bitrate=lambda _: 1e6)


def test_alike_probes_on_both_sides_of_the_target_near_the_end_of_the_range_are_not_repeated():
    tried = []

    def scores(value):
        assert value not in tried
        tried.append(value)
        return {"pq_psnr": 40.002 if value <= 48 else 39.998}

    chosen, _ = searched(scores, "pq_psnr>=40", start=45, bitrate=lambda _: 1e6)
    assert (chosen.probe.value, 49 in tried) == (48, True)


@given(st.integers(0, 10_000), st.integers(2, 6))
def test_bd_rate_is_scipys_integral_of_the_same_curves(seed, count):
    chance = np.random.default_rng(seed)
    curves = [
        (np.cumsum(chance.uniform(0.1, 1, count)) + 12, np.cumsum(chance.uniform(1, 4, count)) + 30)
        for _ in range(2)
    ]
    low, high = max(q[0] for _, q in curves), min(q[-1] for _, q in curves)
    first, second = (PchipInterpolator(q, r).integrate(low, high) for r, q in curves)
    ours = bd_rate(*([*zip(np.exp(r), q, strict=True)][::-1] for r, q in curves))
    assert ours == (pytest.approx(100 * math.expm1((second - first) / (high - low))) if high > low else None)


@given(st.lists(st.integers(0, 51), min_size=1, max_size=12), st.integers(0, 9))
def test_shots_give_up_no_more_than_the_bound_asks(indexes, most):
    assert within_step(indexes, most) == [
        min(other + most * abs(k - j) for j, other in enumerate(indexes)) for k in range(len(indexes))
    ]


def test_the_users_arguments_merge_with_ours():
    ours = ["-preset", "8", "-x265-params", "log-level=error:max-cll=1,2", "-x265-params", "aq-mode=1"]
    theirs = ["-x265-params:v", "aq_mode=3:no-sao", "-preset:v", "slow"]
    assert merged(ours, theirs) == [
        "-x265-params",
        "log-level=error:max-cll=1,2:aq_mode=3:no-sao",
        "-preset:v",
        "slow",
    ]


@pytest.mark.parametrize(
    "words",
    [
        "-vf hqdn3d",
        "-vf scale=64:-2,fps=5",
        "-r 5",
        "-t 1",
        "-map 0",
        "-c:v libx264",
        "-preset",
        "-an out.mp4",
    ],
)
def test_arguments_that_would_change_what_is_scored_are_refused(words):
    with pytest.raises(UsageError):
        UserArguments.of(words.split())


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("codec: x\nknob: {}", "line 2: unknown key 'knob'; did you mean knobs"),
        (
            "codec: x\nknobs:\n  cq: {arguments: '-cq {value}', finest: 1}",
            "line 3: the knob cq needs coarsest",
        ),
        ("codec: x\nknobs:\n  bitrate: {arguments: '-b:v 5M'}", "must have {value}"),
        (
            "codec: x\nknobs: {bitrate: {arguments: '-b:v {value}'}}\ncontent_light: -cll {maxcll}",
            "line 3: .* no field {maxcll}",
        ),
    ],
)
def test_mistakes_in_an_encoders_description(text, words, tmp_path):
    (tmp_path / "own.yaml").write_text(text)
    with pytest.raises(UsageError, match=words):
        load_encoder("own.yaml")
