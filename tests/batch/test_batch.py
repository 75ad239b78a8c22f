"""Batches on this machine's processes, and on a real Dask cluster."""

import csv
import os
import shutil
import signal
import subprocess
import sys
from contextlib import suppress
from pathlib import Path

import pytest

import hdrqc
from benchmarks.cluster import cluster
from benchmarks.rig import children_of, wait_for
from hdrqc.batch.job import job_of
from hdrqc.batch.table import read_rows
from tests.support.clips import FFMPEG, cli, compare, noisy, scene, strict_json, write
from tests.support.hosts import is_gone, start

CLEAN = 'reference,distorted,require,Note\nré f.mkv,=a.mkv,pq_psnr>=40,"one, two"\nré f.mkv,b.mkv,,\n'


def summary(folder="out"):
    with Path(folder, "summary.csv").open(newline="", encoding="utf-8") as file:
        return list(csv.DictReader(file))


def jobs(path):
    return [job_of(row, {}, Path("/media")) for row in read_rows(Path(path))]


@pytest.mark.parametrize(
    "saved",
    [
        CLEAN.encode("utf-8-sig"),
        CLEAN.replace("\n", "\r\n").encode("cp1252"),
        CLEAN.replace(",", "\t").encode("utf-16"),
        ("sep=;\n" + CLEAN.replace(",", ";")).encode(),
        ("Source,Studio A,,\n,,,\n" + CLEAN.replace("\nré", "\n,,,\n\nré") + ",,,\n").encode(),
        CLEAN.replace("reference,distorted", " Reference , DISTORTED").replace("\n", "\r").encode(),
        CLEAN.replace("=a", "'=a").replace("b.mkv,,", " b.mkv").encode(),
        f"```csv\n{CLEAN}```\n".encode(),
        CLEAN.replace("b.mkv", "b.mkv\0").encode(),
    ],
)
def test_a_manifest_as_spreadsheets_save_it(saved):
    Path("jobs.csv").write_bytes(saved)
    assert [(job.command, job.inputs, job.values) for job in jobs("jobs.csv")] == [
        ("compare", ("/media/ré f.mkv", "/media/=a.mkv"), {"require": ["pq_psnr>=40"]}),
        ("compare", ("/media/ré f.mkv", "/media/b.mkv"), {}),
    ]


def test_decimal_commas_are_read_and_doubtful_numbers_refused():
    def values(cells):
        Path("jobs.csv").write_text(
            f"reference;distorted;sdr_white;max_offset;note\na.mkv;b.mkv;{cells};1,2\n"
        )
        return list(jobs("jobs.csv")[0].values.values())

    assert values("1.200,5;0,25") == values("1200.5;0.250") == [1200.5, 0.25]
    assert values("203,5;1,250") == values("203.5;1.250") == [203.5, 1.25]
    with pytest.raises(hdrqc.UsageError, match=r"line 2: 1\.000 can be read in two ways"):
        values("1.000;1,5")
    with pytest.raises(hdrqc.UsageError, match=r"line 2: .*thousands without a separator"):
        values("1,000;2")


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("ref,dist\na,b\n", "no line names the columns"),
        ("reference,distorted\n", "no job"),
        ('reference,distorted\n"a,b\nc,d\n', "quote"),
        ("reference,distorted,Distorted\na,b,c\n", "two columns"),
    ],
)
def test_a_manifest_that_cannot_be_read(text, words):
    Path("jobs.csv").write_text(text)
    with pytest.raises(hdrqc.UsageError, match=words):
        jobs("jobs.csv")


