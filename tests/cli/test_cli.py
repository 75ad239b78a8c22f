"""The commands, run as users run them."""

import contextlib
import csv
import os
import pty
import signal
import subprocess
import sys
import time
from pathlib import Path

import pytest

from tests.support.clips import HDRQC, cli, compare, raw, scene, strict_json, write, x264, y4m

FRAMES = scene(12, 192, 176)


@pytest.fixture
def clips():
    return write("ref.mkv", FRAMES), x264("dist.mp4", FRAMES)


def error_of(*arguments, **how):
    done = cli(*arguments, **how)
    assert (done.returncode, done.stdout) == (2, b"")
    (line,) = done.stderr.decode().splitlines()
    assert line.startswith("hdrqc: ")
    assert "unexpected" not in line
    return line


@pytest.mark.long
def test_the_summary_says_what_how_good_and_where(clips):
    done = cli("compare", *clips)
    text, report = done.stdout.decode(), compare(*clips)
    assert (done.returncode, done.stderr) == (0, b"")
    for words in (
        "192x176, h264",
        "PQ, bt2020 primaries",
        "(from the bitstream)",
        "Quality: transparent",
        "PASSED",
    ):
        assert words in text
    assert b"The difference is" in cli("compare", *clips, "-m", "fast").stdout
    assert f"{report.pooled['pq_psnr']['mean']:.2f}" in text
    assert f"reference frame {report.worst['delta_e_itp'].frame.ref} " in text


@pytest.mark.long
def test_json_and_csv(clips):
    done = cli("compare", *clips, "--json", "-", "--csv", "out.csv", "--require", "pq_psnr>=99")
    report = strict_json(done.stdout)
    assert (done.returncode, report["schema"], report["passed"]) == (1, 1, False)
    assert b"not met: pq_psnr.mean>=99" in done.stderr
    assert {"version", "reference", "distorted", "settings", "frames", "pooled", "findings"} <= report.keys()
    assert [len(frame["scores"].keys() - {"cvvdp"}) for frame in report["frames"]] == [5] + [3] * 11
    assert report["frames"][1].keys() == {"ref", "dist", "time", "scores"}
    rows = list(csv.DictReader(Path("out.csv").read_text().splitlines()))
    from_csv = [{name: float(cell) for name, cell in list(row.items())[3:] if cell} for row in rows]
    assert from_csv == [frame["scores"] for frame in report["frames"]]


@pytest.mark.long
def test_signal_flags_for_one_input_beat_those_for_both(clips):
    flags = (
        "--dist-transfer",
        "smpte2084",
        "--transfer",
        "hlg",
        "--range",
        "tv",
        "--ref-start",
        "0.1",
        "--frames",
        "2",
    )
    report = strict_json(cli("compare", *clips, *flags, "--align", "index", "--json", "-").stdout)
    assert (report["reference"]["transfer"], report["distorted"]["transfer"]) == ("hlg", "pq")
    assert [frame["ref"] for frame in report["frames"]] == [3, 4]


