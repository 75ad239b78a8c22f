"""What counts as banding in one picture, and the figures given for it."""

from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from PIL import Image, ImageDraw
from scipy import ndimage

from hdrqc.checks.banded_area import banded_area
from hdrqc.checks.profile import Profile
from hdrqc.metrics.display import Display
from hdrqc.video.frame import Frame, Picture
from tests.checks.gradients import rounded, slope
from tests.support import oracle
from tests.support.clips import scene
from tests.support.steps import PQ

SIZE = 480, 270
ALLOWED = Profile().banding_area / 100
ANGLES, SEEDS = st.floats(0, 2 * np.pi), st.integers(0, 1000)


def measured(luma, depth=10, display=None, **signal):
    codes = luma.astype(np.float32) if depth is None else luma.round().astype("u1" if depth == 8 else "u2")
    picture = Picture((codes,) * 3, depth, signal.get("matrix") == "rgb", "array")
    return banded_area(Frame(picture, replace(PQ, **signal)), display or Display(), Profile().banding_step)


def stepped(luma, step):
    return rounded(luma, step)[0].astype(float)


def delta_e(darker, lighter):
    """Between two greys, by BT.2124, on a screen that reflects 0.1 cd/m2."""
    return 720 * (oracle.pq(lighter + 0.1) - oracle.pq(darker + 0.1))


@settings(max_examples=40)
@given(st.integers(180, 700), st.sampled_from([4, 8, 16]), st.integers(8, 14), ANGLES)
def test_a_rounded_gradient_has_its_step_and_light(low, step, bands, angle):
    luma = stepped(slope(low, low + bands * step, SIZE, angle), step)
    got, middle = measured(luma), np.median(luma)
    darker, lighter = oracle.pq_to_nits((middle + np.array([-step, step]) - 64) / 876)
    assert got.share > 0.6
    assert got.step == pytest.approx(delta_e(darker, lighter) / 2, rel=0.05)
    assert darker * 0.99 <= got.nits <= lighter * 1.01