@pytest.mark.long
def test_rows_fare_apart_and_a_second_run_redoes_only_what_changed():
    Path("media").mkdir()
    frames = scene(4)
    for name, clip in (("ref", frames), ("=a", noisy(frames, 2)), ("b", noisy(frames, 20))):
        write(f"media/{name}.mkv", clip)
    rows = (
        "ref.mkv,=a.mkv,,@x",
        "ref.mkv,b.mkv,,-5",
        "ref.mkv,late.mkv,,",
        "ref.mkv,b.mkv,vmf,",
        ",b.mkv,,",
        "ref.mkv,=a.mkv,,twin",
    )
    Path("media/jobs.csv").write_text("\n".join(["Reference,distorted,metrics,Note", *rows]))
    command = "batch", "media/jobs.csv", "--out", "out", "--require", "pq_psnr>=45", "-m", "fast"
    assert cli(*command).returncode == 2
    first = summary()
    assert [row["status"] for row in first] == ["passed", "failed", "error", "error", "error", "passed"]
    assert list(first[0])[:5] == ["reference", "distorted", "metrics", "Note", "status"]
    assert (first[0]["distorted"], first[0]["Note"], first[1]["Note"]) == ("'=a.mkv", "'@x", "-5")
    assert ["no such file" in first[2]["problems"], "vmf" in first[3]["problems"]] == [True, True]
    expected = compare("media/ref.mkv", "media/=a.mkv")
    assert float(first[0]["delta_e_itp.p95"]) == expected.pooled["delta_e_itp"]["p95"]
    assert strict_json(Path("out", first[0]["report"]).read_text())["frames"] == expected.to_dict()["frames"]

    made = Path("out", first[0]["report"]).stat().st_mtime_ns
    for name in ("b", "late"):
        shutil.copy("media/ref.mkv", f"media/{name}.mkv")
    assert b"2 of them done before" in cli(*command).stdout
    second = summary()
    assert (second[0], Path("out", first[0]["report"]).stat().st_mtime_ns) == (first[0], made)
    assert [row["pq_psnr.mean"] for row in second[1:3]] == ["100.0", "100.0"]


@pytest.mark.long
def test_yaml_with_each_kind_of_job(pair):
    ref, dist, expected = pair
    Path("jobs.yaml").write_text(f"""
version: 1
defaults: {{cache: none}}
jobs:
  - {{reference: {ref}, distorted: {dist}, title: One}}
  - {{input: {dist}, profile: hdr10}}
  - source: {ref}
    target: [pq_psnr>=44]
    encoder: libx264
    arguments: -preset ultrafast
    output: tuned.mp4
  - {{source: {ref}, target: pq_psnr>=30, output: {dist}}}
""")
    cli("batch", "jobs.yaml", "--out", "out")
    compared, inspected, tuned, harmful = summary()
    assert [row["status"] for row in summary()] == ["passed", "failed", "passed", "error"]
    assert float(compared["fsim@i.mean"]) == expected.pooled["fsim@i"]["mean"]
    assert float(inspected["light.max_cll"]) == hdrqc.inspect(dist).light["max_cll"]
    assert float(tuned["pq_psnr.mean"]) == compare(ref, "tuned.mp4").pooled["pq_psnr"]["mean"] >= 44
    assert "another job's input" in harmful["problems"]
    Path("tuned.mp4").unlink()
    assert b"2 of them done before" in cli("batch", "jobs.yaml", "--out", "out").stdout
    assert Path("tuned.mp4").exists()


def held_jobs(count):
    """Job 0 reads a pipe, so its worker is sure to be at work until someone writes there."""
    frames = scene(3)
    write("ref.mkv", frames)
    clips = [write(f"{k}.mkv", noisy(frames, 1 + k)) for k in range(count)]
    os.mkfifo("held")
    Path("jobs.csv").write_text(
        "reference,distorted,metrics\n" + "".join(f"ref.mkv,{name},fast\n" for name in ["held", *clips[1:]])
    )
    return [compare("ref.mkv", clip).pooled["pq_psnr"]["mean"] for clip in clips]


def reader_among(pids):
    for pid in pids:
        with suppress(OSError):  # It may end meanwhile.
            if any(os.path.realpath(fd).endswith("/held") for fd in Path(f"/proc/{pid}/fd").iterdir()):
                return pid
    return None


def kill_the_reader_and_feed_the_next(candidates):
    def opened():
        try:
            return os.open("held", os.O_WRONLY | os.O_NONBLOCK)
        except OSError:
            return None

    def reader():
        return reader_among(candidates())

    pipe = wait_for(opened, 90)
    os.kill(victim := wait_for(reader), signal.SIGKILL)
    wait_for(lambda: is_gone(victim) and not list(Path(f"/proc/{victim}/task").glob("*"))[1:])
    wait_for(lambda: reader(), 90)
    os.set_blocking(pipe, True)
    with os.fdopen(pipe, "wb") as file:
        file.write(Path("0.mkv").read_bytes())


def assert_each_result_once(process, expected):
    said = process.communicate(timeout=120)[1].decode()
    assert (process.returncode, said.count(" passed: ")) == (0, len(expected)), said
    assert [float(row["pq_psnr.mean"]) for row in summary()] == expected
    assert sorted(f"reports/{path.name}" for path in Path("out/reports").iterdir()) == sorted(
        row["report"] for row in summary()
    )


