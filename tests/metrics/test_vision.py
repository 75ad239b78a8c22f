"""HDR-VDP-2, HDR-VQM and the features of Rousselot's models."""

import math
import weakref
from pathlib import Path

import numpy as np
import pytest
from PIL import Image
from scipy import ndimage

import hdrqc
from benchmarks.rig import udp
from hdrqc.cli.main import main
from hdrqc.engine.scorer import FrameScores
from hdrqc.engine.segments import Segmenter
from hdrqc.engine.steps import FrameResult, Pairing
from hdrqc.metrics.registry import SETS, select
from hdrqc.metrics.vision import eye, vdp, vqm
from tests.color.test_oracle import synthetic_pair
from tests.metrics.test_planes import SPACES
from tests.metrics.test_reference_values import cases
from tests.support import oracle
from tests.support.clips import compare, found, ids, noisy, scene, write
from tests.support.live import monitor, send, ts

LINEAR = {"transfer": "linear", "linear_scale": 1, "primaries": "bt2020"}


def of_light(ref, dist, metrics, **options):
    return hdrqc.score(ref, dist, metrics=metrics, **LINEAR | options)


def rippled(amount):
    y, x = np.mgrid[:192, :256]
    ref = 10 ** (3 * x / 255 - 0.5) * (1 + 0.3 * np.sin(2 * np.pi * y / 23) * np.cos(2 * np.pi * x / 17))
    return ref, ref * (1 + amount * np.sin(2 * np.pi * (x + 2 * y) / 11))


def test_the_eye_against_check_values():
    assert eye.modulation(np.array([1, 10, 30])) == pytest.approx(
        [0.80850869, 0.33523872, 0.18341594], abs=1e-8
    )
    assert eye.sensitivity([1, 4, 15], [-2, 2, 3]) == pytest.approx(
        [1.11947098, 1.63448801, 0.62635983], abs=1e-8
    )
    levels = [0.01, 1, 100, 1000, 10000]
    assert eye.cone_response(levels) == pytest.approx(
        [1.368786, 5.968146, 104.489761, 164.62206, 224.760703], abs=1e-6
    )
    assert eye.rod_response(levels) == pytest.approx(
        [5.00775, 54.135378, 98.393735, 98.393741, 98.393741], abs=1e-6
    )


@pytest.mark.long_after_first
@pytest.mark.parametrize(
    ("amount", "ppd", "quality", "contrast", "chance"),
    [
        (0.002, 30, 97.199874, 4.125217e-4, 8.330517e-6),
        (0.002, 60, 97.852460, 1.845453e-4, 9.761050e-6),
        (0.02, 30, 81.200203, 1.441512, 0.03090085),
        (0.02, 60, 81.025004, 0.602688, 0.02903287),
        (0.2, 30, 61.670180, 6586.719, 0.96717073),
        (0.2, 60, 55.371014, 2296.475, 0.67439781),
    ],
)
def test_vdp_against_check_values(amount, ppd, quality, contrast, chance):
    pair = rippled(amount)
    scores = of_light(*pair, "hdr_vdp2,hdr_vdp2_i", ppd=ppd)
    assert list(scores.values()) == pytest.approx(
        [quality] * 2, abs=0.01
    )  # A grey's I is PQ of its luminance.
    seen = vdp.contrast_seen(*np.float32(pair), ppd).astype(float)
    assert (seen.max(), np.mean(1 - 0.5**seen)) == pytest.approx((contrast, chance), rel=0.002)


def test_viewing_conditions():
    pair = rippled(0.02)
    # 192 rows over 6.4 degrees, on a 4:3 display of 20 inches, which is 12 high.
    metres = 12 * 0.0254 / 2 / math.tan(math.radians(3.2))
    assert of_light(*pair, "hdr_vdp2", display_size=20, viewing_distance=metres)["hdr_vdp2"] == pytest.approx(
        81.2002, abs=0.01
    )
    doubled = (np.kron(one, [[0.5, 1.5], [1.5, 0.5]]) for one in pair)
    assert of_light(*doubled, "hdr_vdp2", downscale=2)["hdr_vdp2"] == pytest.approx(81.025, abs=0.01)
    for options, words in (
        ({"display_size": 55}, "go together"),
        ({"display_size": 55, "viewing_distance": 2, "ppd": 60}, "or else"),
        ({"display_size": 55, "viewing_distance": 200}, "metres, not 200"),
        ({"display_size": 500, "viewing_distance": 1}, "outside 5 to 500"),
    ):
        with pytest.raises(hdrqc.UsageError, match=words):
            of_light(*pair, "hdr_vdp2", **options)
    assert [vqm.block_side(*view) for view in ((None, None), (47, 1.78), (47, 0.9), (24, 2))] == [
        64,
        64,
        32,
        128,
    ]


