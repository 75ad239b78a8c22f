"""The fast metrics in plain float64, straight from the standards. It shares no code with hdrqc."""

import numpy as np
from scipy import ndimage

M1, M2, C1, C2, C3 = 2610 / 16384, 2523 / 32, 3424 / 4096, 2413 / 128, 2392 / 128
HLG_A, HLG_B, HLG_C = 0.17883277, 0.28466892, 0.5 - 0.17883277 * np.log(4 * 0.17883277)
WEIGHTS = {
    "bt2020nc": (0.2627, 0.6780, 0.0593),
    "bt709": (0.2126, 0.7152, 0.0722),
    "bt601": (0.299, 0.587, 0.114),
}
LUMINANCE = np.array(WEIGHTS["bt2020nc"])
TO_LMS = np.array([[1688, 2146, 262], [683, 2951, 462], [99, 309, 3688]]) / 4096
TO_ICTCP = np.array([[2048, 2048, 0], [6610, -13613, 7003], [17933, -17390, -543]]) / 4096
TO_HLG_ICTCP = np.array([[2048, 2048, 0], [3625, -7465, 3840], [9500, -9212, -288]]) / 4096
CORNERS = {
    "bt2020": [(0.708, 0.292), (0.170, 0.797), (0.131, 0.046)],
    "bt709": [(0.64, 0.33), (0.30, 0.60), (0.15, 0.06)],
    "p3": [(0.68, 0.32), (0.265, 0.69), (0.15, 0.06)],
}
SITINGS = {
    "left": (0, 0.5),
    "center": (0.5, 0.5),
    "topleft": (0, 0),
    "top": (0.5, 0),
    "bottomleft": (0, 1),
    "bottom": (0.5, 1),
}


def pq(nits):
    v = (np.asarray(nits) / 10000) ** M1
    return ((C1 + C2 * v) / (1 + C3 * v)) ** M2


def pq_to_nits(signal):
    v = np.asarray(signal) ** (1 / M2)
    return 10000 * (np.maximum(v - C1, 0) / (C2 - C3 * v)) ** (1 / M1)


def hlg(scene):
    return np.where(
        scene <= 1 / 12, np.sqrt(3 * scene), HLG_A * np.log(np.maximum(12 * scene - HLG_B, 1e-9)) + HLG_C
    )


def hlg_to_scene(signal):
    return np.where(signal <= 0.5, signal**2 / 3, (np.exp((signal - HLG_C) / HLG_A) + HLG_B) / 12)


def camera(scene):
    return np.where(scene < 0.018053968510807, 4.5 * scene, 1.09929682680944 * scene**0.45 - 0.09929682680944)


def camera_to_scene(signal):
    bright = ((signal + 0.09929682680944) / 1.09929682680944) ** (1 / 0.45)
    return np.where(signal < 4.5 * 0.018053968510807, signal / 4.5, bright)


def to_xyz(primaries):
    corners = np.array([[x / y, 1, (1 - x - y) / y] for x, y in CORNERS[primaries]]).T
    return corners * np.linalg.solve(corners, [0.3127 / 0.329, 1, (1 - 0.3127 - 0.329) / 0.329])


def catmull_rom(t):
    t = abs(t)
    return np.where(
        t <= 1, 1.5 * t**3 - 2.5 * t**2 + 1, np.where(t < 2, -0.5 * t**3 + 2.5 * t**2 - 4 * t + 2, 0)
    )


