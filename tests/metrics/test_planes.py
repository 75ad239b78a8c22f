"""Planes and colour metrics from code values on, against colour-science, check values and plain float64."""

import colour
import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import ndimage

import hdrqc
from hdrqc.color import pu08
from hdrqc.color.cielab import ciede2000
from hdrqc.kernels.transform import transformed
from hdrqc.metrics.display import Display
from hdrqc.metrics.pair import Pair
from hdrqc.metrics.planes.luminance import light_curve
from hdrqc.video.frame import Frame, Picture
from hdrqc.video.signal import Signal
from tests.kernels.test_kernels import measure
from tests.support import oracle
from tests.support.clips import flat, noisy, scene

D65 = np.array([0.3127, 0.3290])
TO_XYZ = oracle.to_xyz("bt2020")
pytestmark = pytest.mark.filterwarnings("ignore::RuntimeWarning:colour")
LEVELS = [0.005, 0.1, 0.8, 1, 10, 80, 100, 1000, 4000, 10000]


def pictures(kind):
    if kind == "scene":
        (ref,) = scene(1, 200, 178)
    else:  # Every hue and level, with clipped channels.
        ref = tuple(np.random.default_rng(0).integers(64, 941, (3, 40, 50), np.uint16))
    return ref, noisy([ref], 4)[0]


def score(ref, dist, names, transfer="pq", **options):
    return hdrqc.score(ref, dist, metrics=list(names), bit_depth=10, transfer=transfer, **options)


def check(pair, expected, **options):
    oracle.assert_close(score(*pair, expected, **options), expected)


def plane_of(name, nits, **display):
    """Of light given as (height, width, 3)."""
    picture = Picture(tuple(np.moveaxis(nits, -1, 0).astype(np.float32)), None, True, "array")
    frame = Frame(picture, Signal("linear", "bt2020", "rgb", "full", "left"))
    return Pair(frame, frame, Display(linear_scale=1, **display), frozenset()).plane(name)[0]


def greys(levels):
    return np.repeat(np.array(levels, float)[None, :, None], 3, -1)


@pytest.mark.parametrize(
    ("name", "values"),
    [
        (
            "tpt",
            "-159.374394 -104.641211 0 12.297333 139.777994 255 267.364471 394.951631 471.766758 522.538795",
        ),
        (
            "pu08",
            "-62.330792 -42.096643 0.000098 7.207864 121.617826 "
            "254.99998 269.521569 419.557653 509.918102 569.643701",
        ),
        (
            "pu21",
            "0 5.717074 31.333308 36.543911 123.647484 242.036 256.383897 420.096921 527.493901 595.39392",
        ),
    ],
)
def test_uniform_curves_against_check_values(name, values):
    assert_allclose(plane_of(name, greys(LEVELS))[0], np.array(values.split(), float), atol=2e-4)


def hlg_curve(nits, peak=1000):
    grey = np.repeat(np.clip(nits, 1e-60, peak)[..., None], 3, -1)
    return colour.models.eotf_inverse_BT2100_HLG(grey, L_B=0, L_W=peak)[..., 0]


def tmg2_curve(nits, of_reference, peak=1000):
    light, reference = np.minimum(nits / peak, 1), np.minimum(of_reference / peak, 1)
    median = np.clip(np.median(reference), 1e-6, 0.99)
    gamma, k = np.log(hlg_curve(median * peak, peak)) / np.log(median), 0.4 - 8.12 * reference.std()
    s = 1 / (1 + np.exp(3.25 * (light - median)))
    return light ** np.maximum(s * (1 + k) * gamma + (1 - s) * (1 - k) * gamma, 0.05)


@pytest.mark.parametrize("peak", [None, 600, 4000])
@pytest.mark.parametrize("levels", [[0, *LEVELS], [0, 0, 0, 5], [9000, 9000, 0], [3, 5, 9]])
def test_relative_curves(levels, peak):
    nits, white = np.array([levels], float), peak or 1000
    made = [plane_of(name, greys(levels), display_peak=peak) for name in ("hlg", "tmg2")]
    assert_allclose(made, [255 * hlg_curve(nits, white), 255 * tmg2_curve(nits, nits, white)], atol=2e-4)


