"""A short HDR clip and an x265 encode of it."""

from collections.abc import Iterator
from fractions import Fraction
from pathlib import Path

import av
import numpy as np

from hdrqc.color import pq, ycbcr
from hdrqc.color.arrays import Floats

WIDTH, HEIGHT, RATE, FRAMES = 640, 360, 24, 72
X265_TAGS = "log-level=none:colorprim=bt2020:transfer=smpte2084:colormatrix=bt2020nc"
_X265 = f"crf=30:keyint=24:{X265_TAGS}"


def _sunset(time: float) -> Floats:
    """Return the scene at `time` seconds as BT.2020 RGB in cd/m2: a sun of 1,000 over hills and water."""
    y, x = np.ogrid[0 : 1 : HEIGHT * 1j, 0 : WIDTH / HEIGHT : WIDTH * 1j]
    sun_x = 0.7 + 0.1 * time
    to_sun = np.hypot(x - sun_x, y - 0.3 - 0.04 * time)[..., None]
    dusk = np.clip(y / 0.6, 0, 1)[..., None] ** 2
    sky = (1 - dusk) * [6, 14, 45] + dusk * [160, 60, 18] + np.exp(-to_sun * 9) * [400, 220, 60]
    sky = np.where(to_sun < 0.05, [1000, 900, 600], sky)

    ridge = 0.52 + 0.04 * np.sin(5 * x + 0.5 * time) + 0.012 * np.sin(23 * x + 2.3 * time)
    hills = (1.2 + 0.5 * np.sin(90 * x + 9 * time + 6 * np.sin(40 * y)))[..., None] * [0.6, 1.0, 0.5]
    depth = 1 / np.maximum(y - 0.5, 0.1)
    waves = (0.5 + 0.5 * np.sin(28 * depth + 5 * time + 2 * np.sin(7 * x * depth - 3 * time))) ** 3
    glitter = np.exp(-((x - sun_x) ** 2) * 40)[..., None] * [420, 230, 70]
    water = (0.4 + waves[..., None]) * (glitter + np.array([5, 8, 16]))
    return np.where((y > 0.62)[..., None], water, np.where((y > ridge)[..., None], hills, sky))


def sunset_frames() -> Iterator[av.VideoFrame]:
    to_ycbcr = np.linalg.inv(ycbcr.to_rgb(ycbcr.BT2020))
    levels = ycbcr.levels(10, full_range=False)
    grain = np.random.default_rng(1)
    for index in range(FRAMES):
        luma, *chroma = np.moveaxis(pq.inverse_eotf(_sunset(index / RATE)) @ to_ycbcr.T, -1, 0)
        planes = [levels.luma_zero + levels.luma_span * luma + grain.normal(0, 1, luma.shape)]
        planes += [levels.chroma_zero + levels.chroma_span * (c[::2, ::2] + c[1::2, ::2]) / 2 for c in chroma]
        frame = av.VideoFrame(WIDTH, HEIGHT, "yuv420p10le")
        for plane, codes in zip(frame.planes, planes, strict=True):
            np.ndarray(codes.shape, "<u2", memoryview(plane), strides=(plane.line_size, 2))[:] = codes.round()
        frame.pts, frame.time_base = index, Fraction(1, RATE)
        yield frame


def make_clips(folder: Path) -> tuple[Path, Path]:
    """Write the lossless master and its encode, and return their paths."""
    master, encode = folder / "sunset-master.mkv", folder / "sunset-x265.mp4"
    with av.open(f"file:{master}", "w") as lossless, av.open(f"file:{encode}", "w") as lossy:
        streams = (
            lossless.add_stream("ffv1", RATE),
            lossy.add_stream("libx265", RATE, {"preset": "veryfast", "x265-params": _X265}),
        )
        for stream in streams:
            assert isinstance(stream, av.VideoStream)
            context = stream.codec_context
            context.width, context.height, context.pix_fmt = WIDTH, HEIGHT, "yuv420p10le"
            context.color_primaries, context.color_trc, context.colorspace, context.color_range = 9, 16, 9, 1
        for frame in (*sunset_frames(), None):
            for container, stream in zip((lossless, lossy), streams, strict=True):
                container.mux(stream.encode(frame))
    return master, encode
