import shutil

import pytest

from . import clips
from .support import STORED


@pytest.fixture(scope="session")
def release_clips(tmp_path_factory):
    folder = tmp_path_factory.mktemp("release")
    clips.make(folder)
    return folder


@pytest.fixture(autouse=True)
def _among_clips_and_stored_files(release_clips, tmp_path, monkeypatch):
    for folder in (release_clips, STORED):
        shutil.copytree(folder, tmp_path, dirs_exist_ok=True)
    monkeypatch.chdir(tmp_path)
    monkeypatch.delenv("HDRQC_FFMPEG", raising=False)
