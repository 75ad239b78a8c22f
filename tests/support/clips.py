"""Making test clips, and running hdrqc and FFmpeg on them."""

import json
import subprocess
import sys
from fractions import Fraction
from pathlib import Path

import av
import imageio_ffmpeg
import numpy as np
import pytest
from scipy import ndimage

import hdrqc

FFMPEG = imageio_ffmpeg.get_ffmpeg_exe()
HDRQC = [sys.executable, "-m", "hdrqc"]
PQ = {"color_trc": 16, "color_primaries": 9, "colorspace": 9, "color_range": 1}
HLG = PQ | {"color_trc": 18}


def scene(count, width=192, height=108, seed=0, speed=2.0):
    """10-bit 4:2:0 frames of a textured landscape that the camera pans across, `speed` pixels a frame."""
    rng = np.random.default_rng(seed)
    shape = (height, width + int(count * speed) + 2)

    def texture(*blurs):
        layers = [ndimage.gaussian_filter(rng.normal(size=shape), blur) for blur in blurs]
        return sum(layer / layer.std() for layer in layers)

    world = [480 + 60 * texture(2, 9), 512 + 18 * texture(12), 512 + 18 * texture(12)]
    frames = []
    for index in range(count):
        left, part = divmod(index * speed, 1)
        views = [
            (1 - part) * p[:, int(left) :][:, :width] + part * p[:, int(left) + 1 :][:, :width] for p in world
        ]
        frames.append(
            tuple(
                np.clip(p, 64, 940).round().astype(np.uint16)
                for p in (views[0], *(c[::2, ::2] for c in views[1:]))
            )
        )
    return frames


def flat(y, cb=512, cr=512, width=192, height=108):
    chroma = ((height + 1) // 2, (width + 1) // 2)
    return (
        np.full((height, width), y, np.uint16),
        np.full(chroma, cb, np.uint16),
        np.full(chroma, cr, np.uint16),
    )


def noisy(frames, sigma=3, seed=1, top=1023):
    rng = np.random.default_rng(seed)
    return [
        tuple(np.clip(p + rng.normal(0, sigma, p.shape), 0, top).round().astype(p.dtype) for p in frame)
        for frame in frames
    ]


def av_frame(planes, pix_fmt="yuv420p10le", tags=PQ):
    frame = av.VideoFrame(planes[0].shape[1], planes[0].shape[0], pix_fmt)
    for plane, codes in zip(frame.planes, planes, strict=False):
        np.ndarray(codes.shape, codes.dtype, memoryview(plane), strides=(plane.line_size, codes.itemsize))[
            :
        ] = codes
    for name, value in tags.items():
        setattr(frame, name, value)
    return frame


def write(path, frames, rate=30, times=None, codec="ffv1", pix_fmt="yuv420p10le", tags=PQ, options=None):
    """Write frames at a rate, or at these times in seconds. FFV1, the default, is lossless."""
    tick = Fraction(1, 120_000)
    with av.open(f"file:{path}", "w") as container:
        stream = container.add_stream(codec, Fraction(rate), options or {})
        context = stream.codec_context
        context.height, context.width = frames[0][0].shape
        context.pix_fmt, context.time_base = pix_fmt, tick
        for name, value in tags.items():
            setattr(context, name, value)
        for index, planes in enumerate(frames):
            frame = av_frame(planes, pix_fmt, tags)
            frame.time_base, frame.duration = tick, round(1 / Fraction(rate) / tick)
            frame.pts = round((times[index] if times is not None else index / Fraction(rate)) / tick)
            container.mux(stream.encode(frame))
        container.mux(stream.encode(None))
    return str(path)


def x264(path, frames, qp=30, **how):
    """Lossless at a qp of 0."""
    return write(
        path, frames, codec="libx264", options={"qp": str(qp), "preset": "veryfast", "g": "30"}, **how
    )


def x265(path, frames, params="qp=28", **how):
    options = {"preset": "ultrafast", "x265-params": f"log-level=none:keyint=15:{params}"}
    return write(path, frames, codec="libx265", options=options, **how)


def raw(frames):
    return b"".join(plane.tobytes() for frame in frames for plane in frame)


def y4m(path, frames, rate=30, extra="C420p10"):
    height, width = frames[0][0].shape
    header = f"YUV4MPEG2 W{width} H{height} F{rate}:1 Ip A1:1 {extra}\n".encode()
    Path(path).write_bytes(header + b"".join(b"FRAME\n" + raw([frame]) for frame in frames))
    return str(path)


def decode(path):
    """10-bit 4:2:0 frames, as FFmpeg's own command decodes them."""
    with av.open(str(path)) as container:
        context = container.streams.video[0].codec_context
        width, height = context.width, context.height
    data = ffmpeg("-i", path, "-fps_mode", "passthrough", "-f", "rawvideo", "-pix_fmt", "yuv420p10le", "-")
    frames = np.frombuffer(data, np.uint16).reshape(-1, width * height * 3 // 2)
    return [
        (f[: width * height].reshape(height, -1), *f[width * height :].reshape(2, height // 2, -1))
        for f in frames
    ]


def ffmpeg(*arguments):
    done = subprocess.run(
        [FFMPEG, "-v", "error", "-y", "-nostdin", *map(str, arguments)], capture_output=True
    )
    assert done.returncode == 0, done.stderr.decode()
    return done.stdout


def compare(ref, dist, /, **options):
    return hdrqc.compare(ref, dist, **{"metrics": "fast", **options})


def pairs(report):
    return [(frame.ref, frame.dist) for frame in report.frames]


def ids(report, *ignored):
    """Without what test clips have by nature: they are small, carry no metadata, and have loud colours."""
    own = {finding.id for finding in report.findings if not finding.details.get("shared")}
    return own - {"scales_reduced", "metadata_missing", "out_of_gamut", *ignored}


def found(report, finding_id):
    return next(finding for finding in report.findings if finding.id == finding_id)


def is_perfect(report):
    perfect = {"pq_psnr": 100, "ictcp_msssim": 1, "delta_e_itp": 0}
    return len(report.frames) > 0 and all(frame.scores == perfect for frame in report.frames)


def cli(*arguments, **how):
    return subprocess.run([*HDRQC, *map(str, arguments)], capture_output=True, timeout=200, **how)


def strict_json(text):
    def refuse(constant):
        raise AssertionError(f"{constant} is not JSON")

    return json.loads(text, parse_constant=refuse)


SECRET = "s3cret"


def cause(path, **options):
    """Why `inspect` refuses an input: one line, which holds no secret."""
    with pytest.raises(hdrqc.InputError) as caught:
        hdrqc.inspect(path, **options)
    assert "\n" not in str(caught.value)
    assert SECRET not in str(caught.value)
    return caught.value.cause
