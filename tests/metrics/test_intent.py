"""Creative intent: against float64, on planted changes, and as rules, targets and gauges."""

import re
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from PIL import Image
from prometheus_client import generate_latest
from scipy import ndimage

import hdrqc
from hdrqc.exporter.gauges import registry_of
from hdrqc.exporter.status import Status
from hdrqc.exporter.window import ScoreWindow
from tests.support import oracle
from tests.support.clips import cli, compare, decode, ffmpeg, flat, noisy, scene, strict_json, write

LEVELS = [0.01, 0.1, 1, 10, 100, 300, 500]
STEPS = [2.7888, 3.9108, 6.7452, 10.4535, 11.7651, 11.8718, 10.6578]


def jnds(luminance, model):
    x = np.log10(np.clip(luminance, 0.01, 500))
    return {
        "linear": np.where(luminance > 50, 14.533 - 1.297 * x, 7.266 + 2.583 * x),
        "stepped": np.select([luminance <= 1.5 * level for level in LEVELS], STEPS, STEPS[-1]),
        "quadratic": np.polyval([-0.2326, 2.2313, 7.4415], x),
    }[model]


def expected(ref, dist, model="linear", window=16, limits=(1, 2, 2, 5), background=True, **signal):
    a, b = (oracle.planes_of(one, **signal) for one in (ref, dist))
    luminance = oracle.light(ref, **signal) @ oracle.LUMINANCE
    factor = np.interp(np.log10(luminance.mean()), [-5, -2, 0, 1, 2], [7.4, 7.42, 8.23, 10.03, 14.02]) / 7.4
    colour = oracle.delta_e(a["ictcp"], b["ictcp"]) / jnds(luminance, model) / (factor if background else 1)
    codes = np.abs(ndimage.uniform_filter((a["pq_ncl"] - b["pq_ncl"]) * 1023 / 255, window))
    codes += 0.002 if signal else 1e-9  # As the manual has it, for luma that is not the coded one.
    changed, significant = ((colour >= limits[k]) | (codes >= limits[2 + k]) for k in (0, 1))
    return {
        "delta_e_jnd": colour.mean(),
        "intent_changed": changed.mean(),
        "intent_slight": (changed & ~significant).mean(),
        "intent_significant": significant.mean(),
        "intent_colour": (colour >= limits[0]).mean(),
        "intent_luminance": (codes >= limits[2]).mean(),
    }


def intent(ref, dist, **options):
    return hdrqc.score(ref, dist, metrics="intent,delta_e_jnd", bit_depth=10, **{"transfer": "pq", **options})


def shifted(picture, luma=0, cb=0, cr=0, where=np.s_[:, :]):
    """`where` is in luma samples, and applies to luma alone."""
    y = picture[0].astype(int)
    y[where] += luma
    planes = y, picture[1].astype(int) + cb, picture[2].astype(int) + cr
    return tuple(plane.clip(0, 1023).astype(np.uint16) for plane in planes)


@settings(max_examples=25)
@given(
    st.integers(0, 999),
    st.sampled_from([(6, 4), (34, 18), (130, 74)]),
    st.sampled_from(["linear", "stepped", "quadratic"]),
    st.sampled_from([1, 2, 7, 16, 64]),
    st.sampled_from([(1, 2, 2, 5), (0.5, 3, 1.1, 2.6)]),
    st.sampled_from([{}, {"transfer": "hlg"}, {"display_peak": 200}]),
    st.booleans(),
)
def test_against_float64(seed, size, model, window, limits, signal, background):
    (textured,) = scene(1, *size, seed)
    ref = shifted(textured, np.linspace(-400, 300, size[0]).astype(int))  # Through every step of the JND.
    (dist,) = noisy([shifted(ref, np.linspace(-7, 7, size[1]).astype(int)[:, None])], 3, seed)
    names = "slight_jnd", "significant_jnd", "slight_codes", "significant_codes"
    options = {"jnd_model": model, "intent_window": window, "jnd_background": background}
    scores = intent(ref, dist, **options, **dict(zip(names, limits, strict=True)), **signal)
    for name, value in expected(ref, dist, model, window, limits, background, **signal).items():
        allowed = 0.002 * value if name == "delta_e_jnd" else 2.01 / ref[0].size
        assert scores[name] == pytest.approx(value, abs=allowed), name


