"""Running hdrqc as users do, and comparing what it gives with what the release gave."""

import json
import re
import shlex
import subprocess
import sys
from pathlib import Path

import pytest

RELEASE = "0.1.0"
HERE = Path(__file__).parent
STORED = HERE / "stored"
HDRQC = (sys.executable, "-m", "hdrqc")
PATIENCE = 600
"""Seconds. It allows for compiling the kernels on a loaded machine."""

AMOUNTS = ("limit", "measured", "value", "step", "bitrate", "start", "end", "seconds")
"""Keys whose numbers are whole only by chance."""
TOLERANCES = (
    (r"/count$|intent_category", 0, 1e-6),
    (r"delta_e_z", 2e-3, 1e-6),
    (r"/time$", 0, 1e-3),
    (r"vmaf|cambi|hdr_vdp2", 0, 0.05),
    (r"hdr_vqm|vdp_|/light/", 5e-3, 1e-5),
    (r"psnr|transform", 0, 0.005),
    (r"delta_|de100|si_jz|fusion", 2e-3, 0.005),
    (r"intent_", 0, 2e-3),
    (r"vif|channels", 0, 5e-4),
    (r"[/_](ms)?ssim(@|/|$)", 0, 2e-5),
    (r"", 0, 2e-4),
)
"""Relative and absolute, by the first pattern that a number's path matches. They are the stated accuracy."""


def expected(name):
    return json.loads((HERE / "expected" / f"{name}.json").read_text())


def read_json(path):
    def refuse(word):
        raise AssertionError(f"{word} is not strict JSON")

    return json.loads(Path(path).read_text(), parse_constant=refuse)


def run(line, status=0, **how):
    done = subprocess.run([*HDRQC, *shlex.split(line)], capture_output=True, timeout=PATIENCE, **how)
    assert done.returncode == status, done.stderr.decode()
    return done


def run_each(lines):
    """Return the exit status and the messages of each command line."""
    command = [sys.executable, "-P", HERE / "forking.py"]
    given = json.dumps([shlex.split(line) for line in lines])
    done = subprocess.run(command, input=given, capture_output=True, text=True, timeout=PATIENCE)
    assert done.returncode == 0, done.stderr
    return json.loads(done.stdout)


def run_all(*lines):
    """Run command lines that must all succeed, and return their messages."""
    results = run_each(lines)
    for line, (status, messages) in zip(lines, results, strict=True):
        assert status == 0, f"{line}\n{messages}"
    return [messages for _, messages in results]


def shape(value):
    """Return JSON data with types for values, and only a list's distinct shapes. Findings keep their ids."""
    if isinstance(value, dict):
        amounts = {key: "number" for key in AMOUNTS if type(value.get(key)) is int}
        return {key: one if key == "id" else shape(one) for key, one in value.items()} | amounts
    if isinstance(value, list):
        shapes = [shape(one) for one in value]
        return [one for at, one in enumerate(shapes) if one not in shapes[:at]]
    return {bool: "boolean", int: "integer", float: "number", str: "string", type(None): None}[type(value)]


def missing(then, now, path=""):
    """List what `then` holds and `now` does not. Further keys and items, in any order, are allowed."""
    if isinstance(then, dict) and isinstance(now, dict):
        gone = [f"{path}/{key} is gone" for key in then if key not in now]
        kept = (key for key in then if key in now)
        return gone + [one for key in kept for one in missing(then[key], now[key], f"{path}/{key}")]
    if isinstance(then, list) and isinstance(now, list):
        nearest = (
            min((missing(old, new, f"{path}[]") for new in now), key=len, default=[f"{path} lacks {old}"])
            for old in then
        )
        return [one for problems in nearest for one in problems]
    if isinstance(then, float):
        _, relative, absolute = next(row for row in TOLERANCES if re.search(row[0], path))
        holds = now == pytest.approx(then, rel=relative, abs=absolute)
    else:  # A null says only that the key is there.
        holds = then is None or then == now or (then, now) == ("number", "integer")
    return [] if holds else [f"{path} was {then!r}, and is {now!r}"]


def assert_holds(then, now):
    problems = missing(then, now)
    assert not problems, "\n".join(problems[:30])