def jzazbz(nits):
    return colour.XYZ_to_Jzazbz(nits @ TO_XYZ.T)


def hdrlab(white):
    def convert(nits):
        return colour.XYZ_to_hdr_CIELab(nits @ TO_XYZ.T / white, D65, 20 / white, white, "Fairchild 2011")

    return lambda nits: convert(nits) * 269.5216 / convert(np.full(3, 100.0))[0]


SPACES = {
    "ictcp": lambda nits: (
        0.73677 * np.array([720, 360, 720]) * colour.RGB_to_ICtCp(nits, "ITU-R BT.2100-2 PQ")
    ),
    "jzazbz": lambda nits: 1612.2 * jzazbz(nits),
    "hdrlab100": hdrlab(100),
    "hdrlab1000": hdrlab(1000),
}


def lab(nits):
    return colour.XYZ_to_Lab(nits @ TO_XYZ.T / 100, D65)


def distance(a, b):
    return np.linalg.norm(a - b, axis=-1)


@pytest.mark.parametrize("name", SPACES)
def test_colour_spaces_against_colour_science(name):
    nits = oracle.light(pictures("wild")[0])
    # Rousselot's factors are printed to five digits.
    assert_allclose(np.moveaxis(plane_of(name, nits), 0, -1), SPACES[name](nits), rtol=5e-5, atol=2e-3)
    assert plane_of(name, greys([100]))[0, 0, 0] == pytest.approx(269.5216, abs=1e-3)


def relative_itp(nits, peak):
    scene = colour.models.ootf_inverse_BT2100_HLG(np.maximum(nits, 1e-40), L_B=0, L_W=peak)
    return 720 * oracle.hlg(scene @ oracle.TO_LMS.T) @ oracle.TO_HLG_ICTCP.T * [1, 0.5 * 1.823698, 1.887755]


@pytest.mark.long_after_first
@pytest.mark.parametrize(("transfer", "peak"), [("pq", 1000), ("hlg", 1000), ("hlg", 400)])
@pytest.mark.parametrize("kind", ["scene", "wild"])
def test_colour_differences_against_colour_science(kind, transfer, peak):
    pair = pictures(kind)
    a, b = (oracle.light(picture, transfer, hlg_peak=peak) for picture in pair)
    expected = {
        "delta_e_2000": colour.delta_E(lab(a), lab(b), "CIE 2000").mean(),
        "delta_e_z": distance(jzazbz(a), jzazbz(b)).mean(),
        "delta_itp_r": distance(relative_itp(a, peak), relative_itp(b, peak)).mean(),
        **{f"delta_e@{name}": distance(space(a), space(b)).mean() for name, space in SPACES.items()},
        **{f"psnr@{name}": oracle.psnr(space(a)[..., 0], space(b)[..., 0]) for name, space in SPACES.items()},
    }
    check(pair, expected, transfer=transfer, hlg_peak=peak)


@pytest.mark.parametrize(
    ("first", "second", "of_hdrtools", "of_the_cie"),
    [
        ((50, 2.6772, -79.7751), (50, 0, -82.7485), 1.608041, 2.042460),
        ((50, 2.5, 0), (73, 25, -18), 27.148845, 27.149231),
        ((60.2574, -34.0099, 36.2677), (60.4626, -34.1751, 39.4387), 1.264420, 1.264420),
        ((50, -20, 1), (50, -20, -1), 1.322986, 1.450167),
        ((22.7233, 20.0904, -46.6940), (23.0331, 14.9730, -42.5619), 3.166302, 2.037258),
    ],
)
def test_both_forms_of_ciede2000(first, second, of_hdrtools, of_the_cie):
    colours = np.array(first, float), np.array(second, float)
    made = ciede2000(*colours, as_hdrtools=True), ciede2000(*colours)
    assert made == pytest.approx((of_hdrtools, of_the_cie), abs=1e-6)


