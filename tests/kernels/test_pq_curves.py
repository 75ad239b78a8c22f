"""PQ's curves by tables and by pieces. Without AVX-512 the pieces are picked slowly, but summed alike."""

import os
import platform
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest

from hdrqc.kernels import pq_curves
from hdrqc.kernels.curves import LANES
from tests.support import oracle
from tests.support.clips import cli, scene, write

ROOT = Path(__file__).parents[2]
# Compiles without running, which any x86-64 machine can.
ASSEMBLY = """
import numba
from hdrqc.kernels.pq_curves import to_light
from hdrqc.kernels.vector import step

def there(signals, table):
    (signals[0],) = to_light([signals], table, "pieces")

there = step(16)(there)
compiled = numba.njit("(f4[::1], f4[::1])")(lambda signals, table: there(0, signals, table))
print(*compiled.inspect_asm().values())
"""


def round_trip(way, signals):
    channels = np.resize(signals, (3, -(-signals.size // (3 * LANES)) * LANES))
    light, back = np.empty((2, *channels.shape), np.float32)
    pq_curves.both_curves(way)(channels, light, back)
    return light.ravel()[: signals.size], back.ravel()[: signals.size]


@pytest.mark.long_after_first
@pytest.mark.parametrize("way", pq_curves.WAYS[::-1])
def test_every_signal_becomes_its_light_and_comes_back(way):
    edges = np.outer(2.0 ** np.arange(-24, 0), [1, 1.5]).astype(np.float32).ravel()
    special = [*edges, *np.nextafter(edges, 0), 1e-30, 7e-7, 8e-7, 1]
    signals = np.concatenate(
        [special, np.geomspace(1e-7, 1, 2**16 - len(special)), np.linspace(1e-30, 1, 2**16)]
    )
    signals = np.random.default_rng(1).permutation(signals).astype(np.float32)
    light, back = round_trip(way, signals)
    expected = np.maximum(signals.astype(float), oracle.pq(0))
    assert abs(oracle.pq(1e4 * light.astype(float)) - expected).max() < 5e-7
    assert abs(back - oracle.pq(1e4 * light.astype(float))).max() < 5e-7
    assert light.min() > 0


@pytest.mark.long
def test_the_fast_metrics_keep_their_bounds_with_pieces():
    chosen = "and_matrix or dark_saturated or weak_channel or code_apart or hard_edges or usual_layout"
    command = [
        sys.executable,
        "-m",
        "pytest",
        "-q",
        "-p",
        "no:cacheprovider",
        "tests/metrics/test_accuracy.py",
        "-k",
        f"({chosen}) and not hlg and not sdr",
    ]
    done = subprocess.run(
        command, cwd=ROOT, env=os.environ | {"HDRQC_CURVES": "pieces"}, capture_output=True, text=True
    )
    assert done.returncode == 0, done.stdout


@pytest.mark.long
@pytest.mark.skipif(platform.machine() != "x86_64", reason="it names x86-64 processors")
def test_avx512_picks_each_coefficient_with_one_permute():
    target = {"NUMBA_CPU_NAME": "skylake-avx512", "NUMBA_CPU_FEATURES": "+avx512f,+avx2,+fma"}
    assembly = subprocess.check_output([sys.executable, "-c", ASSEMBLY], env=os.environ | target, text=True)
    assert assembly.count("vpermi2ps") + assembly.count("vpermt2ps") == 6


@pytest.mark.long
@pytest.mark.parametrize(
    ("seconds", "most_error", "expected"),
    [((2, 1), 1e-6, "pieces"), ((1.1, 1), 1e-6, "tables"), ((2, 1), 1e-9, "tables")],
)
def test_pieces_are_chosen_only_if_clearly_faster_and_right(monkeypatch, seconds, most_error, expected):
    timings = iter(seconds * 1000)
    monkeypatch.setattr(pq_curves.timeit, "timeit", lambda *_, **__: next(timings))
    monkeypatch.setattr(pq_curves, "_MOST_ERROR", most_error)
    assert pq_curves.faster_way() == expected


@pytest.mark.long
def test_the_trial_runs_once_and_while_a_kernel_is_compiled():
    Path("trial.py").write_text(
        """
import numpy as np
from hdrqc.kernels import pq_curves
trial, pq_curves.HAS_AVX512 = pq_curves.faster_way, True
pq_curves.faster_way = lambda: print("timed") or trial()
signals, light, back = np.full((3, 3, 16), 0.5, np.float32)
pq_curves.both_curves("")(signals, light, back)
print(back[0, 0].round(5), pq_curves.chosen_way() in pq_curves.WAYS)
"""
    )
    variables = os.environ | {"NUMBA_CACHE_DIR": str(Path("kept").absolute()), "HDRQC_CURVES": ""}
    said = [subprocess.check_output([sys.executable, "trial.py"], env=variables, text=True) for _ in range(2)]
    assert said == ["timed\n0.5 True\n", "0.5 True\n"]


@pytest.mark.long
def test_an_unknown_way_is_refused():
    clip = write("clip.mkv", scene(1))
    done = cli("compare", clip, clip, env=os.environ | {"HDRQC_CURVES": "peices"})
    assert done.returncode == 2
    assert b"HDRQC_CURVES" in done.stderr
    assert b"unexpected" not in done.stderr
