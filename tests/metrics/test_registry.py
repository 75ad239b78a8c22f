"""What holds for every metric in the table, and how metrics are named."""

import math
import subprocess
import sys
from collections import Counter

import pytest
from hypothesis import Phase, given, settings
from hypothesis import strategies as st

import hdrqc
from hdrqc.engine.requirements import parse_requirements
from hdrqc.metrics import pair
from hdrqc.metrics.display import Display
from hdrqc.metrics.planes.coding import HDR10
from hdrqc.metrics.registry import SETS, built_in, every_name, select
from hdrqc.video.frame import Axis, Frame, Memo, Picture
from tests.support.clips import cli, compare, flat, noisy, scene, write

EVERY = select(every_name(built_in()))
# VMAF is a regression that gives identical pictures about 97, CAMBI has no reference, and si_jz only that.
NEVER_PERFECT = ("vmaf", "cambi", "si_jz")
NOT_MONOTONIC = {
    "cambi": "it measures banding, which noise hides",
    "cambi_pq": "likewise",
    "intent_slight": "what is significant is not slight",
    "intent_category": "it is a label",
    "si_jz": "it reads the reference alone",
}
NEGATIVELY_WEIGHTED = [name for name, metric in EVERY.items() if metric.rewards_damage_to]


def scores_of(ref, dist, **options):
    return hdrqc.score(ref, dist, metrics=list(EVERY), **{"bit_depth": 10, "transfer": "pq", **options})


def imperfect(scores):
    perfect = {
        name: 100 if one.unit == "dB" or one.top == 100 else int(one.higher_is_better)
        for name, one in EVERY.items()
    }
    perfect |= {"intent_category": 6, "cvvdp": 10}
    return {
        name: scores.get(name)
        for name in EVERY
        if not name.startswith(NEVER_PERFECT) and scores.get(name) != pytest.approx(perfect[name], abs=1e-6)
    }


@pytest.mark.long
@settings(max_examples=3, phases=[Phase.generate])
@given(st.integers(0, 1000), st.integers(108, 120), st.integers(81, 90), st.sampled_from(["pq", "hlg"]))
def test_identical_is_perfect_and_strong_noise_is_worse_than_faint(seed, half_width, half_height, transfer):
    (ref,) = scene(1, 2 * half_width, 2 * half_height, seed)
    same, faint, strong = (scores_of(ref, *noisy([ref], sigma), transfer=transfer) for sigma in (0, 2, 30))
    assert same.keys() == EVERY.keys()
    assert faint.keys() == strong.keys() == EVERY.keys() - {"mcs5_az", "mcs5_bz"}  # Which need 321 pixels.
    assert imperfect(same) == {}
    # Noise in a channel of negative weight raises the score by design, so those get theirs in luma alone.
    for scores, sigma in ((faint, 2), (strong, 30)):
        grey_noise = (noisy([ref], sigma)[0][0], *ref[1:])
        scores |= hdrqc.score(ref, grey_noise, metrics=NEGATIVELY_WEIGHTED, bit_depth=10, transfer=transfer)
    wrong = {
        name: (faint[name], strong[name])
        for name, metric in EVERY.items()
        if name not in NOT_MONOTONIC
        and not (metric.is_feature and not strong.get(name))  # Bands that so small a picture lacks.
        and (strong[name] - faint[name]) * (1 if metric.higher_is_better else -1) >= 0
    }
    assert wrong == {}


@pytest.mark.long
@pytest.mark.parametrize(
    "size", [(1, 1), (2, 2), (7, 9), (16, 16), (33, 21), (97, 35), (321, 193), (2000, 40)]
)
def test_black_flat_tiny_and_odd_pictures_get_a_finite_score_or_none(size):
    black, grey, white = (flat(level, width=size[0], height=size[1]) for level in (64, 500, 940))
    (rough,) = noisy([grey], 40)
    for picture in (black, rough):
        assert imperfect(scores_of(picture, picture)) == {}
    for ref, dist in ((black, white), (grey, rough), (rough, black)):
        # Straight from each metric, since the scorer would turn NaN into no score.
        frames = (Frame(Picture(one, 10, False, "array", Axis(2), Axis(2)), HDR10) for one in (ref, dist))
        both = pair.Pair(*frames, Display(), frozenset())
        values = {name: metric.measure(both) for name, metric in EVERY.items()}
        wild = {
            name: value
            for name, value in values.items()
            if value is not None and not (math.isfinite(value) or (EVERY[name].unit == "dB" and value > 0))
        }
        assert wild == {}
        assert None not in (values["pq_psnr"], values["delta_e_s"], values["wpsnr"], values["gsim@tmg2"])


@pytest.mark.long
def test_a_score_that_is_left_out_has_its_reason():
    clips = (
        write("a.mkv", [flat(300, width=40, height=24)]),
        write("b.mkv", noisy([flat(300, width=40, height=24)])),
    )
    report = compare(*clips, metrics=list(EVERY))
    reasons = {one.details["metric"]: one.message for one in report.findings if one.id == "score_undefined"}
    assert reasons.keys() == EVERY.keys() - report.frames[0].scores.keys()
    assert "flat" in reasons["vif@i"]
    assert "size" in reasons["vmaf_v1"]