@pytest.mark.parametrize(
    ("slight", "significant", "category"),
    [
        *((0, 0, 6), (1, 0, 5), (4, 0, 5), (5, 0, 2), (9, 0, 2)),
        *((0, 1, 4), (0, 4, 4), (3, 1, 4), (4, 1, 3), (1, 4, 3), (0, 5, 1)),
    ],
)
def test_categories_by_count_of_ninths(slight, significant, category):
    ref = flat(500, width=300, height=180)
    lifts = np.array([6] * significant + [3] * slight + [0] * (9 - slight - significant)).reshape(3, 3)
    dist = shifted(ref, np.kron(lifts, np.pad(np.ones((40, 80), int), 10)))
    assert intent(ref, dist)["intent_category"] == category


@pytest.mark.parametrize(("lift", "category"), [(1, 6), (2, 2), (-2, 2), (4, 2), (5, 1), (-5, 1)])
def test_a_threshold_that_is_just_reached_counts(lift, category):
    (ref,) = scene(1)
    assert intent(ref, shifted(ref, lift))["intent_category"] == category
    assert intent(ref, shifted(ref, lift), display_peak=9000)["intent_category"] == category


def test_the_area_thresholds_are_the_users():
    ref = flat(500, width=60, height=60)
    twenty, nineteen = (shifted(ref, 3, where=np.s_[0, :count]) for count in (20, 19))  # Of 400 pixels.
    assert [intent(ref, one, intent_window=1)["intent_category"] for one in (twenty, nineteen)] == [5, 6]
    assert intent(ref, nineteen, intent_window=1, segment_share=0.04)["intent_category"] == 5
    assert intent(ref, twenty, intent_window=1, local_segments=0)["intent_category"] == 2


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"slight_jnd": 3}, r"--slight-jnd \(3\) must not be above --significant-jnd"),
        ({"significant_codes": 0}, "more than 0"),
        ({"slight_codes": float("nan")}, "more than 0"),
        ({"intent_window": 0}, "from 1 to 256"),
        ({"segment_share": 5}, "at most 1"),
        ({"jnd_model": "linaer"}, "did you mean linear"),
    ],
)
def test_wrong_thresholds(options, words):
    with pytest.raises(hdrqc.UsageError, match=words):
        intent(flat(500), flat(500), **options)


def test_the_thesis_names_its_models():
    pair = flat(300), flat(310)
    assert intent(*pair, jnd_model="F-JND-LR") == intent(*pair, jnd_model="stepped") != intent(*pair)


@pytest.fixture
def mixed():
    """Categories 6, 6, 2, 2, 2, 4, 5 and 6. By number 2 would be the worst."""
    frames = scene(8)
    patch = np.s_[10:25, 10:50]
    changes = [(0,), (0,), (3,), (3,), (3,), (40, 0, 0, patch), (3, 0, 0, patch), (0,)]
    changed = [shifted(frame, *change) for frame, change in zip(frames, changes, strict=True)]
    return write("ref.mkv", frames), write("dist.mkv", changed)


@pytest.mark.long
def test_categories_are_pooled_as_shares_and_the_worst(mixed):
    rules = {
        "intent_category.worst>=3": True,
        "intent_category.worst>=4": True,
        "intent_category.worst>=2": False,
        "intent_category.share_6>=0.375": True,
        "intent_slight.max<=0.9": False,
    }
    done = cli("compare", *mixed, "-m", "intent", "--json", "-", *(f"--require={rule}" for rule in rules))
    report = strict_json(done.stdout)
    labels = [frame["scores"]["intent_category"] for frame in report["frames"]]
    assert str(labels) == "[6, 6, 2, 2, 2, 4, 5, 6]"
    shares = dict(zip(range(1, 7), (0, 3 / 8, 0, 1 / 8, 1 / 8, 3 / 8), strict=True))
    assert report["pooled"]["intent_category"] == {"count": 8, "worst": 4} | {
        f"share_{label}": share for label, share in shares.items()
    }
    assert report["worst"]["intent_category"]["dist"] == 5
    assert ({one["rule"]: one["met"] for one in report["requirements"]}, done.returncode) == (rules, 1)
    assert "on 12.5% of the frames: significant change in a small part (category 4)" in done.stderr.decode()


@pytest.mark.parametrize(
    "rule", [f"intent_category{rest}" for rest in (">=5", ".p5>=5", ".worst>=4.5", ".worst<=2")]
)
def test_a_category_has_no_mean(rule):
    with pytest.raises(hdrqc.UsageError, match=r"has no mean.*intent_category\.worst>=5"):
        compare("a.mkv", "b.mkv", require=rule)


def test_a_share_is_no_percentage():
    with pytest.raises(hdrqc.UsageError, match=r"5% is 0\.05"):
        compare("a.mkv", "b.mkv", require="intent_significant<=5")


