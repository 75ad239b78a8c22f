"""Opening files while Numba is still loading."""

import os
import subprocess
import sys
import threading
from pathlib import Path

import pytest

from hdrqc.io.opening import opened_early
from hdrqc.io.source import ReadOptions
from hdrqc.video.options import InputOptions
from tests.support.clips import cli, scene, write


def test_opening_needs_no_numba():
    program = "import sys, hdrqc.cli.compare, hdrqc.io.opening; print('numba' in sys.modules)"
    assert subprocess.check_output([sys.executable, "-c", program], text=True) == "False\n"


def test_files_that_are_never_used_are_closed():
    clip, before = write("clip.mkv", scene(20)), set(threading.enumerate())
    with opened_early([(clip, InputOptions())] * 2, ReadOptions()) as opening:
        assert [source.first.index for source in opening.result()] == [0, 0]
        started = set(threading.enumerate()) - before
    assert len(started) >= 2
    for thread in started:
        thread.join(10)
        assert not thread.is_alive()


@pytest.mark.parametrize("other", ["-", "fifo", "udp://127.0.0.1:9"])
def test_pipes_and_feeds_wait_until_the_options_have_been_checked(other):
    os.mkfifo("fifo")
    clip = write("clip.mkv", scene(1))
    os.link(clip, "-")
    with opened_early([(clip, InputOptions()), (other, InputOptions())], ReadOptions()) as opening:
        assert opening is None


@pytest.mark.long
def test_a_bad_option_is_named_before_a_bad_file():
    Path("bad.mp4").write_bytes(b"no video")
    assert b"unknown metric" in cli("compare", "bad.mp4", "bad.mp4", "-m", "nonesuch").stderr
    assert b"bad.mp4" in cli("compare", "bad.mp4", "bad.mp4").stderr
