"""How child processes are started."""

import os
import subprocess
import sys
from pathlib import Path

import pytest

from hdrqc.ffmpeg import program
from hdrqc.tuning.ffmpeg_process import EncodeError, run_ffmpeg
from tests.support.clips import scene, write

# Python calls such a hook in the child of every fork after which it runs code of its own.
WATCHING_FORKS = """
import os
from hdrqc.cli.main import run
os.register_at_fork(after_in_child=lambda: open("forked", "w").close())
run()
"""


@pytest.mark.long
@pytest.mark.parametrize(
    "arguments",
    [
        "ffmpeg -v error -i a.mkv -i a.mkv -lavfi hdrqc=metrics=pq_psnr -f null -",
        "tune a.mkv --target pq_psnr>=20 --encoder libx264 --cache none",
        "batch jobs.csv --out out",
    ],
    ids=lambda arguments: arguments.split()[0],
)
def test_no_python_runs_between_fork_and_exec(arguments):
    write("a.mkv", scene(2))
    Path("jobs.csv").write_text("reference,distorted,metrics\na.mkv,a.mkv,pq_psnr\n")
    subprocess.run([sys.executable, "-c", WATCHING_FORKS, *arguments.split()], check=True, timeout=200)
    assert not Path("forked").exists()


@pytest.mark.skipif(sys.platform != "linux", reason="it reads /proc")
@pytest.mark.parametrize(
    "command",
    [
        ["grep", "-E", "^Sig(Blk|Ign)", "/proc/self/status"],
        ["ls", "/proc/self/fd"],
        ["env"],
        ["printf", "%s|", "", "-c", b"caf\xe9"],
        ["sh", "-c", "exit 7"],
        ["sh", "-c", "kill -PIPE $$"],
    ],
    ids=["signals", "descriptors", "environment", "arguments", "status", "killed"],
)
def test_a_child_is_as_popen_would_start_it(command):
    def seen(start):
        with start(command, stdout=subprocess.PIPE, env=dict(os.environ)) as process:
            return sorted(process.stdout), process.wait()

    assert seen(program.start_child) == seen(subprocess.Popen)


def test_a_passed_pipe_reaches_one_child_only():
    reading, writing = os.pipe()
    with program.start_child(["sh", "-c", f"echo sent > /dev/fd/{writing}"], [writing]):
        assert writing not in program.inheritable_descriptors()
        os.close(writing)
    with os.fdopen(reading) as pipe:
        assert pipe.read() == "sent\n"


@pytest.mark.parametrize(
    ("mode", "words"), [(None, "no such file"), (0o644, "permission denied"), (0o755, "exec format error")]
)
def test_a_program_that_cannot_be_run(mode, words):
    if mode:
        Path("program").write_bytes(bytes(64))
        Path("program").chmod(mode)
    with pytest.raises(EncodeError, match=f"program cannot be run: {words}"):
        run_ffmpeg(["./program"])
