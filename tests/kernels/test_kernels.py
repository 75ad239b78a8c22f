"""The classic kernels on bare planes, against check values, other programs and plain float64."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.lib.stride_tricks import sliding_window_view
from scipy import ndimage

from hdrqc.kernels.correlate import correlated
from hdrqc.kernels.transform import Curve, apply_curve
from hdrqc.metrics.filters import median
from hdrqc.metrics.metric import ColourKernel, ColourSpace, Kernel
from hdrqc.metrics.pyramid import SP5
from hdrqc.metrics.registry import built_in
from tests.color.test_oracle import synthetic_pair

A, B = synthetic_pair()


def measure(name, ref, dist):
    kernel = next(one for one in built_in() if isinstance(one, Kernel) and one.name == name)
    return kernel.measure(ref.astype(np.float32), dist.astype(np.float32), 255)


def in_colour(name, ref, dist):
    class Given:
        def plane(self, space):
            return ref.astype(np.float32), dist.astype(np.float32)

    kernel = next(one for one in built_in() if isinstance(one, ColourKernel) and one.name == name)
    return kernel.measure(
        Given(), ColourSpace(name="given", summary="", peak=255, make=None, from_light=None)
    )


@pytest.mark.parametrize(
    ("name", "expected", "within"),
    [
        ("psnr", 34.669965, 1e-5),
        ("ssim", 0.99319895, 1e-7),
        ("msssim", 0.99527923, 1e-7),
        ("fsim", 0.99637649, 1e-7),
        ("srsim", 0.99790680, 1e-7),
        ("essim", 0.9999555954, 1e-9),
        ("gmsd", 0.0082898686, 1e-8),  # piq 0.8.0, which divides by n, gives 0.00828978.
        ("vifp", 0.68505461, 1e-7),
        ("vif", 0.82170486, 1e-6),
        ("psnr_hvs", 33.486332, 1e-4),
        ("psnr_hvsm", 35.695080, 1e-4),
        ("psnr_ha", 36.954935, 1e-4),
        ("psnr_hma", 46.235165, 1e-4),
    ],
)
def test_check_values(name, expected, within):
    assert measure(name, A, B) == pytest.approx(expected, abs=within)


@pytest.mark.parametrize(
    ("dist", "expected"),
    [(0.7 * B + 20, [19.166152, 19.625692, 29.871415]), (1.1 * B - 3, [27.667828, 28.782445, 36.649422])],
)
def test_less_and_more_contrast_as_the_psnr_hvsm_package_scores_them(dist, expected):
    scores = [measure(name, A, dist) for name in ("psnr_hvs", "psnr_hvsm", "psnr_ha")]
    assert scores == pytest.approx(expected, abs=1e-4)


def test_partial_blocks_are_dropped():
    assert measure("psnr_hvsm", A[:45, :71], B[:45, :71]) == measure("psnr_hvsm", A[:40, :64], B[:40, :64])


COLOURS = np.stack([A, A[::-1], A[:, ::-1]]), np.stack([B, 0.8 * B[::-1] + 10, 255 - B[:, ::-1]])


def test_fsimc_as_piq_scores_it():
    """piq 0.8.0 has a finer YIQ matrix."""
    to_yiq = np.array([[0.299, 0.587, 0.114], [0.5959, -0.2746, -0.3213], [0.2115, -0.5227, 0.3112]])
    rgb = np.stack([A, 0.8 * A, 0.3 * A + 20]), np.stack([B, 0.6 * B + 10, 0.5 * B])
    assert in_colour("fsimc", *(np.tensordot(to_yiq, one, 1) for one in rgb)) == pytest.approx(
        0.9840883, abs=2e-6
    )


def test_fsimc_takes_the_real_part_for_opposite_hues():
    """As its authors' program does. piq takes the magnitude."""
    luma, level = A[:200, :200], np.full((200, 200), 40)
    expected = (complex(-3000 / 3400) ** 0.03).real
    assert in_colour(
        "fsimc", np.stack([luma, level, level]), np.stack([luma, -level, level])
    ) == pytest.approx(expected)


def test_psnr_hmac_joins_the_channels_errors():
    y, cb, cr = (10 ** (-measure("psnr_hma", a, b) / 10) for a, b in zip(*COLOURS, strict=True))
    assert in_colour("psnr_hmac", *COLOURS) == pytest.approx(-10 * np.log10((y + (cb + cr) / 2) / 2))


def test_gsim_in_its_published_form():
    level, slant = np.zeros((2, 5, 5))
    level[1], level[3] = [1, 3, 8, 3, 1], [-1, -3, -8, -3, -1]
    slant[[0, 1, 1, 2, 2], [2, 1, 2, 0, 1]] = 1, 8, 3, 1, 3
    slant -= slant[::-1, ::-1]
    windows = level, level.T, slant, np.fliplr(slant)
    dist = 0.6 * B + 60
    a, b = (
        np.max([abs(ndimage.correlate(p, w / 16, mode="reflect")) for w in windows], 0) for p in (A, dist)
    )
    r, k = abs(a - b) / np.maximum(a, b), 200 / np.maximum(a, b)
    s = (2 * (1 - r) + k) / (1 + (1 - r) ** 2 + k)
    expected = np.mean((1 - 0.1 * s) * s + 0.1 * s * (1 - ((A - dist) / 255) ** 2))
    assert measure("gsim", A, dist) == pytest.approx(expected, abs=1e-6)