def test_ciede2000_between_any_two_hues():
    a, b = np.random.default_rng(0).uniform(-120, 120, (2, 5000, 3))
    assert_allclose(ciede2000(a.T, b.T), colour.delta_E(a, b, "CIE 2000"), rtol=1e-7)


def as_seen(nits, ppd):
    """S-CIELAB's blur, step by step."""
    to_opponents = np.array(
        [
            [0.2787336, 0.7218031, -0.1065520],
            [-0.4487736, 0.2898056, 0.0771569],
            [0.0859513, -0.5899859, 0.5011089],
        ]
    )
    widths = (0.05, 0.225, 7.0), (0.0685, 0.826), (0.0920, 0.6451)
    weights = (1.00327, 0.114416, -0.117686), (0.616725, 0.383275), (0.567885, 0.432115)
    up = int(np.ceil(224 / ppd))
    x = np.arange(2 * np.ceil(up * ppd / 2) - 1) - (np.ceil(up * ppd / 2) - 1)
    planes, seen = nits @ TO_XYZ.T @ to_opponents.T, np.zeros(nits.shape)
    for k in range(3):
        for width, weight in zip(widths[k], weights[k], strict=True):
            bell = np.exp(-4 * np.log(2) * x**2 / (width * up * ppd - 1) ** 2)
            triangle = np.r_[1 : up + 1, up - 1 : 0 : -1] / up
            taps = ndimage.correlate1d(bell / bell.sum(), triangle, mode="constant")[x % up == 0]
            seen[..., k] += weight * ndimage.correlate1d(
                ndimage.correlate1d(planes[..., k], taps, 0), taps, 1
            )
    return np.maximum(seen @ np.linalg.inv(to_opponents).T, 0) @ np.linalg.inv(TO_XYZ).T


def ssim_map(a, b):
    mean_a, mean_b = oracle.windowed(a), oracle.windowed(b)
    variances = oracle.windowed(a * a + b * b) - mean_a**2 - mean_b**2
    structure = (2 * (oracle.windowed(a * b) - mean_a * mean_b) + 58.5225) / (variances + 58.5225)
    return structure * (2 * mean_a * mean_b + 6.5025) / (mean_a**2 + mean_b**2 + 6.5025)


@pytest.mark.long_after_first
@pytest.mark.parametrize(("ppd", "sigma"), [(60, 4), (23.5, 60), (250, 4)])
def test_spatial_differences_and_colour_ssims(ppd, sigma):
    (ref,) = scene(1, 200, 178)
    pair = ref, noisy([ref], sigma)[0]
    a, b = (oracle.light(picture) for picture in pair)
    seen, space = (as_seen(a, ppd), as_seen(b, ppd)), SPACES["ictcp"]
    # The blur has negative lobes, and no cone responds below zero.
    cones = [np.maximum(one @ oracle.TO_LMS.T, 0) for one in seen]
    spatial = 0.73677 * oracle.delta_e(*(oracle.pq(one) @ oracle.TO_ICTCP.T for one in cones))
    maps = [
        ssim_map(space(a)[..., k] + centre, space(b)[..., k] + centre)
        for k, centre in enumerate((0, 128, 128))
    ]
    expected = {
        "delta_e_s": distance(*map(lab, seen)).mean(),
        "delta_e_s@ictcp": spatial.mean(),
        "ssimc@ictcp": np.mean(0.8 * maps[0] + 0.1 * maps[1] + 0.1 * maps[2]),
        "cssim@ictcp": np.mean(maps[0] * np.maximum(1 - spatial[5:-5, 5:-5] / 45, 0)),
    }
    check(pair, expected, ppd=ppd)


def plain_wpsnrs(ref, dist, step):
    weights = 2 ** (np.clip(0.015 * ref[0] - 7.5, -3, 6) / 3)
    y, u, v = (
        10 * np.log10(1020**2 / np.mean(weight * (1.0 * a - b) ** 2))
        for a, b, weight in zip(ref, dist, (weights, *[weights[::step, ::step]] * 2), strict=True)
    )
    return {"wpsnr_y": y, "wpsnr_u": u, "wpsnr_v": v, "wpsnr": (6 * y + u + v) / 8}


