"""The kernels against the float64 oracle, within the promised bounds."""

import subprocess
import sys

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import hdrqc
from hdrqc.metrics.display import Display
from hdrqc.video.frame import Frame, Picture
from hdrqc.video.signal import Signal
from tests.support import oracle
from tests.support.clips import flat, noisy, scene

HDR10 = {"transfer": "pq", "primaries": "bt2020", "matrix": "bt2020nc", "range": "narrow", "siting": "left"}


def check(ref, dist, bit_depth=10, dist_signal=None, **options):
    signal = {key: options.pop(key, value) for key, value in HDR10.items()}
    signals = signal, signal | (dist_signal or {})
    expected = oracle.fast_metrics(ref, dist, *(one | options | {"bit_depth": bit_depth} for one in signals))
    images = [
        np.stack(p, -1) if one["matrix"] == "rgb" else p for p, one in zip((ref, dist), signals, strict=True)
    ]
    scores = hdrqc.score(
        *images, metrics=list(expected), bit_depth=bit_depth, ref=signals[0], dist=signals[1], **options
    )
    oracle.assert_close(scores, expected)
    return scores


@pytest.mark.long_after_first
@pytest.mark.parametrize("matrix", ["bt2020nc", "bt709", "bt601", "bt2020c", "ictcp"])
@pytest.mark.parametrize("transfer", ["pq", "hlg", "sdr"])
def test_every_transfer_and_matrix(transfer, matrix):
    (ref,) = scene(1, 200, 178)
    check(ref, *noisy([ref]), transfer=transfer, matrix=matrix)