@pytest.mark.long
def test_a_local_worker_that_dies_costs_one_attempt():
    expected = held_jobs(3)
    with start("batch", "jobs.csv", "--out", "out", "--workers", 2) as process:
        try:
            kill_the_reader_and_feed_the_next(lambda: children_of(process.pid))
            assert_each_result_once(process, expected)
        finally:
            process.kill()


@pytest.mark.long
def test_a_job_that_kills_two_workers_is_given_up_and_the_next_one_runs():
    expected = held_jobs(2)
    pipe = os.open("held", os.O_RDWR)
    with start("batch", "jobs.csv", "--out", "out", "--workers", 1) as process:
        try:
            for _ in range(2):
                victim = wait_for(lambda: reader_among(children_of(process.pid)), 90)
                os.kill(victim, signal.SIGKILL)
                wait_for(lambda: not Path(f"/proc/{victim}").exists())  # noqa: B023
            assert process.wait(90) == 2
        finally:
            process.kill()
            os.close(pipe)
    assert [row["problems"] for row in summary()] == ["its worker died, 2 times", ""]
    assert float(summary()[1]["pq_psnr.mean"]) == expected[1]


@pytest.mark.long
@pytest.mark.parametrize(
    ("ending", "status", "words"),
    [(signal.SIGINT, 130, ["hdrqc: interrupted"]), (signal.SIGTERM, 143, []), (signal.SIGKILL, -9, [])],
)
def test_a_stopped_batch_leaves_no_process_and_no_temporary_file(ending, status, words, tmp_path):
    write("source.mkv", scene(4))
    Path("jobs.csv").write_text("source,target,cache\nsource.mkv,pq_psnr>=40,none\n")
    Path("slow").write_text(
        f'#!/bin/sh\ncase "$*" in *-crf*) echo $$ > encoder; exec sleep 99; esac\nexec {FFMPEG} "$@"'
    )
    Path("slow").chmod(0o755)
    (temporary := tmp_path / "temporary").mkdir()
    env = os.environ | {"TMPDIR": str(temporary), "HDRQC_FFMPEG": str(tmp_path / "slow")}
    with start("batch", "jobs.csv", "--out", "out", env=env, process_group=0) as process:
        try:
            encoder = int(wait_for(lambda: Path("encoder").exists() and Path("encoder").read_text(), 90))
            family = [encoder, *children_of(process.pid)]
            assert list(temporary.iterdir())
            # A terminal sends Ctrl-C to the whole group.
            (os.killpg if ending == signal.SIGINT else os.kill)(process.pid, ending)
            said = process.communicate(timeout=20)[1].decode().splitlines()
        finally:
            process.kill()
    wait_for(lambda: all(map(is_gone, family)), 10)
    assert (process.returncode, [line for line in said if "Compiling" not in line]) == (status, words)
    assert list(temporary.iterdir()) == list(Path("/dev/shm").glob(f"sem.loky-{process.pid}-*")) == []


@pytest.mark.long
def test_workers_import_nothing_from_the_current_folder():
    write("a.mkv", scene(2))
    Path("jobs.csv").write_text("reference,distorted,metrics\na.mkv,a.mkv,pq_psnr\n")
    for name in ("loky", "multiprocessing", "numpy", "signal", "hdrqc"):
        Path(f"{name}.py").write_text("open('imported', 'w')")
    command = sys.executable, "-P", "-m", "hdrqc", "batch", "jobs.csv", "--out", "out"
    subprocess.run(command, check=True, timeout=120)
    assert not Path("imported").exists()


@pytest.mark.long
def test_a_worker_says_that_it_is_compiling(tmp_path):
    write("a.mkv", scene(2))
    Path("jobs.csv").write_text("input\na.mkv\n")
    done = cli(
        "batch", "jobs.csv", "--out", "out", env=os.environ | {"NUMBA_CACHE_DIR": str(tmp_path / "new")}
    )
    assert done.stderr.count(b"Compiling kernels") == 1


@pytest.mark.long
def test_on_dask_with_one_of_two_workers_killed():
    expected = held_jobs(6)
    with (
        cluster(2) as (address, workers),
        start("batch", "jobs.csv", "--out", "out", "--scheduler", address) as process,
    ):
        try:
            kill_the_reader_and_feed_the_next(lambda: [one.pid for one in workers if one.poll() is None])
            assert_each_result_once(process, expected)
            assert sorted(one.poll() or 0 for one in workers) == [-signal.SIGKILL, 0]
        finally:
            process.kill()