@pytest.mark.long
def test_a_small_hole_is_no_category_but_is_spoken_of():
    ref = flat(500, width=600, height=360)
    clips = write("a.mkv", [ref]), write("b.mkv", [shifted(ref, -99, where=np.s_[50:60, 90:100])])
    said = cli("compare", *clips, "-m", "intent").stdout.decode()
    assert re.search(r"\(category 6\).\nBut up to 0.[1-3]% of a frame is significantly changed", said)


@pytest.mark.long
def test_the_maps_are_of_the_frames_that_fail_a_rule_on_categories(mixed):
    said = cli(
        "compare", *mixed, "--require", "intent_category.worst>=2", "--maps", "maps", "--worst", 1
    ).stdout
    assert b"and on reference frame 5" in said
    assert {file.name[:12] for file in Path("maps").iterdir()} == {"frame-000005"}


def test_gauges(mixed):
    report = compare(*mixed, metrics="intent")
    window = ScoreWindow(report.metrics, 10, 0)
    for frame in report.frames:
        window.add(frame, 0)
    status = Status("a", True, {}, scores=list(window.pooled(0)))
    lines = generate_latest(registry_of(lambda: [status])).decode().splitlines()
    assert [line for line in lines if line.startswith("hdrqc_intent_category{")] == [
        'hdrqc_intent_category{stat="worst",stream="a"} 4.0',
        'hdrqc_intent_category{stat="last",stream="a"} 6.0',
    ]
    assert 'hdrqc_intent_category_share{category="2",stream="a"} 0.375' in lines
    assert 'hdrqc_intent_slight{stat="worst",stream="a"} 1.0' in lines


@pytest.mark.long_after_first
@pytest.mark.parametrize(
    "target", ["intent_significant<=0.01", "intent_category.worst>=5", "intent_category.share_1<=0"]
)
def test_the_search_finds_the_last_value_that_meets_a_target(target):
    frames = scene(2)
    ref = write("ref.mkv", frames)

    def encode(value):
        return write(f"{value}.mkv", [shifted(frame, value // 4) for frame in frames])

    *_, chosen = hdrqc.search(ref, encode, target, range(40))
    assert chosen.probe.value == (7 if "worst" in target else 19)  # Short of 2 codes, and of 5.


@pytest.mark.long
@pytest.mark.parametrize("clip", ["sky-pq.mp4", "rooftops-pq.mp4", "lift-pq-hevc.mp4"])
def test_planted_changes_in_real_footage(real, clip):
    ffmpeg("-i", real / clip, "-vf", "trim=start_frame=20", "-frames:v", 1, "-strict", -1, "one.y4m")
    (ref,) = decode("one.y4m")
    height, width = ref[0].shape
    patch = np.s_[height * 2 // 5 : height * 3 // 5, width * 3 // 4 : width * 9 // 10]
    planted = shifted(ref), shifted(ref, 3), shifted(ref, cr=40), shifted(ref, 60, where=patch)
    clips = write("ref.mkv", [ref] * 4), write("dist.mkv", planted)
    flags = "--align", "index", "-m", "intent", "--json", "-", "--maps", "maps", "--map-frames", "0-3"
    none, lift, cast, damage = (
        one["scores"] for one in strict_json(cli("compare", *clips, *flags).stdout)["frames"]
    )
    assert [one["intent_category"] for one in (none, lift, cast, damage)] == [6, 2, 1, 4]
    assert (lift["intent_luminance"], cast["intent_luminance"]) == (1, 0)
    assert cast["intent_colour"] > 0.7
    inside = np.zeros((height, width), bool)
    inside[patch] = True
    far = ~ndimage.binary_dilation(inside, np.ones((3, 3)), 9)
    for name, calm in (("intent", 255), ("delta_e_itp", 0), ("ssim", 0)):
        first, last = (
            np.array(Image.open(f"maps/frame-00000{k}-{name}.png").convert("L"))[:height] for k in (0, 3)
        )
        assert (first == calm).all()
        assert (last[far] == calm).all()
        assert (last[inside] != calm).mean() > 0.9


@pytest.mark.long
@pytest.mark.parametrize("clip", ["sky-pq.mp4", "rooftops-pq.mp4", "lift-pq-hevc.mp4", "campus-hlg.mov"])
def test_x265_is_invisible_at_crf_10_and_significant_at_45(real, clip):
    for crf, allowed in ((10, {5, 6}), (45, {1})):
        coding = "-c:v", "libx265", "-crf", crf, "-x265-params", "log-level=none", "-fps_mode", "passthrough"
        ffmpeg("-i", real / clip, "-an", "-frames:v", 8, *coding, "out.mp4")
        report = compare(real / clip, "out.mp4", metrics="intent", frames=8)
        assert {frame.scores["intent_category"] for frame in report.frames} <= allowed