@pytest.mark.parametrize("size", [(64, 36), (108, 192), (641, 359), (1920, 1080), (3840, 2160)], ids=str)
def test_the_area_and_its_place_are_the_same_at_every_size(size):
    """Four bands lie between the first contour and the last, in the top half. The rest is noise."""
    (width, height), luma = size, stepped(slope(400, 420, size), 4)
    luma[height // 2 :] += np.random.default_rng(0).integers(-40, 40, luma[height // 2 :].shape)
    got = measured(luma)
    assert got.share == pytest.approx(0.8 / 2, abs=1 / 36 + 1 / 64)  # A row and a column of the grid.
    box = np.divide([got.box.x, got.box.width, got.box.y, got.box.height], [width, width, height, height])
    assert box == pytest.approx([0.1, 0.8, 0, 0.5], abs=0.04)


@pytest.mark.parametrize(
    ("depth", "signal"),
    [
        (8, {}),
        (12, {}),
        (16, {}),
        (10, {"range": "full"}),
        (10, {"matrix": "ictcp"}),
        (16, {"matrix": "rgb", "range": "full"}),
        (None, {"matrix": "rgb", "range": "full"}),
        (12, {"transfer": "hlg"}),
        (12, {"transfer": "sdr"}),
        (None, {"transfer": "linear", "matrix": "rgb", "range": "full"}),
    ],
    ids=str,
)
def test_the_same_light_has_the_same_bands_however_it_is_coded(depth, signal):
    light = oracle.pq_to_nits((stepped(slope(240, 320, SIZE), 8) - 64) / 876)
    value = {
        "pq": oracle.pq(light),
        "hlg": oracle.hlg((light / 1000) ** (1 / 1.2)),
        "sdr": (light / 100) ** (1 / 2.4),
        "linear": light / 100,
    }[signal.get("transfer", "pq")]
    if depth:
        value = value * (2**depth - 1) if "range" in signal else (16 + 219 * value) * 2 ** (depth - 8)
    got = measured(value, depth, **signal)
    assert got.share == pytest.approx(0.9, abs=0.03)
    assert (got.step, got.nits) == pytest.approx((720 * 8 / 876, np.median(light)), rel=0.1)


def test_steps_coarser_than_any_codec_makes_are_taken_for_a_grey_scale():
    six_bits, five_bits = (stepped(slope(32, 192, SIZE), step) for step in (4, 8))
    assert measured(six_bits, 8, transfer="sdr").share > 0.9
    assert measured(five_bits, 8, transfer="sdr").share == 0


def test_whether_a_code_can_be_seen_depends_on_the_light():
    dark, bright, black = slope(40, 60, SIZE), slope(200, 220, SIZE), stepped(slope(64, 84, SIZE), 4)
    assert measured(dark, 8, transfer="sdr").share > 0.9
    assert measured(bright, 8, transfer="sdr").share == 0
    assert measured(bright, 8).share > 0.9
    assert measured(bright, 8, Display(display_peak=600)).share == 0
    assert measured(dark, 8, Display(display_black=20), transfer="sdr").share == 0
    assert measured(black).share == 0


@settings(max_examples=60)
@given(st.sampled_from(["pq", "hlg", "sdr"]), st.integers(64, 900), st.floats(1, 9.7), ANGLES)
def test_a_clean_ten_bit_gradient_has_no_bands(transfer, low, log_span, angle):
    assert measured(slope(low, min(low + 2**log_span, 940), SIZE, angle), transfer=transfer).share == 0


def bayer(shape):
    matrix = np.zeros((1, 1))
    for _ in range(3):
        matrix = np.block([[4 * matrix, 4 * matrix + 2], [4 * matrix + 3, 4 * matrix + 1]])
    y, x = np.indices(shape)
    return (matrix[y % 8, x % 8] + 0.5) / 64 - 0.5


@pytest.mark.parametrize("kind", ["ordered", "random", "grain", "grain after rounding", "coarse grain"])
@settings(max_examples=20)
@given(st.integers(10, 500), ANGLES, SEEDS)
def test_dither_and_grain_are_not_bands(kind, span, angle, seed):
    luma, rng = slope(200, 200 + span, SIZE, angle), np.random.default_rng(seed)
    noise = rng.normal(size=luma.shape)
    coarse = ndimage.gaussian_filter(noise, 1.5)
    luma = {
        "ordered": stepped(luma + 4 * bayer(luma.shape), 4),
        "random": stepped(luma + rng.uniform(-2, 2, luma.shape), 4),
        "grain": stepped(luma + 2 * noise, 4),
        "grain after rounding": stepped(luma, 4) + 2 * noise,
        "coarse grain": luma + coarse / coarse.std(),
    }[kind]
    assert measured(luma).share < ALLOWED


@pytest.mark.parametrize("wear", ["blurred", "enlarged", "ragged", "noisy"])
def test_worn_edges_are_still_steps(wear):
    luma = slope(300, 380, SIZE, 0.5)
    noise = np.random.default_rng(0).normal(size=luma.shape)
    luma = {
        "blurred": ndimage.gaussian_filter(stepped(luma, 4), 1.5),
        "enlarged": ndimage.zoom(stepped(luma, 4), 3, order=1),
        "ragged": stepped(luma + 0.4 * noise, 4),
        "noisy": stepped(luma, 4) + 0.4 * noise,
    }[wear]
    assert measured(luma).share > 0.4


def test_three_contours_are_banding_only_if_they_are_alike_and_far_apart():
    def across(levels, edges):
        return np.array(levels)[np.searchsorted(edges, np.arange(SIZE[0]))] * np.ones((SIZE[1], 1))

    assert measured(across([400, 408, 416, 424], [120, 240, 360])).share == pytest.approx(0.5, abs=0.03)
    assert measured(across([400, 408, 425, 437], [120, 240, 360])).share == 0
    assert measured(across([400, 408, 416, 424], [200, 230, 260])).share == 0


@settings(max_examples=40)
@given(SEEDS, st.booleans())
def test_a_drawing_with_flat_fills_has_no_bands(seed, has_outlines):
    rng, page = np.random.default_rng(seed), Image.new("I", SIZE, 400)
    pen = ImageDraw.Draw(page)
    for _ in range(25):
        corner = rng.integers(-40, SIZE)
        box = [*corner.tolist(), *(corner + rng.integers(20, 250, 2)).tolist()]
        draw = pen.ellipse if rng.random() < 0.5 else pen.rectangle
        draw(box, fill=int(rng.integers(100, 700)), outline=64 if has_outlines else None)
    pen.text((100, 230), "A caption", fill=700)
    assert measured(ndimage.gaussian_filter(np.array(page, float), 0.5)).share < ALLOWED


@pytest.mark.parametrize(
    "levels",
    [
        [64],
        [721, 682, 548, 509, 276, 237, 103, 64],
        np.linspace(64, 940, 11),
        np.linspace(64, 940, 32),
        [64, 46, 64, 82, 64, 99, 64],
        [400, 408] * 8,
    ],
    ids=["black", "colour bars", "grey scale", "fine grey scale", "pluge", "stripes"],
)
def test_test_cards_have_no_bands(levels):
    luma = np.array(levels, float)[np.arange(SIZE[0]) * len(levels) // SIZE[0]] * np.ones((SIZE[1], 1))
    assert measured(luma).share == measured(luma.T).share == 0


@pytest.mark.parametrize("seed", range(3))
def test_texture_hides_rounding(seed):
    assert measured(stepped(scene(1, *SIZE, seed=seed)[0][0], 4)).share < ALLOWED / 5


@given(st.integers(1, 24), st.integers(1, 24), SEEDS, st.sampled_from(["linear", "pq"]))
def test_any_picture_can_be_measured(width, height, seed, transfer):
    values = [0, 0.5, -3, 3e38, np.nan, np.inf, -np.inf]
    light = np.random.default_rng(seed).choice(values, (height, width))
    assert measured(light, None, transfer=transfer, matrix="rgb", range="full").share == 0
