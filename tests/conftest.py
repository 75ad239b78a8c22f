import os
import shutil
from pathlib import Path

import pytest
from hypothesis import HealthCheck, settings

os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
settings.register_profile(
    "seeded", derandomize=True, deadline=None, database=None, suppress_health_check=HealthCheck
)
settings.load_profile("seeded")

SHARED = Path(__file__).parents[2] / "shared"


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
    """Find a system program. CI installs them all, so there a missing one is a failure."""

    def find(name, package):
        if path := shutil.which(name):
            return path
        reason = f"{name} is absent; it comes with the system package {package}"
        return pytest.fail(reason) if os.environ.get("HDRQC_REQUIRE_PROGRAMS") else pytest.skip(reason)

    return find


@pytest.fixture(autouse=True)
def _in_own_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
