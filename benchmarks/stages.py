"""How near the processor's limits the two big kernels run, on one thread and one decoded 1080p pair.

A limit is the time that a stage's operations of one kind would take if nothing else had to be done. The
machine's rates are measured between the stages' own rounds, and the best of each counts.
"""

import tempfile
import time
from collections.abc import Callable
from pathlib import Path

from benchmarks import common
from hdrqc.color.arrays import Floats32
from hdrqc.io.source import ReadOptions, Source
from hdrqc.kernels.jit import kernel
from hdrqc.kernels.scratch import aligned_zeros
from hdrqc.kernels.vector import NATIVE_LANES, ArrayCursor, step
from hdrqc.metrics.display import Display
from hdrqc.metrics.pair import Pair
from hdrqc.metrics.structural.ssim import ICTCP_MSSSIM
from hdrqc.video.options import InputOptions
from hdrqc.video.video import Video

PIXELS = 1920 * 1080
CHAINS, LINKS, REPEATS = 12, 32, 20_000
"""Enough independent chains to keep every multiplier busy, yet all in registers."""

# Multiplications for a pair of pixels, fused with an addition or not.
_EACH_PICTURE = {"chroma down": 2, "chroma across": 1, "to R'G'B'": 5, "curve": 3, "to LMS": 6}
_BOTH = {"curves": 6, "to ITP": 5, "distance": 3, "I": 2, "luma error": 2}
_EACH_SCALE = {"squares": 2, "four maps, filtered twice": 4 * 2 * 5, "cs": 5}
MULTIPLICATIONS = {
    "Codes to ITP": 2 * sum(_EACH_PICTURE.values()) + sum(_BOTH.values()),
    "MS-SSIM": sum(_EACH_SCALE.values()) * sum(4.0**-scale for scale in range(5)),
}
LOOK_UPS = 2 * 6


@step(NATIVE_LANES)
def _multiply_and_add(values: ArrayCursor) -> None:
    chains, factor = [values[k * values.lanes] for k in range(CHAINS)], values[CHAINS * values.lanes]
    for _ in range(LINKS):
        chains = [chain * factor + factor for chain in chains]
    for k, chain in enumerate(chains):
        values[k * values.lanes] = chain


@step(NATIVE_LANES)
def _look_up(values: ArrayCursor, table: ArrayCursor, out: ArrayCursor) -> None:
    intercept, slope = values.pairs_from(table, 15)
    out[0] = intercept + slope


@kernel
def _multiply_only(values: Floats32) -> None:
    for _ in range(REPEATS):
        _multiply_and_add(0, values)


@kernel
def _look_up_only(values: Floats32, table: Floats32, out: Floats32) -> None:
    for _ in range(REPEATS):
        for x in range(0, values.size, NATIVE_LANES):
            _look_up(x, values, table, out)


def best_seconds(pair: Callable[[], Pair], rounds: int) -> dict[str, float]:
    best: dict[str, float] = {}
    values, table, out = aligned_zeros(3, 16 * 16)

    def timed(name: str, work: Callable[..., object], *arguments: object) -> None:
        began = time.thread_time()
        work(*arguments)
        best[name] = min(time.thread_time() - began, best.get(name, 1e9))

    for _ in range(rounds):
        timed("multiply", _multiply_only, values)
        timed("look up", _look_up_only, values, table, out)
        timed("Codes to ITP", pair().means, "i")
        timed("MS-SSIM", ICTCP_MSSSIM.measure, pair())
    best["MS-SSIM"] -= best["Codes to ITP"]  # They are one pass.
    best["multiply"] /= REPEATS * CHAINS * LINKS * NATIVE_LANES
    best["look up"] /= REPEATS * values.size
    return best


def main() -> int:
    with tempfile.TemporaryDirectory() as name:
        clips = common.begin(common.parser(__doc__).parse_args().clips, Path(name))
        files = [common.convert(clip, Path(name, f"{k}.y4m"), "1920x1080", 1) for k, clip in enumerate(clips)]
        ref, dist = (
            Video("input", Source(file, InputOptions(transfer="pq"), ReadOptions())).first for file in files
        )
        best = best_seconds(lambda: Pair(ref, dist, Display(), frozenset({"i", "pq_ncl"})), 60)
    multiplied, looked_up = (1e-9 / best[kind] for kind in ("multiply", "look up"))
    print(f"In a second, a core does {multiplied:.0f} G multiply-adds, or {looked_up:.1f} G look-ups.\n")
    print("| Stage | ms | For a pair of pixels | Limit, ms | Share of the limit |\n|---|---|---|---|---|")
    rows = [(stage, count, "multiply") for stage, count in MULTIPLICATIONS.items()]
    for stage, count, kind in [("Codes to ITP", LOOK_UPS, "look up"), *rows]:
        took, limit = 1e3 * best[stage], 1e3 * count * PIXELS * best[kind]
        print(f"| {stage} | {took:.1f} | {count:.0f} to {kind} | {limit:.1f} | {limit / took:.0%} |")
    return 0


if __name__ == "__main__":
    raise SystemExit(main())