def plain_vif(ref, dist):
    """In float64, with the authors' tolerance. The check value vouches for the taps."""
    lows = [ndimage.correlate(plane, SP5.first_low, mode="mirror") for plane in (ref, dist)]
    kept = present = 0
    for size, margin in ((17, 3), (9, 2), (5, 1), (3, 1)):
        for window in SP5.bands:
            height, width = (side // 3 * 3 for side in lows[0].shape)
            r, t = (ndimage.correlate(low, window, mode="mirror")[:height, :width] for low in lows)
            inner = slice(3 * margin, -3 * margin, 3)
            boxes = [
                sliding_window_view(np.pad(p, size // 2, "reflect"), (size, size))[1:, 1:] for p in (r, t)
            ]
            x, y = (box[: height - 2, : width - 2][::3, ::3][margin:-margin, margin:-margin] for box in boxes)
            x, y = (box - box.mean((2, 3), keepdims=True) for box in (x, y))
            a, b, c = ((one * other).sum((2, 3)) for one, other in ((x, x), (y, y), (x, y)))
            gain = np.where((a < 1e-15) | (b < 1e-15), 0, np.maximum(c / (a + 1e-15), 0))
            noise = np.maximum((b - gain * c) / size**2, 1e-15)
            covariance = np.cov(sliding_window_view(r, (3, 3)).reshape(-1, 9).T, bias=True)
            blocks = sliding_window_view(np.pad(r, (0, 2)), (3, 3))[inner, inner].reshape(*a.shape, 9)
            s = np.einsum("yxi,ij,yxj->yx", blocks, np.linalg.pinv(covariance, 1e-12), blocks) / 9
            for eigenvalue in np.linalg.eigvalsh(covariance).clip(0):
                kept += np.log1p(gain**2 * s * eigenvalue / (noise + 0.4)).sum()
                present += np.log1p(s * eigenvalue / 0.4).sum()
        lows = [ndimage.correlate(low, SP5.low, mode="mirror")[::2, ::2] for low in lows]
    return kept / present


@pytest.mark.parametrize("kind", ["odd", "letterboxed", "stripes", "faint", "smooth"])
def test_vif_where_float32_is_weakest(kind):
    rng = np.random.default_rng(1)
    texture = A[:131, :203]
    ref = {
        "odd": texture,
        "letterboxed": np.pad(texture, ((40, 40), (0, 0)), constant_values=500),
        "stripes": np.tile(texture[:, :1], 150),
        "faint": 520 + texture / 200,
        "smooth": ndimage.gaussian_filter(texture, 4) * 3,
    }[kind].astype(np.float32)
    dist = (ref + rng.normal(0, 2, ref.shape)).astype(np.float32)
    assert measure("vif", ref, dist) == pytest.approx(
        plain_vif(ref.astype(float), dist.astype(float)), abs=1e-3
    )


@settings(max_examples=150)
@given(
    st.tuples(st.integers(1, 12), st.sampled_from([1, 2, 7, 31, 32, 33, 511, 513, 1100])),
    st.tuples(st.integers(1, 10), st.integers(1, 10)),
    st.sampled_from(["constant", "symmetric", "reflect"]),
    st.integers(1, 2),
)
def test_any_window_on_any_plane(shape, size, border, stride):
    rng = np.random.default_rng(0)
    plane, windows = rng.normal(size=shape), rng.normal(size=(2, *size))
    padded = np.pad(plane, [((side - 1) // 2, side // 2) for side in size], border)
    expected = np.einsum("yxij,kij->kyx", sliding_window_view(padded, size), windows)[:, ::stride, ::stride]
    np.testing.assert_allclose(correlated(plane, windows, border, stride=stride), expected, atol=1e-4)
    np.testing.assert_allclose(correlated(padded, windows[0], None, stride=stride), expected[0], atol=1e-4)


@pytest.mark.parametrize("shape", [(1, 1), (3, 5), (4, 16), (37, 61)])
@pytest.mark.parametrize("in_place", [False, True])
def test_a_curve_reaches_every_sample_and_spares_its_input_unless_told(shape, in_place):
    plane = np.random.default_rng(0).uniform(0.01, 1, shape).astype(np.float32)
    before = plane.copy()
    result = apply_curve(plane, Curve.of(np.sqrt, 4), 2, in_place=in_place)
    assert result == pytest.approx(np.sqrt(2 * before), rel=1e-6)
    assert np.array_equal(plane, result if in_place else before)


@given(st.integers(0, 1000), st.integers(1, 40), st.integers(1, 40), st.sampled_from([3, 10_000]))
def test_the_median_is_numpys(seed, height, width, levels):
    plane = np.random.default_rng(seed).integers(0, levels, (height, width)).astype(np.float32)
    assert median(plane) == np.median(plane)
