"""`hdrqc ffmpeg` and `hdrqc filter` as processes: their streams, their status, and how they end."""

import csv
import os
import signal
import subprocess
from pathlib import Path

import pytest

from benchmarks.rig import free_port, get, wait_for
from tests.support.clips import cli, compare, ffmpeg, scene, strict_json, write, y4m
from tests.support.hosts import child_of, is_gone, rows, start

NULL = "-f", "null", "-"
AS_Y4M = "-strict", "-1", "-f", "yuv4mpegpipe", "-"


@pytest.mark.long
def test_pipes_logs_and_a_failed_requirement(any_ffmpeg, pair):
    ref, dist, expected = pair
    logs = (
        "log_path=a.json:require=pq_psnr>=99|delta_e_itp<=99",
        "log_fmt=csv:log_path=a.csv",
        "log_fmt=vmaf:log_path=a.vmaf",
    )
    graph = "[1:v]split=3[r0][r1][r2];[0:v]null[d0]" + "".join(
        f";[d{k}][r{k}]hdrqc={log}[d{k + 1}]" for k, log in enumerate(logs)
    )
    matroska = ffmpeg("-i", dist, "-an", "-c", "copy", "-f", "matroska", "-")
    rest = "-map", "[d3]", "-f", "rawvideo", "-"
    done = cli("ffmpeg", "-v", "error", "-i", "-", "-i", ref, "-lavfi", graph, *rest, input=matroska)
    assert (done.returncode, done.stdout == ffmpeg("-i", dist, "-f", "rawvideo", "-")) == (1, True)
    assert b"not met: pq_psnr.mean>=99" in done.stderr
    assert b"showinfo" not in done.stderr
    assert rows(strict_json(Path("a.json").read_text())) == rows(expected)
    with Path("a.csv").open() as file:
        assert [float(row["pq_psnr"]) for row in csv.DictReader(file)] == [
            one.scores["pq_psnr"] for one in expected.frames
        ]

    ours = strict_json(Path("a.vmaf").read_text())
    ffmpeg("-i", dist, "-i", ref, "-lavfi", "libvmaf=log_fmt=json:log_path=real.vmaf", "-frames:v", 2, *NULL)
    real = strict_json(Path("real.vmaf").read_text())
    assert (list(ours), list(ours["frames"][0])) == (list(real), list(real["frames"][0]))
    stats = real["pooled_metrics"]["vmaf"]
    assert ours["pooled_metrics"]["pq_psnr"] == {stat: expected.pooled["pq_psnr"][stat] for stat in stats}
    assert [(one["frameNum"], one["metrics"]) for one in ours["frames"]] == [
        row[1:] for row in rows(expected)
    ]


@pytest.mark.long_after_first
@pytest.mark.parametrize(
    "arguments", [["-version"], ["-v", "error", "-i", "no hdrqc.mp4", "-vf", "scale=hdrqc[", "o.mp4"]]
)
def test_a_command_without_the_filter_just_runs(any_ffmpeg, arguments):
    ours, theirs = cli("ffmpeg", *arguments), subprocess.run([any_ffmpeg, *arguments], capture_output=True)
    assert (ours.returncode, ours.stdout, len(ours.stderr)) == (
        theirs.returncode,
        theirs.stdout,
        len(theirs.stderr),
    )


@pytest.mark.long
def test_a_mistake_is_refused_before_ffmpeg_starts(monkeypatch):
    Path("spy").write_text("#!/bin/sh\ntouch started\n")
    Path("spy").chmod(0o755)
    monkeypatch.setenv("HDRQC_FFMPEG", "./spy")
    done = cli("ffmpeg", "-i", "a", "-i", "b", "-lavfi", "hdrqc=sampel=all", *NULL, text=True)
    assert (done.returncode, Path("started").exists()) == (2, False)
    assert done.stderr.splitlines()[1:] == ["  hdrqc=sampel=all", "        ^"]
    assert "log_fmt=json|csv|vmaf" in cli("ffmpeg", "-h", "filter=hdrqc", text=True).stdout