@pytest.mark.parametrize("chroma_filter", ["bilinear", "nearest", "bicubic"])
@pytest.mark.parametrize("siting", oracle.SITINGS)
@pytest.mark.parametrize("steps", [(2, 2), (2, 1), (1, 2), (4, 1)])
def test_chroma_is_upsampled_at_its_siting(steps, siting, chroma_filter):
    rng = np.random.default_rng(3)
    shapes = [(27, 45), *[(-(-27 // steps[1]), -(-45 // steps[0]))] * 2]
    planes = tuple(rng.integers(400, 620, shape, np.uint16) for shape in shapes)
    # Against its own upsampling by the oracle, any slip in position shows as a large difference.
    full = (
        planes[0].astype(float),
        *(oracle.upsample(p.astype(float), (27, 45), siting, chroma_filter) for p in planes[1:]),
    )
    scores = hdrqc.score(
        planes, full, bit_depth=10, transfer="pq", siting=siting, chroma_filter=chroma_filter
    )
    assert scores["delta_e_itp"] < 0.005


@pytest.mark.parametrize(
    "options",
    [
        {"display_peak": 200},
        {"display_black": 20, "display_peak": 600},
        {"transfer": "hlg", "hlg_peak": 4000},
        {"transfer": "hlg", "hlg_peak": 200, "primaries": "p3"},
        {"transfer": "sdr", "sdr_white": 203, "primaries": "bt709"},
        {"primaries": "p3", "range": "full"},
        {"dist_signal": {"transfer": "hlg"}},
        {"dist_signal": {"transfer": "sdr", "primaries": "bt709", "matrix": "bt709", "range": "full"}},
    ],
    ids=str,
)
def test_displays_and_mixed_signals(options):
    (ref,) = scene(1)
    check(ref, *noisy([ref]), **options)


@pytest.mark.long_after_first
@pytest.mark.parametrize("matrix", ["bt2020nc", "bt2020c", "ictcp"])
@pytest.mark.parametrize("peak", [10, 20, 100])
def test_hlg_on_displays_so_dim_that_its_gamma_is_below_one(peak, matrix):
    (ref,) = scene(1)
    for pair in ((ref, *noisy([ref])), (flat(64), flat(65)), (flat(64), flat(64, 513))):
        check(*pair, transfer="hlg", hlg_peak=peak, matrix=matrix)


@pytest.mark.parametrize("gamut", ["bt2020", "bt709"])
def test_linear_light_above_one_and_below_zero(gamut):
    rng = np.random.default_rng(4)
    ref = rng.lognormal(0, 2, (3, 40, 60)).astype(np.float32) - 0.02
    dist = ref * rng.uniform(0.9, 1.1, ref.shape).astype(np.float32)
    check(tuple(ref), tuple(dist), None, transfer="linear", matrix="rgb", primaries=gamut, linear_scale=203)


def coded(red, green, blue):
    y = 0.2627 * red + 0.678 * green + 0.0593 * blue
    return round(64 + 876 * y), round(512 + 896 * (blue - y) / 1.8814), round(512 + 896 * (red - y) / 1.4746)


HARD_COLOURS = [
    *((y, 512, 512) for y in (64, 65, 66, 70, 100, 500, 769, 900, 938)),
    *(
        coded(*np.multiply(level, on))
        for level in (0.02, 0.3, 0.75, 1)
        for on in np.ndindex(2, 2, 2)
        if 0 < sum(on) < 3
    ),
]


@pytest.mark.long_after_first
@pytest.mark.parametrize("transfer", ["pq", "hlg", "sdr"])
@pytest.mark.parametrize("colour", HARD_COLOURS, ids=str)
def test_dark_saturated_and_bright_flat_pictures(colour, transfer):
    ref = flat(*colour, width=48, height=32)
    for change in ((1, 0, 0), (2, 1, -1), (0, -1, 0), (0, 0, 1), (-9, 0, 0)):
        check(ref, flat(*np.add(colour, change), width=48, height=32), transfer=transfer)
    check(ref, *noisy([ref], sigma=0.6), transfer=transfer)


def colours_with_a_weak_channel(transfer, matrix):
    """Return codes whose weakest channel is each share of the strongest, from a ten-millionth up."""
    codes = np.random.default_rng(5).integers((100, 300, 300), (900, 724, 724), (400_000, 3))
    rgb = oracle.relative_light(oracle.signals(codes.T[:, None]), transfer, matrix)[0]
    shares = (rgb[:, 1] if matrix == "bt2020c" else rgb.min(axis=1)) / rgb.max(axis=1)
    distances = [abs(np.log(shares + 1e-30) - np.log(share)) for share in np.geomspace(1e-7, 0.1, 25)]
    return codes[np.argmin(distances, axis=1)]


@pytest.mark.long_after_first
@pytest.mark.parametrize("matrix", ["bt2020c", "ictcp"])
@pytest.mark.parametrize("transfer", ["pq", "hlg", "sdr"])
def test_a_weak_channel_that_is_unmixed_from_strong_ones(transfer, matrix):
    signal = {"transfer": transfer, "matrix": matrix}
    for colour in colours_with_a_weak_channel(transfer, matrix):
        for change, siting in (((1, 0, 0), "left"), ((-1, 0, 0), "center"), ((0, 1, -1), "left")):
            ref, dist = (flat(*codes, width=150, height=50) for codes in (colour, colour + change))
            check(ref, dist, siting=siting, **signal)
        # One pixel, which no sample of the picture can make up for.
        lone = [flat(500, *colour[1:], width=150, height=50) for _ in range(2)]
        lone[0][0][1, 131], lone[1][0][1, 131] = colour[0], colour[0] + 9
        check(*lone, **signal)


@pytest.mark.long_after_first
@pytest.mark.parametrize("bit_depth", [8, 12, 16])
def test_flat_pictures_one_code_apart(bit_depth):
    for level in np.linspace(16, 234, 40):
        grey = round(level * 2 ** (bit_depth - 8)), *[2 ** (bit_depth - 1)] * 2
        check(flat(*grey, 16, 16), flat(grey[0] + 1, *grey[1:], 16, 16), bit_depth)


def test_pq_curves_over_every_16_bit_code():
    """The way to light and back must give each grey its own signal."""
    signal = np.arange(65536).reshape(256, 256) / 65535
    picture = Picture((np.arange(65536, dtype=np.uint16).reshape(256, 256),) * 3, 16, True, "gbrp16le")
    frame = Frame(picture, Signal("pq", "bt2020", "rgb", "full", "left"))
    intensity, _ = hdrqc.Pair(frame, frame, Display(), frozenset()).plane("i")
    assert abs(intensity / 255 - signal).max() < 1e-6


@pytest.mark.long_after_first
@pytest.mark.parametrize("levels", [(64, 940), (200, 800), (500, 790), (880, 940), (64, 70)])
@pytest.mark.parametrize("block", [1, 7, 40, 100, 150])
def test_hard_edges_between_flat_areas(levels, block):
    y, x = np.mgrid[:200, :300]
    ref = np.where((x // block + y // block) % 2, *levels).astype(np.uint16)
    chroma = flat(0, width=300, height=200)[1:]
    for dist in (ref - 3, (0.8 * ref + 20).astype(np.uint16), np.roll(ref, 1, 1), np.full_like(ref, 900)):
        check((ref, *chroma), (dist, *chroma))


@pytest.mark.long
@settings(max_examples=150)
@given(
    size=st.tuples(st.integers(3, 70), st.integers(3, 40))
    | st.tuples(st.integers(250, 290), st.integers(11, 30)),
    bit_depth=st.sampled_from([8, 9, 10, 12, 14, 16]),
    transfer=st.sampled_from(["pq", "hlg", "sdr"]),
    matrix=st.sampled_from(["bt2020nc", "bt709", "bt2020c", "ictcp", "rgb"]),
    range_=st.sampled_from(["narrow", "full"]),
    gamut=st.sampled_from(["bt2020", "p3", "bt709"]),
    spread=st.sampled_from([0.01, 0.1, 1]),
    seed=st.integers(0, 2**16),
)
def test_any_signal_and_size(size, bit_depth, transfer, matrix, range_, gamut, spread, seed):
    rng, top = np.random.default_rng(seed), 2**bit_depth - 1
    shapes = [
        size[::-1],
        *[size[::-1] if matrix == "rgb" else tuple((side + 1) // 2 for side in size[::-1])] * 2,
    ]
    centres = rng.uniform(0.1, 0.9), *rng.uniform(0.4, 0.6, 2)
    dtype = np.uint8 if bit_depth == 8 else np.uint16
    ref = tuple(
        (np.clip(rng.normal(c, spread, shape), 0, 1) * top).astype(dtype)
        for c, shape in zip(centres, shapes, strict=True)
    )
    (dist,) = noisy([ref], top / 100, seed, top)
    signal = {"transfer": transfer, "matrix": matrix, "range": range_, "primaries": gamut}
    check(ref, dist, bit_depth, **signal)
    perfect = {
        "pq_psnr": 100,
        "pq_psnr_cl": 100,
        "delta_e_itp": 0,
        "ictcp_msssim": 1,
        "fsim@i": 1,
        "vifp@pu21": 1,
    }
    assert hdrqc.score(ref, ref, bit_depth=bit_depth, metrics=list(perfect), **signal) == perfect


@pytest.mark.long_after_first
@pytest.mark.parametrize(("plane", "peak"), [("pq_ncl", 255), ("pq_cl", 255), ("i", 255), ("pu21", 256)])
@pytest.mark.parametrize("transfer", ["pq", "hlg"])
def test_kernels_on_every_plane(plane, peak, transfer):
    (ref,) = scene(1, 210, 180)
    (dist,) = noisy([ref], 6)
    a, b = (oracle.planes_of(picture, transfer=transfer)[plane] for picture in (ref, dist))
    expected = {
        "psnr": oracle.psnr(a, b, peak),
        "ssim": oracle.ssim_terms(a, b, peak)[0],
        "msssim": oracle.msssim(a, b, peak),
    }
    expected = {f"{kernel}@{plane}": value for kernel, value in expected.items()}
    oracle.assert_close(
        hdrqc.score(ref, dist, metrics=list(expected), bit_depth=10, transfer=transfer), expected
    )


def plain_vifp(a, b):
    kept = present = 0
    for size in (17, 9, 5, 3):
        if size < 17:
            a, b = (oracle.windowed(plane, size, size / 5)[::2, ::2] for plane in (a, b))
        mean_a, mean_b, aa, bb, ab = (
            oracle.windowed(plane, size, size / 5) for plane in (a, b, a * a, b * b, a * b)
        )
        var_a, var_b, cross = (
            np.maximum(aa - mean_a**2, 0),
            np.maximum(bb - mean_b**2, 0),
            ab - mean_a * mean_b,
        )
        gain = np.where((var_a < 1e-10) | (var_b < 1e-10), 0, np.maximum(cross / (var_a + 1e-10), 0))
        kept += np.log(1 + gain**2 * var_a / (np.maximum(var_b - gain * cross, 1e-10) + 2)).sum()
        present += np.log(1 + var_a / 2).sum()
    return kept / present


@pytest.mark.long_after_first
@pytest.mark.parametrize(("level", "sigma"), [(76, 1), (930, 0.5), (500, 300)])
@pytest.mark.parametrize("size", [(41, 43), (273, 57), (530, 64)])
def test_vifp_on_dark_bright_and_wild_pictures(size, level, sigma):
    (ref,) = noisy([flat(level, width=size[0], height=size[1])], sigma)
    (dist,) = noisy([ref], sigma / 2, seed=5)
    expected = plain_vifp(*(oracle.planes_of(picture)["pu21"] for picture in (ref, dist)))
    oracle.assert_close(hdrqc.score(ref, dist, bit_depth=10, transfer="pq"), {"vifp@pu21": expected})


@pytest.mark.long_after_first
@pytest.mark.parametrize("transfer", ["pq", "hlg", "sdr"])
@pytest.mark.parametrize("siting", ["left", "topleft"])
@pytest.mark.parametrize("size", [(16, 12), (272, 27), (288, 43), (544, 26)])
def test_the_usual_layout_scores_as_any_other(size, siting, transfer):
    """Two-byte, cosited 4:2:0 in whole vectors has a reader of its own."""
    rng = np.random.default_rng(size)
    shapes = size[::-1], *[(-(-size[1] // 2), size[0] // 2)] * 2
    ref = tuple(rng.integers(0, 1024, shape, np.uint16) for shape in shapes)
    (dist,) = noisy([ref], 9)
    scores = check(ref, dist, transfer=transfer, siting=siting)
    as_floats = [tuple(plane.astype(np.float32) for plane in picture) for picture in (ref, dist)]
    assert check(*as_floats, transfer=transfer, siting=siting) == pytest.approx(scores, rel=1e-7)


WIDE_VECTORS = """
from hdrqc.kernels import cache, vector
vector.NATIVE_LANES, cache.cache_folder = 16, lambda: None
import numpy as np
from hdrqc.kernels.scales import terms_of
a, b = np.load("planes.npy")
print(*terms_of(a, b, 255, 1))
"""


@pytest.mark.long
def test_the_window_as_it_is_laid_out_for_avx512(tmp_path):
    """LLVM splits the vectors where the machine's are narrower."""
    planes = np.random.default_rng(7).normal(120, 6, (2, 45, 301)).astype(np.float32)
    np.save(tmp_path / "planes.npy", planes)
    printed = subprocess.check_output([sys.executable, "-c", WIDE_VECTORS], cwd=tmp_path)
    assert float(printed) == pytest.approx(oracle.ssim_terms(*planes.astype(float), 255)[0], abs=2e-6)