def upsample(plane, shape, siting="left", method="bilinear"):
    for axis, offset in zip((1, 0), SITINGS[siting], strict=True):
        size, length = plane.shape[axis], shape[axis]
        if size == length:
            continue
        step = 2 if size == (length + 1) // 2 else 4
        at, sources = (np.arange(length) - offset * (step - 1)) / step, np.arange(-3, size + 3)
        weights = {
            "bilinear": np.maximum(1 - abs(at[:, None] - sources), 0),
            "bicubic": catmull_rom(at[:, None] - sources),
            "nearest": 1.0 * (np.arange(length)[:, None] // step == sources),
        }[method]
        plane = np.moveaxis(
            np.tensordot(weights, np.take(plane, sources, axis, mode="clip"), (1, axis)), 0, axis
        )
    return plane


def signals(
    planes, bit_depth=10, range="narrow", matrix="bt2020nc", siting="left", chroma_filter="bilinear", **_
):
    first, *others = (np.asarray(plane, float) for plane in planes)
    codes = np.stack([first, *(upsample(plane, first.shape, siting, chroma_filter) for plane in others)], -1)
    is_chroma = np.array([False, True, True]) & (matrix != "rgb")
    if bit_depth is None:
        return codes
    if range == "full":
        return (codes - is_chroma * 2 ** (bit_depth - 1)) / (2**bit_depth - 1)
    return (codes / 2 ** (bit_depth - 8) - np.where(is_chroma, 128, 16)) / np.where(is_chroma, 224, 219)


def relative_light(values, transfer, matrix):
    """Linear RGB on the input's own primaries, with 1 for a signal of 1."""
    top = 1.09 if transfer == "hlg" else 1
    encode, decode = {
        "pq": (lambda v: pq(10000 * v), lambda v: pq_to_nits(v) / 10000),
        "hlg": (hlg, hlg_to_scene),
        "sdr": (camera, camera_to_scene),
        "linear": (None, None),
    }[transfer]
    y, cb, cr = np.moveaxis(values, -1, 0)
    if matrix in WEIGHTS:
        kr, kg, kb = WEIGHTS[matrix]
        r, b = y + 2 * (1 - kr) * cr, y + 2 * (1 - kb) * cb
        values = np.stack([r, (y - kr * r - kb * b) / kg, b], -1)
    elif matrix == "bt2020c":
        kr, kg, kb = np.array(LUMINANCE)
        b = decode(np.clip(y + 2 * cb * np.where(cb <= 0, encode(1 - kb), 1 - encode(kb)), 0, top))
        r = decode(np.clip(y + 2 * cr * np.where(cr <= 0, encode(1 - kr), 1 - encode(kr)), 0, top))
        values = encode(
            np.maximum(np.stack([r, (decode(np.clip(y, 0, top)) - kr * r - kb * b) / kg, b], -1), 0)
        )
    elif matrix == "ictcp":
        lms = decode(
            np.clip(values @ np.linalg.inv(TO_HLG_ICTCP if transfer == "hlg" else TO_ICTCP).T, 0, top)
        )
        values = encode(np.maximum(lms @ np.linalg.inv(TO_LMS).T, 0))
    if transfer == "linear":
        return values
    return np.clip(values, 0, 1) ** 2.4 if transfer == "sdr" else decode(np.clip(values, 0, top))


def light(planes, transfer="pq", primaries="bt2020", matrix="bt2020nc", **options):
    """Display light in cd/m2 on BT.2020 primaries."""
    rgb = relative_light(signals(planes, matrix=matrix, **options), transfer, matrix)
    if primaries != "bt2020":
        rgb = rgb @ np.linalg.solve(to_xyz("bt2020"), to_xyz(primaries)).T
    rgb = np.maximum(rgb, 0)
    if transfer == "hlg":
        peak = options.get("hlg_peak", 1000)
        rgb = (
            peak * rgb * np.maximum(rgb @ LUMINANCE, 1e-30)[..., None] ** (0.2 + 0.42 * np.log10(peak / 1000))
        )
    else:
        rgb = (
            rgb
            * {"pq": 10000, "sdr": options.get("sdr_white", 100), "linear": options.get("linear_scale", 100)}[
                transfer
            ]
        )
    return np.clip(rgb, options.get("display_black", 0), options.get("display_peak", 10000))


def ictcp(nits):
    return pq(nits @ TO_LMS.T) @ TO_ICTCP.T


def delta_e(a, b):
    return 720 * np.linalg.norm((a - b) * [1, 0.5, 1], axis=-1)


def pu21(nits):
    y = np.clip(nits, 0.005, 10000) ** 0.9062562627
    return np.maximum(
        596.3148142
        * (((0.353487901 + 0.3734658629 * y) / (1 + 8.277049286e-5 * y)) ** 0.09150303166 - 0.9099517204),
        0,
    )


def planes_of(picture, **options):
    nits = light(picture, **options)
    is_hdr10 = [
        options.get(key, usual)
        for key, usual in (("transfer", "pq"), ("primaries", "bt2020"), ("matrix", "bt2020nc"))
    ] == ["pq", "bt2020", "bt2020nc"]
    is_coded = is_hdr10 and not {"display_peak", "display_black"} & options.keys()
    luma = signals(picture, **options)[..., 0] if is_coded else pq(nits) @ LUMINANCE
    return {
        "pq_ncl": (64 + 876 * luma) * 255 / 1023,
        "pq_cl": (64 + 876 * pq(nits @ LUMINANCE)) * 255 / 1023,
        "i": 255 * ictcp(nits)[..., 0],
        "pu21": pu21(nits @ LUMINANCE),
        "ictcp": ictcp(nits),
    }


def psnr(a, b, peak=255):
    error = np.mean((a - b) ** 2)
    return min(10 * np.log10(peak**2 / error), 100) if error else 100


def windowed(plane, size=11, sigma=1.5):
    window = np.exp(-((np.arange(size) - size // 2) ** 2) / (2 * sigma**2))
    for axis in (0, 1):
        plane = ndimage.correlate1d(plane, window / window.sum(), axis)
    return plane[size // 2 : -(size // 2), size // 2 : -(size // 2)]


def ssim_maps(a, b, peak=255):
    """l x cs, and cs."""
    mean_a, mean_b = windowed(a), windowed(b)
    c1, c2 = (0.01 * peak) ** 2, (0.03 * peak) ** 2
    variances = windowed(a * a) - mean_a**2 + windowed(b * b) - mean_b**2
    cs = (2 * (windowed(a * b) - mean_a * mean_b) + c2) / (variances + c2)
    return (2 * mean_a * mean_b + c1) / (mean_a**2 + mean_b**2 + c1) * cs, cs


def ssim_terms(a, b, peak=255):
    return tuple(map(np.mean, ssim_maps(a, b, peak)))


def halve(plane):
    plane = np.pad(plane, [(0, side % 2) for side in plane.shape], "edge")
    return (plane[::2, ::2] + plane[1::2, ::2] + plane[::2, 1::2] + plane[1::2, 1::2]) / 4


def msssim(a, b, peak=255):
    weights = np.array([0.0448, 0.2856, 0.3001, 0.2363, 0.1333])
    scales = min(5, int(np.log2(min(a.shape) / 11)) + 1)
    weights = weights if scales == 5 else weights[:scales] / weights[:scales].sum()
    score = 1
    for scale, weight in enumerate(weights):
        score *= max(ssim_terms(a, b, peak)[scale < scales - 1], 0) ** weight
        a, b = halve(a), halve(b)
    return score


def fast_metrics(ref, dist, ref_options, dist_options):
    a, b = planes_of(ref, **ref_options), planes_of(dist, **dist_options)
    scores = {
        "pq_psnr": psnr(a["pq_ncl"], b["pq_ncl"]),
        "pq_psnr_cl": psnr(a["pq_cl"], b["pq_cl"]),
        "delta_e_itp": delta_e(a["ictcp"], b["ictcp"]).mean(),
    }
    if min(a["i"].shape) >= 11:
        scores |= {"ictcp_msssim": msssim(a["i"], b["i"]), "ssim@i": ssim_terms(a["i"], b["i"])[0]}
    return scores


def tolerance(name, expected):
    """The accuracy that the documentation promises."""
    if name.startswith("delta_"):
        return max(0.002 * expected, 0.005 / (1612 if name == "delta_e_z" else 1))
    bounds = {
        "psnr": 0.005,
        "de100": 0.005,
        "essim": 2e-6,
        "cssim": 2e-4,
        "ssim": 2e-5,
        "sim": 2e-4,
        "vif": 1e-3,
        "hdr_vdp2": 0.05,
    }
    return next(bound for part, bound in bounds.items() if part in name)


def assert_close(scores, expected):
    wrong = {
        name: (scores[name], value)
        for name, value in expected.items()
        if not abs(scores[name] - value) <= tolerance(name, value)
    }
    assert not wrong, f"(measured, expected): {wrong}"