@pytest.mark.long
def test_ffmpegs_own_failure_keeps_its_message_and_status(any_ffmpeg, pair):
    def command(name):
        return "-nostdin", "-i", pair[1], "-i", pair[0], "-lavfi", name, "-c:v", "no_such_codec", "out.mp4"

    ours = cli("ffmpeg", *command("hdrqc=log_path=out.json"), text=True)
    assert (
        ours.returncode == subprocess.run([any_ffmpeg, *command("psnr")], capture_output=True).returncode != 0
    )
    assert ("no_such_codec" in ours.stderr, "hdrqc: " in ours.stderr, list(Path().iterdir())) == (
        True,
        False,
        [],
    )


@pytest.mark.long
def test_the_users_own_report_and_descriptors_are_left_alone(pair):
    with Path(pair[1]).open("rb") as file:
        source, env = f"/dev/fd/{file.fileno()}", os.environ | {"FFREPORT": "file=mine.log"}
        done = cli(
            "ffmpeg", "-i", source, "-vf", "hdrqc=log_path=-", *NULL, pass_fds=[file.fileno()], env=env
        )
    report = strict_json(done.stdout)
    assert (report["frame_count"], "Stream mapping" in Path("mine.log").read_text()) == (75, True)
    assert "metadata_missing" not in [one["id"] for one in report["findings"]]


@pytest.mark.long
@pytest.mark.parametrize(
    "ending", ["FFmpeg is killed", "hdrqc is killed", "the reader goes", "it is told to stop"]
)
def test_each_ends_with_the_other(any_ffmpeg, pair, ending, tmp_path):
    (temporary := tmp_path / "temporary").mkdir()
    loops = [word for path in pair[1::-1] for word in ("-stream_loop", "-1", "-i", path)]
    graph = "-lavfi", "hdrqc=metrics=fast:log_path=out.json", "-an"
    with start(
        "ffmpeg", "-v", "error", *loops, *graph, *AS_Y4M, env=os.environ | {"TMPDIR": str(temporary)}
    ) as process:
        try:
            process.stdout.read(4 << 20)
            child = child_of(process)
            if ending == "the reader goes":
                process.stdout.close()
            else:
                stop = signal.SIGTERM if "stop" in ending else signal.SIGKILL
                os.kill(child if "FFmpeg" in ending else process.pid, stop)
                process.stdout.read()
            status, said = process.wait(20), process.stderr.read().decode()
        finally:
            process.kill()
    wait_for(lambda: is_gone(child), 10)
    assert list(temporary.iterdir()) == []
    assert Path("out.json").exists() == ("stop" in ending)
    if ending == "the reader goes":
        assert (status > 0, "Broken pipe" in said) == (True, True)
    else:
        assert status == {"FFmpeg is killed": 137, "hdrqc is killed": -9, "it is told to stop": 255}[ending]
        assert ("SIGKILL" in said) == ("FFmpeg" in ending)


@pytest.mark.long
def test_ffmpeg_does_not_outlive_hdrqc_while_it_waits_for_input():
    with start("ffmpeg", "-i", "-", "-vf", "hdrqc", *NULL) as process:
        child = child_of(process)
        process.kill()
        wait_for(lambda: is_gone(child), 10)


@pytest.mark.long
def test_gauges(pair, program):
    ref, dist, expected = pair
    loops = [word for path in (dist, ref) for word in ("-stream_loop", "-1", "-re", "-i", path)]
    port = free_port()
    graph = f"hdrqc@main=listen=127.0.0.1:{port}:require=pq_psnr>=99,hdrqc=listen={port}:name=alone"

    def scraped():
        try:
            text = get(f"http://127.0.0.1:{port}/metrics")
        except OSError:
            return None
        return 'hdrqc_pq_psnr_db{stat="last"' in text and 'max_cll_nits{stream="alone"}' in text and text

    with start(
        "ffmpeg", "-v", "error", *loops, "-lavfi", graph, "-an", *NULL, stderr=subprocess.DEVNULL
    ) as process:
        try:
            text = wait_for(scraped)
        finally:
            process.terminate()
    series = dict(line.rsplit(" ", 1) for line in text.splitlines() if line[0] != "#")
    assert float(series['hdrqc_pq_psnr_db{stat="last",stream="main"}']) in [
        one.scores["pq_psnr"] for one in expected.frames
    ]
    assert series['hdrqc_requirement_met{rule="pq_psnr.mean>=99",stream="main"}'] == "0.0"
    assert series['hdrqc_check_failing{check="max_cll_exceeded",stream="alone"}'] == "1.0"
    subprocess.run([program("promtool", "prometheus"), "check", "metrics"], input=text, text=True, check=True)
    with pytest.raises(OSError, match="refused"):
        get(f"http://127.0.0.1:{port}/metrics")