@pytest.mark.parametrize("kind", ["scene", "wild"])
def test_jvet_metrics(kind):
    pair = pictures(kind)
    nits = [oracle.light(picture) for picture in pair]
    rounded = np.array([[0.6370, 0.1446, 0.1689], [0.2627, 0.6780, 0.0593], [0, 0.0281, 1.0610]])
    a, b = (
        colour.XYZ_to_Lab(one @ rounded.T / 100, colour.XYZ_to_xy([95.047, 100, 108.883])) for one in nits
    )
    first, second = (
        (oracle.pq(1e4 * v) + np.log(1 + 24 * (2 * v) ** (1 / 2.4)) / np.log(1 + 24 * 2 ** (1 / 2.4))) / 2
        for v in (np.clip(one @ TO_XYZ.round(6).T / 1e4, 0, 1) for one in nits)
    )
    expected = {
        "de100": 10 * np.log10(1e4 / ciede2000(a.T, b.T, as_hdrtools=True).mean()),
        "psnr_l100": 10 * np.log10(1e4 / abs(a - b)[..., 0].mean()),
        "tpsnr": oracle.psnr(first, second, 1),
    }
    check(pair, expected | plain_wpsnrs(*pair, 2 if kind == "scene" else 1))


@pytest.mark.parametrize(("luma", "weight"), [(200, 0.5), (500, 1), (700, 2), (930, 4)])
def test_wpsnr_weighs_by_the_reference_and_a_perfect_plane_hides_no_other(luma, weight):
    expected = 10 * np.log10(1020**2 / (weight * 9))
    scores = score(flat(luma), flat(luma + 3), ["jvet"])
    assert [scores[name] for name in ("wpsnr_y", "wpsnr_u", "wpsnr")] == pytest.approx(
        [expected, 100, (6 * expected + 200) / 8], abs=1e-4
    )


def test_wpsnr_of_other_signals_is_that_of_their_hdr10_codes():
    pair = pictures("scene")
    codes = [
        colour.RGB_to_YCbCr(
            oracle.pq(oracle.light(one, "hlg")), colour.WEIGHTS_YCBCR["ITU-R BT.2020"], out_bits=10
        )
        for one in pair
    ]
    check(pair, plain_wpsnrs(*(np.moveaxis(1023 * one, -1, 0) for one in codes), 1), transfer="hlg")
    deeper = [tuple(4 * plane for plane in picture) for picture in pair]
    oracle.assert_close(
        hdrqc.score(*deeper, metrics="jvet", bit_depth=12, transfer="pq"), plain_wpsnrs(*pair, 2)
    )


@pytest.mark.long_after_first
@pytest.mark.parametrize(
    ("name", "weights"),
    [
        ("vif@ycbcr.pu21", (1, -0.46, 0.12)),
        ("vif@itp.pq", (1, 0.06, -0.25)),
        ("vif@rgb.tmg2", (0.82, 1, -1.16)),
        ("msssim@itp.tmg2", (1, 0.95, 0.89)),
        ("msssim@ycbcr.hlg", (0.99, 0.94, 1)),
        ("msssim@rgb.pq", (1, 0.22, -0.46)),
    ],
)
def test_sugitos_framework(name, weights):
    kernel, space, curve = name.replace("@", ".").split(".")
    pair = pictures("scene")
    nits = [oracle.light(picture) for picture in pair]
    encode = {
        "pq": oracle.pq,
        "pu21": lambda light: oracle.pu21(light) / 595.39392,
        "hlg": hlg_curve,
        "tmg2": lambda light: tmg2_curve(light, nits[0] @ oracle.LUMINANCE),
    }[curve]

    def channels(light):
        if space == "itp":
            return 255 * encode(light @ oracle.TO_LMS.T) @ oracle.TO_ICTCP.T * [1, 0.5, 1] + [0, 128, 128]
        rgb = 255 * encode(light)
        luma = rgb @ oracle.LUMINANCE
        ycbcr = luma, (rgb[..., 2] - luma) / 1.8814 + 128, (rgb[..., 0] - luma) / 1.4746 + 128
        return rgb if space == "rgb" else np.stack(ycbcr, -1)

    a, b = map(channels, nits)
    scores = [
        oracle.msssim(a[..., k], b[..., k]) if kernel == "msssim" else measure("vif", a[..., k], b[..., k])
        for k in range(3)
    ]
    check(pair, {name: np.average(scores, weights=weights)})


