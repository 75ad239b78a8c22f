"""The commands, flags, config keys and exit statuses of the release are still offered.

A command that takes all its options goes on to complain of its absent input. Otherwise it names the option.
"""

import shlex
import subprocess
import sys
from importlib.metadata import entry_points
from pathlib import Path

import pytest
import yaml

import hdrqc

from . import clips, observations, options
from .options import rounds
from .support import PATIENCE, assert_holds, expected, read_json, run, run_all, run_each, shape


def as_flags(values):
    words = []
    for key, value in values.items():
        flag = key.replace("_", "-")
        words += (
            [f"--{flag}"] if value is True else [f"--no-{flag}"] if value is False else [f"--{flag}", value]
        )
    return shlex.join(map(str, words))


def as_config(values, number):
    Path(f"config{number}.yaml").write_text(yaml.safe_dump({"version": 1, **values}))
    return f"--config config{number}.yaml"


def assert_reach_their_input(lines, refused):
    """`refused` has an unknown option, and shows that such a mistake would have been noticed."""
    *results, (status, refusal) = run_each([*lines, refused])
    assert status == 2
    assert "such" in refusal
    assert "absent" not in refusal.splitlines()[0]
    for line, (status, messages) in zip(lines, results, strict=True):
        assert status in (1, 2, 254), f"{line}\n{messages}"  # 1 and 254 are FFmpeg's own.
        assert "absent" in messages, f"{line}\n{messages}"
        assert "no such file" in messages.lower(), f"{line}\n{messages}"


@pytest.mark.parametrize("command", options.COMMANDS, ids=lambda command: command.split()[0])
def test_flags_and_config_keys(command, program):
    program("ffmpeg", "ffmpeg")
    flags = options.COMMANDS[command]
    keys = flags | options.ONLY_IN_CONFIGS.get(command.split()[0], {})
    lines = [f"{command} {as_flags(values)}" for values in rounds(flags)]
    lines += [f"{command} {as_config(values, number)}" for number, values in enumerate(rounds(keys))]
    if "metrics" in flags:
        lines[0] = lines[0].replace("--metrics", "-m")
    assert_reach_their_input(lines, f"{lines[0]} --nonesuch 1")


def test_every_spelling_of_a_signal():
    longest = max(map(len, options.SPELLINGS.values()))
    streams = [
        {"name": f"s{number}", "url": "ref.mkv", **values}
        for number, values in enumerate(rounds(options.SPELLINGS, longest))
    ]
    run_all(f"monitor --check-config {as_config({'streams': streams}, 0)}")


def test_options_of_the_ffmpeg_filter(program):
    program("ffmpeg", "ffmpeg")

    def line(arguments, config=""):
        return f'ffmpeg {config} -i absent.mkv -i absent.mkv -lavfi "[0:v][1:v]hdrqc={arguments}" -f null -'

    def as_arguments(values):
        escaped = {key: str(value).replace(":", r"\:") for key, value in values.items()}
        return ":".join(f"{key}='{value}'" for key, value in escaped.items())

    lines = [line(as_arguments(values)) for values in rounds(options.FFMPEG_FILTER)]
    config = as_config(next(rounds(options.FFMPEG_FILTER | options.SEVERITY)), 0)
    lines += [line("n_threads=1:crop=128:96:0:0", config), line("config=config0.yaml")]
    assert_reach_their_input(lines, line("nonesuch=1"))


def test_keys_and_flags_of_the_monitor():
    lines = []
    for number, values in enumerate(rounds(options.MONITOR)):
        streams = [{"name": "a", "url": "dist.mkv", "reference": "ref.mkv", **values}]
        config = as_config({"listen": "127.0.0.1:0", **values, "streams": streams}, number)
        lines.append(f"monitor {config} --check-config --listen 127.0.0.1:0 --shard 0/1")
    assert all("a: " in listing for listing in run_all(*lines))


@pytest.mark.long
def test_flags_that_are_no_config_keys():
    lines = [
        f"batch absent.csv --out out {flag}" for flag in ("--workers 2", "--scheduler tcp://127.0.0.1:1")
    ]
    lines += [f"fit {kind} absent.csv --output m.json" for kind in (*observations.MODELS, "vdp_color")]
    lines += ["tune absent.mkv --target pq_psnr>=40 delta_e_itp<=4", "sweep absent.mkv -- -g 10"]
    lines += ["demo --config absent.yaml --keep kept", "metrics --config absent.yaml"]
    assert_reach_their_input(lines, "demo --nonesuch")


def test_commands_that_only_print():
    version, hdr10, hlg, demo, warm_up, ffmpeg = run_all(
        "--version",
        "inspect --show-profile hdr10",
        "inspect --show-profile hlg",
        "demo --help",
        "warm-up --help",
        "ffmpeg --help",
    )
    assert version.strip() == f"hdrqc {hdrqc.__version__}"
    assert [yaml.safe_load(one)["signal"]["transfer"] for one in (hdr10, hlg)] == ["pq", "hlg"]
    assert all(flag in demo for flag in ("--keep", "--live", "--listen", "--config"))
    assert "hdrqc warm-up" in warm_up
    assert "log_path" in ffmpeg


def test_the_console_script():
    (script,) = entry_points(group="console_scripts", name="hdrqc")
    call = f"import sys, {script.module}; sys.exit({script.module}.{script.attr}())"
    done = subprocess.run([sys.executable, "-c", call, "compare"], capture_output=True, timeout=PATIENCE)
    assert done.returncode == 2
    assert b"REFERENCE" in done.stderr


def test_exit_statuses(program):
    program("ffmpeg", "ffmpeg")
    compare = "compare ref.mkv dist.mkv -m pq_psnr --frames 2"
    statuses = {
        f"{compare} --require pq_psnr>=30": 0,
        f"{compare} --require pq_psnr>=90": 1,
        f"{compare} --require nonesuch>=1": 2,
        "compare ref.mkv jobs.csv": 2,
        "inspect short.mkv --profile hdr10": 1,
        "ffmpeg -i dist.mkv -i ref.mkv -lavfi hdrqc=metrics=fast:frames=2:require=pq_psnr>=90 -f null -": 1,
        "tune short.mkv --target pq_psnr>=99 --encoder encoder.yaml --cache none": 1,
        "nonesuch": 2,
    }
    assert {line: status for line, (status, _) in zip(statuses, run_each(statuses), strict=True)} == statuses


def test_the_pipe_filter_passes_video_on_and_scores_it():
    video = clips.y4m([clips.damaged(number) for number in range(clips.FRAMES)])
    assert run("filter --reference ref.mkv -m pq_psnr --json piped.json", input=video).stdout == video
    then = expected("comparisons")["pq"]["pooled"]["pq_psnr"]
    assert_holds({"pq_psnr": then}, read_json("piped.json")["pooled"])


def test_a_report_on_standard_output_is_that_of_the_library():
    Path("out.json").write_bytes(run("compare ref.mkv dist.mkv -m pq_psnr --frames 2 --json -").stdout)
    report = hdrqc.compare("ref.mkv", "dist.mkv", metrics="pq_psnr", frames=2)
    assert shape(read_json("out.json")) == shape(report.to_dict())


def test_metrics_and_sets_are_listed():
    assert_holds(expected("catalogue"), observations.catalogue())