@pytest.mark.long
@pytest.mark.parametrize(
    "form", [AS_Y4M, ("-c:v", "rawvideo", "-c:a", "pcm_s16le", "-f", "nut", "-")], ids=["y4m", "nut"]
)
def test_the_pipe_filter_passes_the_same_bytes(pair, form):
    ref, dist, _ = pair
    video = ffmpeg("-i", dist, *form)
    done = cli("filter", "--reference", ref, "--json", "out.json", "--sample", "interval", input=video)
    assert (done.returncode, done.stdout == video) == (0, True)
    assert rows(strict_json(Path("out.json").read_text())) == rows(
        compare(ref, dist, metrics="default", sample="interval")
    )


@pytest.mark.long
@pytest.mark.parametrize(
    ("flags", "cut", "status"),
    [(["--frames", "3"], 0, 0), (["--require", "pq_psnr>=101"], 0, 1), ([], 999, 1)],
)
def test_the_pipe_filter_passes_all_whatever_is_scored(flags, cut, status):
    frames = scene(60)
    video = Path(y4m("dist.y4m", frames)).read_bytes()[: -cut or None]
    done = cli("filter", "--reference", write("ref.mkv", frames), "-m", "fast", *flags, input=video)
    assert (done.returncode, done.stdout == video) == (status, True)


@pytest.mark.long
@pytest.mark.parametrize(
    ("flags", "words"),
    [
        (["ref.mkv", "--json", "-"], "carries the video"),
        (["gone.mkv"], "no such file"),
        (["ref.mkv", "--csv", "ref.mkv"], "overwrite"),
        (["-"], "only one input"),
    ],
)
def test_the_pipe_filter_refuses_without_waiting_for_its_input(flags, words):
    write("ref.mkv", scene(2))
    with start("filter", "--reference", *flags) as process:
        assert (process.wait(60), words in process.stderr.read().decode()) == (2, True)


@pytest.mark.long
def test_the_pipe_filter_ends_when_its_reader_goes_even_while_its_input_stalls():
    frames = scene(8)
    with start("filter", "--reference", write("ref.mkv", frames)) as process:
        process.stdin.write(Path(y4m("dist.y4m", frames[:1])).read_bytes()[:9999])
        process.stdin.flush()
        assert process.stdout.read(9) == b"YUV4MPEG2"
        process.stdout.close()
        assert process.wait(20) == 128 + signal.SIGPIPE


@pytest.mark.long
def test_labels_without_a_colon_and_a_vmaf_log_of_a_sampled_metric(any_ffmpeg, pair):
    ref, dist, expected = pair
    graph = "[0v][1v]hdrqc=metrics=fsim@i:log_fmt=vmaf:log_path=a.vmaf"
    done = cli("ffmpeg", "-v", "error", "-i", dist, "-i", ref, "-lavfi", graph, *NULL, text=True)
    assert (done.returncode, ref in done.stderr) == (0, True)
    sampled = [
        (one.dist, {"fsim@i": one.scores["fsim@i"]}) for one in expected.frames if "fsim@i" in one.scores
    ]
    logged = strict_json(Path("a.vmaf").read_text())["frames"]
    assert [(one["frameNum"], one["metrics"]) for one in logged] == sampled
    assert 0 < len(sampled) < 10
