"""The oracle against colour-science and published check values, before anything is held to it."""

import colour
import numpy as np
import pytest
from numpy.testing import assert_allclose

from hdrqc.color import primaries
from tests.support import oracle

CODES = np.random.default_rng(0).integers(64, 941, (40, 50, 3))
PLANES = tuple(np.moveaxis(CODES, -1, 0))
SPACES = {"bt2020": "ITU-R BT.2020", "bt709": "ITU-R BT.709", "p3": "P3-D65"}


def rgb_signal(weights="ITU-R BT.2020", legal=True):
    return colour.YCbCr_to_RGB(CODES, colour.WEIGHTS_YCBCR[weights], in_bits=10, in_legal=legal, in_int=True)


def to_bt2020(space):
    return colour.matrix_RGB_to_RGB(
        colour.RGB_COLOURSPACES[space], colour.RGB_COLOURSPACES["ITU-R BT.2020"], "Bradford"
    )


@pytest.mark.parametrize("range_", ["narrow", "full"])
def test_pq_light(range_):
    expected = colour.models.eotf_ST2084(np.clip(rgb_signal(legal=range_ == "narrow"), 0, 1))
    assert_allclose(oracle.light(PLANES, range=range_), expected, rtol=1e-9, atol=1e-12)


@pytest.mark.parametrize("peak", [600, 1000, 4000])
def test_hlg_light(peak):
    signal = np.clip(rgb_signal(), 0, 1.09)
    expected = colour.models.eotf_BT2100_HLG(signal, L_B=0, L_W=peak)
    assert_allclose(oracle.light(PLANES, "hlg", hlg_peak=peak), expected, rtol=1e-6, atol=1e-9)


@pytest.mark.parametrize(("matrix", "gamut"), [("bt709", "bt709"), ("bt601", "p3")])
def test_sdr_light(matrix, gamut):
    signal = np.clip(rgb_signal(f"ITU-R BT.{matrix[2:]}"), 0, 1)
    expected = np.maximum(colour.models.eotf_BT1886(signal, L_B=0, L_W=100) @ to_bt2020(SPACES[gamut]).T, 0)
    assert_allclose(oracle.light(PLANES, "sdr", gamut, matrix), expected, rtol=1e-6, atol=1e-6)


def test_constant_luminance_input():
    scene = np.random.default_rng(1).uniform(0.05, 0.95, (9, 9, 3))
    coded = (
        colour.RGB_to_YcCbcCrc(scene, out_bits=12, out_legal=True, out_int=False, is_12_bits_system=True)
        * 4095
    )
    measured = oracle.light(np.moveaxis(coded, -1, 0), "sdr", matrix="bt2020c", bit_depth=12)
    # colour-science uses the standard's divisors, which are rounded to five digits.
    assert_allclose(measured, 100 * colour.models.oetf_BT2020(scene, True) ** 2.4, atol=0.05)


def test_constant_luminance_divisors_for_pq():
    assert_allclose(oracle.pq(10000 * np.array([1 - 0.0593, 1 - 0.2627])), [0.9935939, 0.9679165], atol=1e-7)


@pytest.mark.parametrize(
    ("transfer", "method"), [("pq", "ITU-R BT.2100-2 PQ"), ("hlg", "ITU-R BT.2100-2 HLG")]
)
def test_ictcp_input(transfer, method):
    relative = np.random.default_rng(2).uniform(0.01, 0.9, (9, 9, 3))
    coded = colour.RGB_to_ICtCp(relative * (10000 if transfer == "pq" else 1), method=method)
    assert_allclose(oracle.relative_light(coded, transfer, "ictcp"), relative, rtol=1e-6)


def test_ictcp_and_delta_e():
    a, b = oracle.light(PLANES), oracle.light(PLANES)[::-1]
    theirs = [colour.RGB_to_ICtCp(nits, method="ITU-R BT.2100-2 PQ") for nits in (a, b)]
    assert_allclose(oracle.ictcp(a), theirs[0], atol=1e-12)
    assert_allclose(oracle.delta_e(oracle.ictcp(a), oracle.ictcp(b)), colour.difference.delta_E_ITP(*theirs))


def test_pu21_check_values():
    assert_allclose(
        oracle.pu21([0.1, 1, 100, 10000]), [5.717074, 36.543911, 256.383897, 595.393920], atol=1e-6
    )


def synthetic_pair():
    y, x = np.mgrid[:384, :512]
    a = (
        (x * x + 3 * y * y + 5 * x * y) // 64 % 128
        + (x + 2 * y) // 16
        + (7 * x * x + 13 * y * y + x * y) % 17
    )
    return a.astype(float), (12 * (a // 12) + (3 * x + 5 * y) % 7).astype(float)


def test_psnr_and_ssim_check_values():
    a, b = synthetic_pair()
    measured = oracle.psnr(a, b), oracle.ssim_terms(a, b)[0], oracle.msssim(a, b)
    assert_allclose(measured, [34.669965, 0.99319895, 0.99527923], rtol=1e-7)


def test_chroma_sits_where_its_siting_says():
    ramp = np.array([[0.0, 8], [80, 88]])
    assert oracle.upsample(ramp, (4, 4), "topleft")[:, 0].tolist() == [0, 40, 80, 80]
    assert oracle.upsample(ramp, (4, 4), "left")[:, 0].tolist() == [0, 20, 60, 80]
    assert oracle.upsample(ramp, (4, 4), "left")[0].tolist() == [0, 4, 8, 8]
    assert oracle.upsample(ramp, (4, 4), "center")[0].tolist() == [0, 2, 6, 8]


@pytest.mark.parametrize(
    ("name", "space"),
    [
        *SPACES.items(),
        ("aces-ap0", "ACES2065-1"),
        ("aces-ap1", "ACEScg"),
        ("dci-p3", "DCI-P3"),
        ("bt470bg", "ITU-R BT.470 - 625"),
        ("smpte170m", "SMPTE C"),
        ("ebu3213", "ITU-T H.273 - 22 Unspecified"),
    ],
)
def test_hdrqc_primaries_match_colour_science(name, space):
    assert_allclose(primaries.to_bt2020(primaries.PRIMARIES[name]), to_bt2020(space), atol=1e-6)