def test_sugitos_weights_are_the_papers(shared):
    from hdrqc.metrics.color.sugito import WEIGHTS

    lines = (shared / "papers" / "sugito-2022.txt").read_text().split("TABLE XV\n")[1].splitlines()
    rows = [[cell.strip() for cell in line.strip("|").split("|")] for line in lines]
    curves = {"TMG_2": "tmg2", "HLG": "hlg", "PQ": "pq", "PU": "pu08", "PU21": "pu21"}
    printed = {
        f"{('rgb', 'itp', 'ycbcr')[k // 5]}.{curves[row[0]]}": [float(cell) for cell in row[1:]]
        for k, row in enumerate(row for row in rows if row[0] in curves)
    }
    assert {name: np.ravel(weights).tolist() for name, weights in WEIGHTS.items()} == printed


def test_grey_pictures_have_perfect_chroma():
    ref, dist = (picture[0] for picture in pictures("scene"))
    scores = score(ref, dist, ["vif@itp.pq", "vif@i"])
    assert scores["vif@itp.pq"] == pytest.approx((scores["vif@i"] + 0.06 - 0.25) / 0.81, abs=1e-4)


def test_downscale_halves_planes_after_their_curve():
    (ref,) = scene(1, 362, 354)
    pair = [
        tuple(plane[:, : 361 if k == 0 else None] for k, plane in enumerate(one))
        for one in (ref, *noisy([ref], 9))
    ]
    a, b = (oracle.planes_of(picture) for picture in pair)

    def halves(name):
        return [np.stack([oracle.halve(p) for p in np.atleast_3d(one[name]).T]).T.squeeze() for one in (a, b)]

    expected = {
        "pq_psnr": oracle.psnr(*halves("pq_ncl")),
        "ictcp_msssim": oracle.msssim(*halves("i")),
        "delta_e_itp": oracle.delta_e(*halves("ictcp")).mean(),
        "psnr@pu21": oracle.psnr(*halves("pu21"), 256),
    }
    check(pair, expected, downscale=2)
    assert score(*pair, ["jvet", "vmaf"], downscale=2) == score(*pair, ["jvet", "vmaf"])


def test_noise_on_a_tinted_picture_gets_no_huge_vif():
    ref = (scene(1, 200, 178)[0][0], *flat(0, 500, 530, 200, 178)[1:])
    assert score(ref, *noisy([ref], 2), ["vif@itp.pq", "vif@ycbcr.pu21", "vif@i"]).keys() == {"vif@i"}


def test_wpsnr_after_an_odd_crop_weighs_each_chroma_sample_by_its_own_luma():
    luma = np.tile(np.array([300, 300, 900, 900, 300, 300], np.uint16), (2, 1))
    grey, hit = np.full((1, 3), 512, np.uint16), np.array([[512, 514, 512]], np.uint16)
    scores = score((luma, grey, grey), (luma, hit, grey), ["wpsnr_u"], crop="4:2:1:0")
    assert scores["wpsnr_u"] == pytest.approx(10 * np.log10(1020**2 / (4 * 2**2 / 3)))


def test_a_curve_that_is_negative_at_black_over_many_chunks():
    nits = np.full((3, 200, 200), 100, np.float32)
    assert_allclose(transformed(nits, np.eye(3), light_curve(pu08.encode), np.eye(3)), 269.521569, atol=1e-3)