@pytest.mark.long
def test_each_plane_is_made_once_and_no_score_depends_on_the_others(monkeypatch):
    (ref,) = scene(1, 220, 178)
    (dist,) = noisy([ref])
    made, once, light_of = Counter(), Memo.__call__, pair.light_of

    def counting(self, key, make):
        return once(self, key, lambda: made.update([(id(self), key)]) or make())

    monkeypatch.setattr(Memo, "__call__", counting)
    monkeypatch.setattr(
        pair, "light_of", lambda frame, *how: made.update([id(frame)]) or light_of(frame, *how)
    )
    together = scores_of(ref, dist)
    lights = [key for key in made if isinstance(key, int)]
    planes = [key for key in made if key not in lights and key[1] == ("plane", "jzazbz")]
    assert (len(planes), len(lights), set(made.values())) == (1, 2, {1})
    alone = {}
    for name in EVERY:
        alone |= hdrqc.score(ref, dist, metrics=name, bit_depth=10, transfer="pq")
    assert alone == together


def test_the_table_has_sugitos_45_and_every_set_resolves():
    assert sum("." in name for name in EVERY) == 45
    assert all(list(select(name)) == list(members) for name, members in SETS.items())
    assert select("Color").keys() == select("colour").keys()


@pytest.mark.parametrize(
    ("name", "words"),
    [
        ("psnr-hvsn@i", "did you mean .*psnr_hvsm@i"),
        ("vif@ycbcr.pu12", "did you mean vif@ycbcr.pu21"),
        ("jvte", "did you mean jvet"),
        ("ssimc@pu21", "does not work on pu21; choose from ictcp, jzazbz, hdrlab100, hdrlab1000$"),
        ("psnr@rgb.pq", "does not work on rgb.pq"),
        ("srsim", "needs a plane"),
        ("vif@itp", "needs a curve: vif@itp.tmg2"),
        ("zzzzzz", "`hdrqc metrics` lists them"),
    ],
)
def test_a_wrong_name_gets_the_nearest(name, words):
    with pytest.raises(hdrqc.UsageError, match=words):
        select(name)


def test_rules_on_names_with_a_dot():
    rules = parse_requirements("VIF@itp.PQ>=0.5,vif@itp.pq.p5>=0.4,vif@i.min>=0.3")
    assert list(map(str, rules)) == ["vif@itp.pq.mean>=0.5", "vif@itp.pq.p5>=0.4", "vif@i.min>=0.3"]
    for rule, words in (
        ("vif@itp.pq.p6>=1", "unknown statistic"),
        ("jvet>=3", "is a set"),
        ("vif@itp.qp>=1", "unknown metric 'vif@itp.qp'"),
    ):
        with pytest.raises(hdrqc.UsageError, match=words):
            parse_requirements(rule)


@pytest.mark.long
def test_every_entry_is_described_and_vmaf_is_said_to_be_for_sdr():
    for name, metric in EVERY.items():
        assert all([metric.span(), metric.cost, metric.verified, metric.source]), name
        assert not name.startswith("vmaf") or "trained on SDR" in metric.summary
    said = cli("metrics", "vif@itp.pq", "fast").stdout.decode()
    assert all(word in said for word in ("vif@itp.pq", "Sugito", "delta_e_itp"))


def test_heavy_metrics_are_sampled_and_the_rest_run_on_every_frame():
    every_frame = {
        name.partition("@")[0] + "." * ("." in name) for name, one in EVERY.items() if not one.heavy
    }
    fast = {*SETS["fast"], "pq_psnr_cl", "psnr", "ssim", "msssim", "msssim.", "delta_e_jnd", *SETS["intent"]}
    assert every_frame == fast | {"delta_itp_r", "vmaf", "vmaf_v1", "vmaf_neg", "vmaf_4k", *SETS["xpsnr"]}


AFTER_WARM_UP = """
import gc
import numpy as np
from numba.core.dispatcher import Dispatcher
import hdrqc
from hdrqc.cli import warm_up
from hdrqc.metrics.registry import built_in, every_name

def compiled():
    kernels = [one for one in gc.get_objects() if isinstance(one, Dispatcher)]
    return {(one.__name__, form) for one in kernels for form in one.signatures}

warm_up.run(None)
before = compiled()
picture = np.random.default_rng(0).uniform(size=(90, 120, 3))
for downscale in (1, 2):
    hdrqc.score(picture, picture**1.1, transfer="hlg", metrics=every_name(built_in()), downscale=downscale)
assert before and compiled() == before, compiled() - before
"""


@pytest.mark.long
def test_warm_up_leaves_no_metric_to_compile():
    """A container's file system may be read-only."""
    subprocess.run([sys.executable, "-c", AFTER_WARM_UP], check=True)