@pytest.mark.long
@pytest.mark.parametrize("form", ["y4m", "raw", "ts"])
def test_standard_input(clips, form):
    data = {
        "y4m": Path(y4m("a.y4m", FRAMES)).read_bytes(),
        "raw": raw(FRAMES),
        "ts": Path(x264("a.ts", FRAMES, 0)).read_bytes(),
    }[form]
    flags = "--size", "192x176", "--pix-fmt", "yuv420p10le", "--json", "-"
    assert (
        strict_json(cli("compare", clips[0], "-", *flags, input=data).stdout)["pooled"]["pq_psnr"]["min"]
        == 100
    )
    cut = cli("compare", clips[0], "-", *flags, input=data[: len(data) * 9 // 10])
    assert (cut.returncode, b"decode_error" in cut.stderr) == (1, True)


@pytest.mark.long
def test_names_stay_text(clips):
    name = "-[bold]é 'x':1.mkv"
    Path(clips[0]).rename(name)
    assert name in cli("compare", "--frames", "1", "--", name, clips[1]).stdout.decode()
    assert (
        cli("compare", f"./{name}", clips[1], env=os.environ | {"PYTHONIOENCODING": "ascii"}).returncode == 0
    )
    Path(name).rename("-dash.mkv")
    assert cli("compare", "-dash.mkv", clips[1], "--frames", "1").returncode == 0


@pytest.mark.long
@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        ([], "COMMAND"),
        (["compare", "ref.mkv"], "DISTORTED"),
        (["compare", "ref.mkv", "gone.mp4"], "gone.mp4: no such file"),
        (["compare", "-", "-"], "only one input"),
        (["compare", "ref.mkv", "dist.mp4", "--tranfser", "pq"], "did you mean --transfer"),
        (["compare", "ref.mkv", "dist.mp4", "--size", "12"], "1920x1080"),
        (["compare", "ref.mkv", "dist.mp4", "--json", "no/such/out.json"], "does not exist"),
        (["compare", "ref.mkv", "dist.mp4", "--json", "."], "it is a folder"),
        (["compare", "ref.mkv", "dist.mp4", "--json", "a", "--csv", "./a"], "one place"),
        (["monitor", "--config", "gone.yaml"], "gone.yaml: no such file"),
    ],
    ids=str,
)
def test_bad_usage_gets_one_line(clips, arguments, words):
    assert words in error_of(*arguments, stdin=subprocess.DEVNULL)


@pytest.mark.long_after_first
@pytest.mark.parametrize("link", [None, os.symlink, os.link])
def test_a_report_never_replaces_an_input(clips, link):
    before = Path("dist.mp4").read_bytes()
    if link:
        link("dist.mp4", "alias.json")
    assert "overwrite an input" in error_of(
        "compare", *clips, "--csv", "out.csv", "--json", "alias.json" if link else "./dist.mp4"
    )
    assert Path("dist.mp4").read_bytes() == before
    assert not Path("out.csv").exists()


@pytest.mark.long
@pytest.mark.skipif(not Path("/dev/full").exists(), reason="there is no /dev/full to stand for a full disk")
def test_a_full_disk_still_shows_the_scores(clips):
    done = cli("compare", *clips, "--json", "/dev/full")
    assert (done.returncode, b"pq_psnr" in done.stderr, b"no space left" in done.stderr) == (2, True, True)


@pytest.mark.long
@pytest.mark.parametrize("sent", [0, 5], ids=["while opening", "while scoring"])
def test_ctrl_c_on_a_stalled_pipe_leaves_the_old_report(clips, sent):
    Path("out.json").write_text("old")
    os.mkfifo("pipe")
    with subprocess.Popen(
        [*HDRQC, "compare", clips[0], "pipe", "--json", "out.json"], stderr=subprocess.PIPE
    ) as process:
        with Path("pipe").open("wb") as pipe:
            pipe.write(Path(y4m("a.y4m", FRAMES)).read_bytes()[: sent * 110_000])
            pipe.flush()
            process.send_signal(signal.SIGINT)
            assert process.wait(20) == 130
        assert process.stderr.read() == b"hdrqc: interrupted\n"
    assert Path("out.json").read_text() == "old"
    assert not list(Path().glob(".hdrqc*"))


@pytest.mark.long
def test_a_terminal_gets_a_progress_bar(clips):
    ours, theirs = pty.openpty()
    command = [*HDRQC, "compare", clips[0], "-"]
    with subprocess.Popen(
        command,
        stdin=subprocess.PIPE,
        stdout=subprocess.DEVNULL,
        stderr=theirs,
        env=os.environ | {"TERM": "xterm"},
    ) as process:
        os.close(theirs)
        os.set_blocking(ours, False)
        process.stdin.write(Path(y4m("a.y4m", FRAMES)).read_bytes())
        process.stdin.flush()
        shown, deadline = b"", time.monotonic() + 120
        while b"/12" not in shown and time.monotonic() < deadline:
            time.sleep(0.1)
            with contextlib.suppress(BlockingIOError):
                shown += os.read(ours, 65536)
    os.close(ours)
    assert b"/12" in shown


