"""XPSNR against FFmpeg's filter."""

import re
from pathlib import Path

import numpy as np
import pytest

from tests.support.clips import compare, ffmpeg, flat, noisy, scene, write

NAMES = "xpsnr_y", "xpsnr_u", "xpsnr_v"


def of_ffmpeg(ref, dist):
    """Each frame's three scores, and last the clip's. It takes the reference first."""
    ffmpeg("-i", ref, "-i", dist, "-lavfi", "xpsnr=stats_file=log.txt", "-f", "null", "-")
    lines = filter(None, Path("log.txt").read_text().splitlines())
    return np.minimum([[float(one) for one in re.findall(r" [yuv]: (\S+)", line)] for line in lines], 100)


def ours(ref, dist):
    report = compare(ref, dist, metrics="xpsnr", align="index", checks=False)
    frames = [[one.scores[name] for name in NAMES] for one in report.frames]
    return np.array([*frames, [report.pooled[name]["overall"] for name in NAMES]])


@pytest.mark.long_after_first
@pytest.mark.parametrize(
    ("width", "height", "rate", "pix_fmt"),
    [
        (320, 180, 30, "yuv420p10le"),
        (320, 180, 60, "yuv420p10le"),
        (321, 181, 25, "yuv420p"),
        (192, 108, 50, "yuv422p10le"),
        (192, 108, 24, "yuv444p12le"),
        (64, 36, 30, "yuv420p10le"),
        (32, 16, 30, "yuv420p"),  # Above 8 bits FFmpeg misreads rows that are padded, as these are.
        (1280, 720, 30, "yuv420p10le"),
        (2560, 1440, 30, "yuv420p10le"),
        (2560, 1440, 60, "yuv420p10le"),
        (2186, 1200, 30, "yuv420p"),
    ],
)
def test_every_frame_and_the_whole_equal_ffmpegs(width, height, rate, pix_fmt):
    world = scene(5, 256, 144, speed=1.5)
    # A flat corner meets the lower limit on activity, and a perfect frame has no error to pool.
    world = [
        (np.where(np.indices(y.shape).max(axis=0) < 50, 300, y).astype(np.uint16), u, v) for y, u, v in world
    ]
    damaged = [noisy([one], sigma)[0] for one, sigma in zip(world, (2, 9, 0, 4, 1), strict=True)]
    for name, frames in (("ref", world), ("dist", damaged)):
        scale = f"scale={width}:{height},format={pix_fmt}"
        ffmpeg("-i", write(f"{name}-small.mkv", frames, rate), "-vf", scale, "-c:v", "ffv1", f"{name}.mkv")
    assert ours("ref.mkv", "dist.mkv") == pytest.approx(of_ffmpeg("ref.mkv", "dist.mkv"), abs=2e-4)


def test_identical_pictures_reach_the_cap():
    same = write("same.mkv", [flat(500)] * 2)
    assert (ours(same, same) == 100).all()


@pytest.mark.long
def test_real_footage_equals_ffmpegs(real):
    files = real / "sky-pq.mp4", real.parent / "pairs/sky-pq-qp30.mp4"
    ffmpeg("-i", files[0], "-frames:v", 12, "-c:v", "ffv1", "ref.mkv")
    ffmpeg("-i", files[1], "-frames:v", 12, "-c:v", "ffv1", "dist.mkv")
    assert ours("ref.mkv", "dist.mkv") == pytest.approx(of_ffmpeg("ref.mkv", "dist.mkv"), abs=2e-4)
