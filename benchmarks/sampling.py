"""How far the default sampling of cvvdp lands from `--sample all`, over many seeds.

Each pair is scored once, on every frame; the samplers are then replayed on its forecasts.
"""

import argparse
from pathlib import Path
from typing import Any
from unittest import mock

import numpy as np

import hdrqc
from hdrqc.engine.weighted_sampling import WeightedSampler
from hdrqc.metrics.vision import jod

BOUND = 0.1
FULL_HD = 1920 * 1080


def errors_by_seed(scores: list[float], calls: list[Any], seeds: int, pixels: int | None) -> str:
    squares = jod.squared_q(np.array(scores))
    errors, counts = [], []
    for sampler in map(WeightedSampler, range(seeds)):
        weights = [sampler.weight_for(forecast, pixels or own, *rest) for _, forecast, own, *rest in calls]
        errors.append(
            abs(jod.of_squared_q(np.average(squares, weights=weights)) - jod.of_squared_q(squares.mean()))
        )
        counts.append(np.count_nonzero(weights))
    misses = sum(one > BOUND for one in errors)
    return f"{np.mean(counts):.0f} | {errors[0]:.3f} | {np.percentile(errors, 95):.3f} | {misses}"


def main() -> int:
    flags = argparse.ArgumentParser(description=__doc__)
    flags.add_argument("clips", nargs="+", type=Path, help="references and encodes, in turn")
    flags.add_argument("--seeds", type=int, default=100)

    given = flags.parse_args()
    columns = f"Samples | Error, seed 0 | 95th percentile | Seeds over {BOUND}"
    print(f"| Encode | Frames | JOD | {columns} | As thinly as 1080p: {columns} |\n|{'---|' * 11}")
    for pair in zip(given.clips[::2], given.clips[1::2], strict=True):
        whole = hdrqc.compare(*pair, metrics="cvvdp", sample="all", checks=False)
        real = WeightedSampler.weight_for
        with mock.patch.object(WeightedSampler, "weight_for", autospec=True, side_effect=real) as spy:
            hdrqc.compare(*pair, metrics="cvvdp", checks=False)
        scores, calls = (
            [one.scores["cvvdp"] for one in whole.frames],
            [one.args for one in spy.call_args_list],
        )
        found = " | ".join(errors_by_seed(scores, calls, given.seeds, pixels) for pixels in (None, FULL_HD))
        print(
            f"| {pair[1].name} | {len(scores)} | {whole.pooled['cvvdp']['mean']:.2f} | {found} |", flush=True
        )
    return 0


if __name__ == "__main__":
    raise SystemExit(main())
