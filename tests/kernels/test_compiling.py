"""The cache of compiled kernels, and doing without Numba's private parts."""

import json
import os
import platform
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

from tests.support.clips import compare, noisy, scene, write

KERNEL = """
from hdrqc.kernels.jit import helper, kernel

@helper
def double(x):
    return 2 * x

@kernel
def answer(x):
    return double(x) + 100

print(answer(1), answer(0.25), "loaded" if sum(answer.stats.cache_hits.values()) == 2 else "compiled")
"""
# It leaves one page free: room for an index of the cache, but not for code.
EDIT_ON_A_FULL_DISK = """set -e; mount -t tmpfs -o size=1m x disk
"$0" small.py
head -c "$(getconf PAGESIZE)" /dev/zero > disk/page
cat /dev/zero > disk/fill 2>&- || rm disk/page
sed -i s/100/200/ small.py
"$0" small.py; "$0" small.py
rm disk/fill
"$0" small.py; "$0" small.py
find disk -name '*tmp*'
"""
CHANGES = {
    "missing class": "del numba.core.codegen.JITCodeLibrary",
    "missing method": "del numba.core.compiler.CompileResult._rebuild",
    "no processor name": "del numba.core.codegen.CPUCodegen.magic_tuple",
    "unknown option": "del numba.core.cpu.CPUTargetOptions.__base__._nrt",
}


def environment(cache, **variables):
    return os.environ | {"NUMBA_CACHE_DIR": str(Path(cache).absolute()), **variables}


@pytest.mark.long
def test_a_kernel_edited_while_the_disk_is_full_never_runs_its_old_code():
    mounting = ["unshare", "-rm", "sh", "-c"]
    Path("disk").mkdir()
    if not shutil.which("unshare") or subprocess.run([*mounting, "mount -t tmpfs x disk"]).returncode:
        pytest.skip("`unshare -rm` may not mount a small disk here")
    Path("small.py").write_text(KERNEL)
    said = subprocess.check_output(
        [*mounting, EDIT_ON_A_FULL_DISK, sys.executable], env=environment("disk"), text=True
    )
    assert said.splitlines() == ["102 100.5 compiled", *["202 200.5 compiled"] * 3, "202 200.5 loaded"]


@pytest.mark.long
@pytest.mark.skipif(platform.machine() != "x86_64", reason="it names x86-64 processors")
def test_unlike_processors_fill_one_cache_at_once():
    def run_at_once(*names):
        variables = [environment("kept", NUMBA_CPU_NAME=name, NUMBA_CPU_FEATURES="") for name in names]
        command = sys.executable, "small.py"
        runs = [subprocess.Popen(command, env=one, stdout=subprocess.PIPE, text=True) for one in variables]
        return [run.communicate()[0].strip() for run in runs]

    Path("small.py").write_text(KERNEL)
    assert all(said.startswith("102 100.5") for said in run_at_once("x86-64", "core2", "x86-64", "core2"))
    assert run_at_once("x86-64", "core2", "nocona") == [*["102 100.5 loaded"] * 2, "102 100.5 compiled"]


def run_with_another_numba(change, code):
    """Run `code` with a cache of its own, after a change to Numba. Returns its output."""
    Path("run.py").write_text(f"import numba\n{CHANGES[change]}\n{code}")
    done = subprocess.run([sys.executable, "run.py"], env=environment("kept"), capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    (notice,) = [line for line in done.stderr.splitlines() if "numba" in line.lower() or "kernels" in line]
    assert "plain njit" in notice
    return done.stdout


@pytest.mark.long
@pytest.mark.parametrize("change", CHANGES)
def test_plain_njit_takes_over_in_every_run(change):
    assert [run_with_another_numba(change, KERNEL) for _ in range(2)] == ["102 100.5 compiled\n"] * 2


@pytest.mark.long
def test_plain_njit_gives_the_same_scores():
    frames = scene(3)
    clips = write("ref.mkv", frames), write("dist.mkv", noisy(frames))
    command = "from hdrqc.cli.main import run\nimport sys\nsys.argv[1:] = {}\nrun()"
    arguments = ["compare", "ref.mkv", "dist.mkv", "-m", "default", "--json", "plain.json"]
    run_with_another_numba("missing method", command.format(arguments))
    plain = json.loads(Path("plain.json").read_text())["frames"]
    usual = compare(*clips, metrics="default").to_dict()["frames"]
    assert len(usual) == 3
    assert [one["scores"] for one in plain] == [one["scores"] for one in usual]


@pytest.mark.long
def test_warm_up_refuses_when_plain_njit_would_keep_nothing():
    code = f"import numba\n{CHANGES['missing class']}\nfrom hdrqc.cli.main import run\nrun()"
    command = sys.executable, "-c", code, "warm-up"
    done = subprocess.run(command, env=environment("kept"), capture_output=True, text=True)
    assert (done.returncode, done.stdout) == (2, "")
    assert "kernels cannot be kept" in done.stderr
