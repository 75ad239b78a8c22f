"""The sums over blocks that XPSNR weighs: of squared errors, and of change across the picture and over time.

Each kernel adds rows into one line of `out` for each row of blocks, and leaves the columns to its caller.
"""

from numpy import float32 as f32

from hdrqc.color.arrays import Floats32
from hdrqc.kernels.jit import helper, kernel
from hdrqc.kernels.samples import Samples, read_row


@kernel
def add_squared_errors(a: Samples, b: Samples, tall: int, row: Floats32, out: Floats32) -> None:
    for y in range(a.height):
        read_row(a, y, f32(0), f32(1), y < 0, row)
        read_row(b, y, f32(0), f32(-1), y >= 0, row)
        line = out[y // tall]
        for x in range(line.size):
            line[x] += row[x] * row[x]


@helper
def _read_two_rows(plane: Samples, upper: int, lower: int, out: Floats32) -> None:
    read_row(plane, upper, f32(0), f32(1), upper < 0, out)
    read_row(plane, lower, f32(0), f32(1), upper >= 0, out)


@kernel
def add_detail(plane: Samples, pitch: int, tall: int, rows: Floats32, out: Floats32) -> None:
    """Add the size of a high-pass filter's output. With a `pitch` of 2 it works on squares of four pixels."""
    middle, near, far, inside = rows[0], rows[1], rows[2], plane.width - 2 * pitch
    for y in range(pitch, plane.height - 2 * pitch + 1, pitch):
        line = out[y // tall][pitch:]
        _read_two_rows(plane, y - 1, y + pitch, near)
        if pitch == 1:
            read_row(plane, y, f32(0), f32(1), y < 0, middle)
            for x in range(inside):
                beside = middle[x] + middle[x + 2] + near[x + 1]
                line[x] += abs(f32(12) * middle[x + 1] - f32(2) * beside - near[x] - near[x + 2])
            continue
        _read_two_rows(plane, y, y + 1, middle)
        _read_two_rows(plane, y - 2, y + 3, far)
        for half in range(inside // 2):
            x = 2 * half
            inner = f32(12) * (middle[x + 2] + middle[x + 3]) - f32(2) * (near[x + 1] + near[x + 4])
            beside = middle[x + 1] + middle[x + 4] + near[x + 2] + near[x + 3]
            sides = middle[x] + middle[x + 5] + near[x] + near[x + 5]
            line[x] += abs(
                inner - f32(3) * beside - sides - far[x + 1] - far[x + 2] - far[x + 3] - far[x + 4]
            )


@kernel
def add_motion(
    planes: tuple[Samples, Samples, Samples],
    weights: Floats32,
    pitch: int,
    tall: int,
    row: Floats32,
    out: Floats32,
) -> None:
    """Add the size of a weighted sum of three frames, over squares whose side is `pitch`."""
    for y in range(0, planes[0].height - pitch + 1, pitch):
        for k in range(3):
            for below in range(pitch if weights[k] else 0):
                read_row(planes[k], y + below, f32(0), weights[k], k + below > 0, row)
        line = out[y // tall]
        if pitch == 1:
            for x in range(line.size):
                line[x] += abs(row[x])
        else:
            for half in range(line.size // 2):
                line[2 * half] += abs(row[2 * half] + row[2 * half + 1])
