"""Made-up lossless clips and tables. Pictures use whole-number arithmetic, so they are alike everywhere."""

import csv

import av
import numpy as np

WIDTH, HEIGHT, RATE, FRAMES = 256, 192, 10, 36
KEYFRAME_INTERVAL = 15
PAN = 6
"""Pixels a frame, which is enough to tell each frame from its neighbours."""
PQ, HLG, BT2020, NARROW = 16, 18, 9, 1
"""FFmpeg's codes."""


def _texture(seed, height, width, block, low, high):
    coarse = np.random.RandomState(seed).randint(low, high, (height // block + 1, width // block + 1))
    field = coarse.repeat(block, 0).repeat(block, 1)[:height, :width]
    for axis in (0, 1):
        field = sum(np.roll(field, shift, axis) for shift in range(block // 2)) // (block // 2)
    return field


def picture(number):
    """The Y', Cb and Cr codes of a frame of the reference."""
    wide, left = WIDTH + PAN * FRAMES, PAN * number
    luma = _texture(1, HEIGHT, wide, 16, 200, 640) + _texture(2, HEIGHT, wide, 4, -20, 21)
    chroma = [_texture(seed, HEIGHT // 2, wide // 2, 16, 492, 533) for seed in (3, 4)]
    return luma[:, left : left + WIDTH], *(one[:, left // 2 : (left + WIDTH) // 2] for one in chroma)


def damaged(number, strength=None):
    """The same frame with noise, whose strength in codes varies with the frame unless it is given."""
    random, most = np.random.RandomState(100 + number), strength or 2 + number % 7
    return tuple(
        plane + random.randint(-limit, limit + 1, plane.shape)
        for plane, limit in zip(picture(number), (most, most // 2, most // 2), strict=True)
    )


def stills():
    return [tuple(plane.astype(np.uint16) for plane in planes) for planes in (picture(0), damaged(0, 8))]


def _halved(planes):
    return tuple((p[::2, ::2] + p[1::2, ::2] + p[::2, 1::2] + p[1::2, 1::2]) // 4 for p in planes)


def _as_hlg(planes):
    """Only roughly the same light, as after a poor conversion."""
    luma, cb, cr = planes
    return luma * 3 // 2 - 170, 2 * cb - 512, 2 * cr - 512


def write(path, pictures, transfer=PQ):
    with av.open(str(path), "w") as container:
        stream = container.add_stream("ffv1", rate=RATE)
        stream.height, stream.width = pictures[0][0].shape
        stream.pix_fmt, codec = "yuv420p10le", stream.codec_context
        codec.gop_size, codec.color_trc, codec.color_range = KEYFRAME_INTERVAL, transfer, NARROW
        codec.color_primaries = codec.colorspace = BT2020
        for number, planes in enumerate(pictures):
            frame = av.VideoFrame(stream.width, stream.height, stream.pix_fmt)
            for plane, codes in zip(frame.planes, planes, strict=True):
                rows = np.zeros((plane.height, plane.line_size // 2), "<u2")
                rows[:, : plane.width] = codes
                plane.update(rows.tobytes())
            frame.pts = number
            container.mux(stream.encode(frame))
        container.mux(stream.encode())


def y4m(pictures):
    header = f"YUV4MPEG2 W{WIDTH} H{HEIGHT} F{RATE}:1 Ip A1:1 C420p10\n".encode()
    frames = (b"".join(plane.astype("<u2").tobytes() for plane in planes) for planes in pictures)
    return header + b"".join(b"FRAME\n" + frame for frame in frames)


def make(folder):
    reference, distorted = [picture(n) for n in range(FRAMES)], [damaged(n) for n in range(FRAMES)]
    black = tuple(np.full_like(plane, code) for plane, code in zip(reference[0], (64, 512, 512), strict=True))
    write(folder / "ref.mkv", reference)
    write(folder / "dist.mkv", distorted)
    write(folder / "short.mkv", reference[:6])
    write(folder / "late.mkv", distorted[4:])
    write(folder / "small.mkv", [_halved(planes) for planes in distorted])
    write(folder / "hlg.mkv", [_as_hlg(planes) for planes in reference], HLG)
    write(folder / "shots.mkv", [reference[0]] * 12 + [reference[-1]] * 12)
    write(folder / "black.mkv", [black] * 25 + reference[:25])


def write_opinions(path, columns):
    """A table of 20 stimuli from 5 sources, in which each column follows the MOS over its (low, high)."""
    random = np.random.RandomState(5)
    with path.open("w", newline="") as file:
        table = csv.writer(file)
        table.writerow(["name", "content", "mos", "ci", "reference", "distorted", *columns])
        for row in range(20):
            source, strength = row // 4, 2 + 4 * (row % 4) + row // 4
            quality = 1 - strength / 20
            clips = f"source{source}.mkv", f"stimulus{row}.mkv"
            write(path.parent / clips[0], [_halved(picture(7 * source))])
            write(path.parent / clips[1], [_halved(damaged(7 * source, strength))])
            scores = [a + (b - a) * (quality + random.uniform(-0.1, 0.1)) for a, b in columns.values()]
            table.writerow([f"s{row}", f"c{source}", 1 + 4 * quality, 0.3, *clips, *scores])