@pytest.mark.long
def test_the_probability_map_shows_the_place():
    (ref,) = scene(1, 256, 144)
    luma = ref[0].copy()
    luma[30:50, 180:220:4] += 60
    clips = write("a.mkv", [ref]), write("b.mkv", [(luma, *ref[1:])])
    main(["compare", *clips, "-m", "hdr_vdp2", "--maps", "maps", "--html", "page.html"])
    chance = np.array(Image.open("maps/frame-000000-hdr_vdp2.png").convert("L"))[:144, :256]
    assert np.percentile(chance[32:48, 182:216], 75) > 230
    assert chance[:, :120].max() == chance[100:].max() == 0
    assert 'data-map="hdr_vdp2"' in Path("page.html").read_text()


def test_the_colour_bands():
    ref, dist = (np.dstack([one] * 3) for one in rippled(0.02))
    grey = np.reshape(list(of_light(ref, dist, "vdp_colour_features", ppd=30).values()), (3, 9))
    assert 100 - grey[0] @ [0.2832, 0.2832, 0.2142, 0.269, 0.0398, 0.0003, 0.0003, 0, 0] == pytest.approx(
        81.2002, abs=0.01
    )
    assert grey[1:].max() < 0.01
    # Red against green at one luminance, eight pixels to the cycle: 7.5 cycles per degree.
    wave = np.sin(np.arange(256) * np.pi / 4)[:, None] * [1 / 0.2627, -1 / 0.678, 0]
    faint, strong = (
        np.reshape(
            list(
                of_light(
                    flat := np.full((192, 256, 3), 100.0), flat + gain * wave, "vdp_colour_features"
                ).values()
            ),
            (3, 9),
        )
        for gain in (0.5, 1)
    )
    assert not strong[0].any()
    assert strong[2].argmax() in (2, 3)
    # Each of the three orientations that see upright stripes gains 3.5 log 2, and the fourth no more.
    assert 3 * 3.5 * math.log(2) <= (strong - faint)[2, 2] + 0.05 <= 4 * 3.5 * math.log(2) + 0.1


