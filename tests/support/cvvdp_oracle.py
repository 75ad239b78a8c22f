"""ColorVideoVDP in plain float64, on whole pictures. It shares only the table of sensitivity with hdrqc."""

from pathlib import Path

import numpy as np
from scipy import interpolate, ndimage

import hdrqc

TO_XYZ = [[0.637, 0.1446, 0.1689], [0.2627, 0.678, 0.0593], [0, 0.0281, 1.061]]
TO_LMS = [
    [0.187596268556126, 0.585168649077728, -0.026384263306304],
    [-0.133397430663221, 0.405505777260049, 0.034502127690364],
    [0.000244379021663, -0.000542995890619, 0.019406849066323],
]
TO_DKL = [[1, 1, 0], [1, -2.311130179947035, 0], [-1, -1, 50.977571328718781]]
KERNEL = np.array([0.05, 0.25, 0.4, 0.25, 0.05])
MASKER_POWERS = [1.3026226759, 2.8885908127, 3.6807713509, 3.5887873173]
CROSS = 2 ** np.array(
    [
        [-0.1895010471, -5.9621510506, -4.3183460236, -1.9321587086],
        [2.5655593872, 0.3440671265, -2.7196464539, -0.4970424771],
        [3.8118371964, -1.0051705837, -0.5193376541, -0.5653647780],
        [-7.0547714233, -5.5271506310, -3.5106418133, -2.0880498886],
    ]
)
TABLE = (
    np.loadtxt(Path(hdrqc.__file__).parent / "metrics/vision/cvvdp_sensitivity.txt").reshape(4, 32, 32) / 1e6
)


def power(x, p):
    return (x + 1e-5) ** p - 1e-5**p


def to_jod(q):
    return 10 - 0.0439569391 * (q**0.9302042723 if q > 0.1 else 0.1 ** (0.9302042723 - 1) * q)


def to_q(jod):
    loss = (10 - jod) / 0.0439569391
    return loss ** (1 / 0.9302042723) if loss > 0.1**0.9302042723 else loss / 0.1 ** (0.9302042723 - 1)


def pooled(jods, weights=None):
    return to_jod(np.sqrt(np.average([to_q(one) ** 2 for one in jods], weights=weights)))


def channels(lights, rate, peak):
    """By frame, channel, row and column. A still has no transient channel."""
    shown = np.clip(lights, 0.005, peak) + peak / 1e6 + 10 * 0.005 / np.pi
    dkl = np.einsum("ij,fyxj->fiyx", np.array(TO_DKL) @ TO_LMS @ TO_XYZ, shown)
    if len(lights) == 1:
        return dkl
    count = 2 * int(np.ceil(rate / 8)) + 1
    f = np.linspace(0, rate / 2, count // 2 + 1)
    responses = [np.exp(-(f**b) / s) for s, b in ((5.79336, 1.3314), (14.1255, 1.1196), (6.63661, 0.947901))]
    responses.append(np.exp(-((f**0.1898 - 5**0.1898) ** 2) / 0.12314))
    taps = np.fft.fftshift(np.fft.irfft(responses, count), axes=1)
    padded = np.concatenate([dkl[[0] * (count - 1)], dkl])[:, [0, 1, 2, 0]]
    return np.array([np.einsum("ck,kcyx->cyx", taps, padded[k : k + count]) for k in range(len(lights))])


def reduced(level):
    down = ndimage.correlate1d(level, KERNEL, axis=1, mode="reflect")[:, ::2]
    left = np.concatenate([down[..., 1::-1], down], axis=2)
    out = ndimage.correlate1d(left, KERNEL, axis=2, mode="constant")[..., 2::2]
    out[..., -1] += (
        0.25 * down[..., -1] + 0.05 * down[..., -2] if level.shape[1] % 2 else 0.05 * down[..., -1]
    )
    return out


def expanded(level, shape):
    sparse = np.zeros((len(level), 2 * level.shape[1] + 4, 2 * level.shape[2] + 4))
    sparse[:, ::2, ::2] = np.pad(level, [(0, 0), (1, 1), (1, 1)], "edge")
    for axis in (1, 2):
        sparse = ndimage.correlate1d(sparse, 2 * KERNEL, axis=axis, mode="constant")
    return sparse[:, 2 : 2 + shape[0], 2 : 2 + shape[1]]


def sensitivity(count, frequency, background):
    frequencies, luminances = np.log10(np.geomspace(0.1, 64, 32)), np.log10(np.geomspace(0.005, 1e4, 32))
    rows = interpolate.interp1d(frequencies, TABLE, axis=1, fill_value="extrapolate")(np.log10(frequency))
    return 10 ** (
        np.array([np.interp(np.log10(background), luminances, row) for row in rows[:count]])
        - 0.2797423303 / 20
    )


def masked(ref, dist):
    count, gains = len(ref), np.array([1, 1.45, 1, 1])[: len(ref), None, None]
    masker = np.minimum(abs(ref), abs(dist)) * gains
    if min(ref.shape[1:]) > 6:
        masker = ndimage.gaussian_filter(masker, 3, mode="mirror", radius=6, axes=(1, 2))
    raised = [power(one * 10**-0.7954971194, p) for one, p in zip(masker, MASKER_POWERS, strict=False)]
    damage = power(abs(dist - ref) * gains, 2.2643551826) / (
        1 + np.einsum("ic,iyx->cyx", CROSS[:count, :count], raised)
    )
    return 10**2.5642454624 * damage / (10**2.5642454624 + damage)


def frame_q(ref, dist, ppd):
    frequencies = np.array([1, *(0.3228 / 2 ** np.arange(14))]) * ppd / 2
    levels = min(np.argmax(frequencies <= 0.2) + 1, int(np.log2(min(ref.shape[1:]))) - 1)
    weights, bands = np.array([1, 1, 1, 0.8081134558])[: len(ref)], []
    for k in range(levels):
        coarser = [reduced(one) for one in (ref, dist)]
        smooth = [expanded(one, ref.shape[1:]) for one in coarser]
        backgrounds = [np.maximum(one[0], 0.01) for one in smooth]
        gain = sensitivity(len(ref), frequencies[k], backgrounds[0]) * (2 if k else 1)
        sides = zip((ref, dist), smooth, backgrounds, strict=True)
        damage = masked(*(gain * np.minimum((fine - blur) / light, 1000) for fine, blur, light in sides))
        bands.append(weights * power(power(damage, 2).mean(axis=(1, 2)), 0.5))
        ref, dist = coarser
    means = [np.maximum(one[0], 0.01).mean() for one in (ref, dist)]
    difference = abs(np.minimum(dist / means[1], 1000) - np.minimum(ref / means[0], 1000))
    damage = sensitivity(len(ref), 0.1, means[0])[:, None, None] * difference
    base_weights = np.array([0.0036334486, 1.6627724171, 4.1187453270, 25.2596988678])[: len(ref)]
    bands.append(weights * base_weights * power(power(damage, 2).mean(axis=(1, 2)), 0.5))
    return power(power(power(power(np.array(bands), 4).sum(axis=0), 0.25), 4).sum(), 0.25)


def frame_jods(ref_lights, dist_lights, rate=30, ppd=75.4024, peak=1500):
    """Each frame's JOD, from lists of BT.2020 pictures in cd/m2."""
    pairs = zip(*(channels(np.array(one), rate, peak) for one in (ref_lights, dist_lights)), strict=True)
    return [to_jod(frame_q(*pair, ppd) * (0.5779182911 if len(ref_lights) == 1 else 1)) for pair in pairs]
