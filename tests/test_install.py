"""The wheel and a git URL, each installed outside the checkout with no extras, on two Pythons.

The wheel is also tried with the oldest version of each dependency that it allows.
"""

import json
import os
import shutil
import subprocess
import sys
import tomllib
import zipfile
from pathlib import Path

import pytest

from hdrqc.demo.sunset import make_clips
from tests.conftest import absent
from tests.plugins.test_plugins import gstreamer  # noqa: F401
from tests.support.clips import FFMPEG, compare
from tests.support.hosts import ROOT, rows, run_commands_of

PIP = ["-m", "pip", "--quiet", "--disable-pip-version-check"]
METRICS = "default,intent,hdr_vdp2,vmaf"


@pytest.fixture(scope="module")
def wheel(tmp_path_factory):
    folder = tmp_path_factory.mktemp("wheel")
    subprocess.run([sys.executable, *PIP, "wheel", "--no-deps", "--wheel-dir", folder, ROOT], check=True)
    return next(folder.glob("*.whl"))


@pytest.mark.long
def test_the_wheel_holds_the_whole_package_and_no_kernels(wheel):
    files = (one for one in (ROOT / "hdrqc").rglob("*") if one.is_file() and "__pycache__" not in one.parts)
    packed = {name for name in zipfile.ZipFile(wheel).namelist() if ".dist-info/" not in name}
    assert packed == {str(one.relative_to(ROOT)) for one in files}


@pytest.fixture(scope="module")
def clips(tmp_path_factory):
    made = make_clips(tmp_path_factory.mktemp("clips"))
    return *made, compare(*made, metrics=METRICS, frames=3)


@pytest.fixture(scope="module", params=["wheel here", "wheel 3.12", "git here", "git 3.12", "oldest here"])
def installed(request, wheel, tmp_path_factory):
    """The `bin` of a new environment. A git URL gives the last commit."""
    source, version = request.param.split()
    python = sys.executable if version == "here" else os.environ.get("PYTHON312") or absent("set PYTHON312")
    folder = tmp_path_factory.mktemp("venv")
    subprocess.run([python, "-m", "venv", folder], check=True)
    what = [f"git+{ROOT.as_uri()}" if source == "git" else wheel]
    if source == "oldest":
        allowed = tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]["dependencies"]
        what += [one.replace(">=", "==") for one in allowed]
    subprocess.run([folder / "bin/python", *PIP, "install", "--no-compile", *what], check=True)
    yield folder / "bin"
    shutil.rmtree(folder)


def run(folder, *arguments, status=0, **variables):
    """With nothing on the PATH but that folder."""
    command = [folder / "hdrqc", *map(str, arguments)]
    done = subprocess.run(command, env={"PATH": str(folder)} | variables, capture_output=True, text=True)
    assert done.returncode == status, done.stderr
    return done.stdout + done.stderr


@pytest.mark.install
def test_the_demo_profiles_pages_and_encoders(installed, clips):
    *files, expected = clips
    assert "hdrqc_delta_e_itp{" in run(installed, "demo")
    run(installed, "compare", *files, "-m", METRICS, "--frames", 3, "--json", "a.json", "--html", "a.html")
    assert rows(json.loads(Path("a.json").read_text())) == [
        (ref, dist, pytest.approx(scores, rel=1e-6)) for ref, dist, scores in rows(expected)
    ]
    assert "Bokeh" in Path("a.html").read_text()
    for profile, fault in {"hdr10": "metadata_missing", "hlg": "signal_unexpected"}.items():
        assert f"error: {fault}" in run(installed, "inspect", files[1], "--profile", profile, status=1)
    tuning = "--target", "pq_psnr>=38", "--cache", "none", "--", "-preset", "ultrafast"
    assert "-crf" in run(installed, "tune", files[0], *tuning, HDRQC_FFMPEG=FFMPEG)


@pytest.mark.install
def test_a_missing_extra_names_its_command(installed, clips):
    Path("jobs.csv").write_text(f"reference,distorted\n{clips[0]},{clips[1]}\n")
    lines = (f"{k % 6},{k % 5 + 1},{30 + k},{k * k % 7}\n" for k in range(30))
    Path("scores.csv").write_text("content,mos,pq_psnr,delta_e_itp\n" + "".join(lines))
    for extra, arguments in {
        "ffmpeg": ["tune", clips[0], "--target", "pq_psnr>=38"],
        "cluster": ["batch", "jobs.csv", "--out", "out", "--scheduler", "tcp://127.0.0.1:1"],
        "study": ["fit", "fusion", "scores.csv", "--output", "model.json"],
    }.items():
        assert f"pip install 'hdrqc[{extra}]'" in run(installed, *arguments, status=2)


@pytest.mark.install
def test_the_plugin_for_this_python(installed, clips, request):
    """GStreamer runs the system's Python, and VapourSynth needs 3.12."""
    shutil.copy(clips[1], "encode.mp4")
    shutil.copy(clips[1], "master.mp4")
    if list(installed.parent.glob("lib/python3.11")):
        variables = request.getfixturevalue("gstreamer")
        shutil.copytree(ROOT / "plugins", "plugins")
        Path(".venv").symlink_to(installed.parent)
        run_commands_of(ROOT / "plugins/gstreamer/README.md", **variables)
        assert json.loads(Path("report.json").read_text())["pooled"]["pq_psnr"]["min"] == 100
    else:
        packages = ROOT / "plugins/vapoursynth", "vapoursynth-bestsource"
        subprocess.run([installed / "python", *PIP, "install", *packages], check=True)
        variables = {"PATH": f"{installed}:/usr/bin:/bin", "HOME": str(Path.cwd())}
        run_commands_of(ROOT / "plugins/vapoursynth/README.md", **variables)
        assert {frame["hdrqc_pq_psnr"] for frame in json.loads(Path("scores.json").read_text())} == {100}