@pytest.mark.long
def test_fusion_features_against_float64():
    (ref,) = scene(1, 420, 354)
    dist = (
        ref[0],
        *(plane + np.uint16(12) * (np.arange(210) // 20 % 2).astype(np.uint16) for plane in ref[1:]),
    )
    a, b = (np.moveaxis(SPACES["jzazbz"](oracle.light(one)), -1, 0) for one in (ref, dist))
    scores = hdrqc.score(ref, dist, metrics="fusion_features", bit_depth=10, transfer="pq")
    assert list(scores) == list(SETS["fusion_features"])
    gradient = np.hypot(ndimage.sobel(a[0], 0), ndimage.sobel(a[0], 1))[1:-1, 1:-1]
    assert scores["si_jz"] == pytest.approx(gradient.std(), rel=1e-4)
    for name, x, y in (("mcs5_az", a[1], b[1]), ("mcs5_bz", a[2], b[2])):
        for _ in range(5):
            x, y = oracle.halve(x), oracle.halve(y)
        assert scores[name] == pytest.approx(oracle.ssim_terms(x, y)[1], abs=2e-5)
        assert scores[name] < 0.999


@pytest.mark.long
def test_vqm_against_check_values():
    pair = [10 ** (plane / 64 - 0.5) for plane in synthetic_pair()]
    scores = of_light(*pair, "hdr_vqm,hdr_vqm_i")
    assert list(scores.values()) == pytest.approx([0.177520] * 2, abs=1e-5)
    codes = [
        vdp.imresize(vqm.pu_table(np.clip(one, 0.03, 4500)).astype(np.float32), vqm.SHAPE) for one in pair
    ]
    assert 20 - vqm.dissimilarity(*codes).mean() == pytest.approx(19.676150, abs=1e-5)
    assert vqm.pu_table(np.array([0.8, 80, 4000])) == pytest.approx(
        [40.981002, 211.693856, 455.072661], abs=0.05
    )


def test_vqm_pq_is_vqm_of_the_light_whose_pu_is_that_pq():
    pair, levels = rippled(0.1), np.logspace(-1.5, 3.5, 20_000)
    alike = (np.interp(255 * oracle.pq(one), vqm.pu_table(levels), levels) for one in pair)
    assert of_light(*pair, "hdr_vqm_pq")["hdr_vqm_pq"] == pytest.approx(
        of_light(*alike, "hdr_vqm")["hdr_vqm"], rel=0.002
    )


@pytest.mark.long
def test_segments_belong_to_their_last_frames_and_pool_as_published():
    """At 3 Hz a segment is two frames. Those of still pictures are known from the stills."""
    (ref,) = scene(1)
    damaged = [noisy([ref], sigma)[0] for sigma in (9, 2, 5)]
    stills = [
        hdrqc.score(ref, one, metrics="hdr_vqm", bit_depth=10, transfer="pq")["hdr_vqm"] for one in damaged
    ]
    clips = write("a.mkv", [ref] * 7, 3), write("b.mkv", [damaged[k] for k in (0, 0, 1, 1, 2, 2, 2)], 3)
    report = compare(*clips, metrics="hdr_vqm,pq_psnr", align="index", require="hdr_vqm.overall<=0")
    scored = {frame.dist: frame.scores["hdr_vqm"] for frame in report.frames if "hdr_vqm" in frame.scores}
    assert scored == pytest.approx(dict(zip((1, 3, 5), stills, strict=True)), rel=1e-4)
    assert report.requirements[0].value == pytest.approx((stills[1] + stills[2]) / 2, rel=1e-4)
    short = compare(*clips, metrics="hdr_vqm", align="index", frames=2)
    assert (
        short.pooled["hdr_vqm"],
        "needs at least 3 frames" in found(short, "score_undefined").message,
    ) == ({"count": 0}, True)


@pytest.mark.parametrize(
    ("rate", "length"), [(25, 15), (23.976, 15), (30, 18), (30.003, 18), (59.94, 36), (1, 1)]
)
def test_a_segment_needs_a_frame_after_it_and_little_is_held(rate, length):
    alive = weakref.WeakValueDictionary()

    def frames(count):
        for k in range(count):
            alive[k] = moments = np.array([[2.0], [1], [1]])
            scores = FrameScores(k, k, 0, {}, observed={"hdr_vqm": moments})
            yield FrameResult(None, None, Pairing.MATCHED, rate, scores=scores)
            assert len(alive) <= length + 2

    for count, segments in ((3 * length, 2), (3 * length + 1, 3)):
        segmenter = Segmenter(select("hdr_vqm"))
        results = [done for one in frames(count) for done in segmenter.push(one)] + segmenter.flush()
        scored = [one.scores for one in results]
        assert [one.dist for one in scored] == list(range(count))
        assert [one.dist for one in scored if one.scores] == [length * k - 1 for k in range(1, segments + 1)]


@pytest.mark.long
def test_bars_are_said_to_flatter_vqm():
    (ref,) = scene(1)
    (dist,) = noisy([ref])
    for luma, *chroma in (ref, dist):
        luma[:14] = luma[-14:] = 64
        for plane in chroma:
            plane[:7] = plane[-7:] = 512
    clips = write("a.mkv", [ref]), write("b.mkv", [dist])
    assert "192:80:0:14" in found(compare(*clips, metrics="hdr_vqm"), "metric_flattered").message
    assert "metric_flattered" not in ids(compare(*clips, metrics="hdr_vqm", crop="192:80:0:14"))


@pytest.mark.long
def test_vqm_matches_its_authors_program(shared):
    ((ref, dist, case),) = (one for one in cases(shared, "authors-code.json") if "first_37_frames" in one[2])
    overall = compare(ref, dist, metrics="hdr_vqm", frames=37).pooled["hdr_vqm"]["overall"]
    assert overall == pytest.approx(case["first_37_frames"]["hdr_vqm"], rel=0.005)


@pytest.mark.live
def test_the_monitor_scores_a_run_of_frames():
    frames = scene(120)
    stream, clips = {"url": udp(), "reference": udp()}, (ts("ref", frames, 8), ts("dist", frames))
    with monitor({"a": stream}, metrics="fast,hdr_vqm,hdr_vdp2") as running:
        send(stream["reference"], clips[0]), send(stream["url"], clips[1])
        seen = running.when("a", lambda seen: {"hdr_vqm last", "hdr_vdp2 last"} <= seen.keys())
    pooled = compare("ref.ts", "dist.ts", metrics="hdr_vqm", frames=28).pooled["hdr_vqm"]
    assert 0.8 * pooled["min"] < seen["hdr_vqm last"] < 1.25 * pooled["max"]
