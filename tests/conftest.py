import os
import shutil
from pathlib import Path

import imageio_ffmpeg
import pytest
from hypothesis import HealthCheck, settings

os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
settings.register_profile(
    "seeded", derandomize=True, deadline=None, database=None, suppress_health_check=HealthCheck
)
settings.load_profile("seeded")

SHARED = Path(__file__).parents[2] / "shared"
BUILT = Path(__file__).parents[1] / "build"
"""Where .ci/run puts the programs that come from conda-forge."""


@pytest.hookimpl(tryfirst=True)
def pytest_collection_modifyitems(items):
    """Of a test marked `long_after_first`, every case but the first is `long`."""
    seen = set()
    for item in items:
        if item.get_closest_marker("long_after_first"):
            if item.function in seen:
                item.add_marker(pytest.mark.long)
            seen.add(item.function)


def absent(reason):
    """CI installs all that the tests need, so there a missing program is a failure."""
    return pytest.fail(reason) if os.environ.get("HDRQC_REQUIRE_PROGRAMS") else pytest.skip(reason)


@pytest.fixture(scope="session")
def shared():
    if not (SHARED / "media").is_dir():
        pytest.skip("the real clips in ../shared are absent")
    return SHARED


@pytest.fixture(scope="session")
def real(shared):
    return shared / "media" / "real"


@pytest.fixture(scope="session")
def program():
    """Find a system program."""

    def find(name, package):
        if path := shutil.which(name) or shutil.which(name, path=BUILT / name / "bin"):
            return path
        return absent(f"{name} is absent; it comes with the package {package}")

    return find


@pytest.fixture(autouse=True)
def _in_own_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


@pytest.fixture(scope="session")
def pair(tmp_path_factory):
    """A reference, its encode, and the report of `compare`."""
    from tests.support.hosts import make_pair

    return make_pair(tmp_path_factory.mktemp("pair"))


@pytest.fixture(params=["system", "extra"])
def any_ffmpeg(request, program, monkeypatch):
    """The system's FFmpeg, which is 5.1 on Debian 12, and then that of the `ffmpeg` extra."""
    path = program("ffmpeg", "ffmpeg") if request.param == "system" else imageio_ffmpeg.get_ffmpeg_exe()
    monkeypatch.setenv("HDRQC_FFMPEG", path)
    return path


@pytest.fixture(scope="module")
def browser(program):
    from benchmarks.pages import chromium

    with chromium(program("chromium", "chromium")) as running:
        yield running