@pytest.mark.parametrize(
    "arguments", [["--help"], ["compare", "--help"], ["monitor", "--help"], ["--version"]]
)
def test_help_does_not_import_numba(arguments):
    done = subprocess.run(
        [sys.executable, "-X", "importtime", *HDRQC[1:], *arguments], capture_output=True, check=True
    )
    assert b"hdrqc" in done.stdout
    assert b"numba" not in done.stderr


@pytest.mark.long
def test_a_config_file_and_flags_that_override_it(clips):
    Path("c.yaml").write_text(
        "version: 1\nmetrics: [pq_psnr]\nref-transfer: hlg\ncrop: 50:40:0:20\nframes: 2\n"
        "severity:\n  scales_reduced: error\n"
    )
    report = strict_json(cli("compare", *clips, "--config", "c.yaml", "--json", "-").stdout)
    assert (list(report["pooled"]), report["reference"]["transfer"], report["reference"]["width"]) == (
        ["pq_psnr"],
        "hlg",
        50,
    )
    done = cli(
        "compare", *clips, "--config", "c.yaml", "--transfer", "pq", "-m", "ictcp_msssim", "--json", "-"
    )
    report = strict_json(done.stdout)
    assert (list(report["pooled"]), report["reference"]["transfer"], len(report["frames"])) == (
        ["ictcp_msssim"],
        "pq",
        2,
    )
    assert done.returncode == 1


@pytest.mark.long
def test_demo():
    done = cli("demo", "--keep", "kept")
    text = done.stdout.decode()
    assert done.returncode == 0
    psnr = compare("kept/sunset-master.mkv", "kept/sunset-x265.mp4").pooled["pq_psnr"]["mean"]
    assert 35 < psnr < 50
    assert f'hdrqc_pq_psnr_db{{stat="mean",stream="demo"}} {str(psnr)[:8]}' in text


PLUGIN = """
import numpy as np
from hdrqc import Kernel, Metric, Plane

MAE = Kernel(name="mae", summary="Mean absolute error", higher_is_better=False, heavy=False,
             measure=lambda ref, dist, peak: np.abs(ref - dist).mean())
NITS = Plane(name="nits", summary="Luminance", peak=10000, make=lambda pair, side: pair.luminance(side))
FAULTY = Metric(name="faulty", summary="Divides by zero", measure=lambda pair: 1 / 0)
"""


@pytest.mark.long
def test_other_packages_add_metrics(tmp_path):
    Path("extra.py").write_text(PLUGIN)
    Path("extra-1.dist-info").mkdir()
    Path("extra-1.dist-info/METADATA").write_text("Metadata-Version: 2.1\nName: extra\nVersion: 1\n")
    points = (
        "[hdrqc.metrics]\nmae = extra:MAE\nnits = extra:NITS\nfaulty = extra:FAULTY\nbroken = nowhere:X\n"
    )
    Path("extra-1.dist-info/entry_points.txt").write_text(points)
    env = os.environ | {"PYTHONPATH": str(tmp_path)}
    listing = cli("metrics", env=env)
    assert all(word in listing.stdout for word in (b"pq_psnr_cl", b"vifp", b"pu21", b"mae", b"nits"))
    assert b"broken did not load" in listing.stderr

    clips = write("a.mkv", FRAMES[:1]), write("b.mkv", [(y + 4, u, v) for y, u, v in FRAMES[:1]])
    report = strict_json(cli("compare", *clips, "-m", "mae@pq_ncl,psnr@nits", "--json", "-", env=env).stdout)
    assert report["pooled"]["mae@pq_ncl"]["mean"] == pytest.approx(4 * 255 / 1023, abs=1e-4)
    assert report["pooled"]["psnr@nits"]["count"] == 1
    assert "the metric faulty failed on frame 0" in error_of("compare", *clips, "-m", "faulty", env=env)
