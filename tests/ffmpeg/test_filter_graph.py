"""Reading commands and graphs as FFmpeg reads them, and refusing what is wrong before it starts."""

import re
import shlex
import subprocess
import tempfile
from pathlib import Path

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from hdrqc import UsageError
from hdrqc.ffmpeg.command import Command
from hdrqc.ffmpeg.graph import Graph
from hdrqc.filter.rewrite import CommandRewriter
from tests.support.clips import FFMPEG, ffmpeg


def escaped(text, special):
    return st.sampled_from(
        [
            re.sub(f"[{re.escape(special)}\\\\' ]", r"\\\g<0>", text),
            "'" + text.replace("'", "'\\''") + "'",
        ]
    )


@pytest.mark.long
@settings(max_examples=40)
@given(st.text(" ab'\\:=,;[]é|", min_size=1, max_size=8), st.data())
def test_quoting_gives_the_file_name_that_ffmpeg_itself_makes_of_it(name, data):
    with tempfile.TemporaryDirectory() as folder:
        value = data.draw(escaped(f"{folder}/{name}", ":="))
        arguments = data.draw(escaped(f"stats_file={value}: stats_version=1", "[],;"))
        ffmpeg("-lavfi", f"color=s=16x16:d=0.04,split, psnr= {arguments} ,null", "-f", "null", "-")
        graph = Graph(f"color,split, hdrqc= {arguments} ,null")
        read = {key.text: value.text for key, value in graph.options(graph.ours[0])}
        assert read == {"stats_file": str(next(Path(folder).iterdir())), "stats_version": "1"}


@given(st.text("hdrqc=,;[]'\\:0 @", max_size=24))
def test_any_text_is_read_or_refused(text):
    try:
        graph = Graph(text)
    except UsageError as error:
        lines = str(error).split("\n")
        assert (len(lines), lines[2].strip()) == (3, "^")
    else:
        assert [text[one.start : one.end].strip() != "" for one in graph.filters] == [True] * len(
            graph.filters
        )


@pytest.mark.parametrize(
    ("graph", "words", "place"),
    [
        ("[0][1]hdrqc=metric=fast", "did you mean metrics", "metric="),
        ("[0][1]hdrqc=log_fmt=xml", "choose from json, csv, vmaf", "xml"),
        ("[0][1]hdrqc='sample=all:metrics=pq_psnr|vmf'", "unknown metric", "pq_psnr|"),
        ("[0][1]hdrqc=require=pq_psnr>40", "not a rule", "pq_psnr>"),
        ("[0][1]hdrqc=log_path=12:30.json", "needs an escape", "30.json"),
        ("[0][1]hdrqc=crop=96:54:0", "not a crop", "96"),
        ("[0][1]hdrqc=log_path=", "needs a value", None),
        ("[0][1]hdrqc=out.json", "KEY=VALUE", "out.json"),
        ("[0][1]hdrqc=log_path='out.json", "never closed", "'out"),
        ("[0:v[1:v]hdrqc", "never closed", "[0:v["),
        ("[0][1]hdrqc[out", "never closed", "[out"),
        ("[0][]hdrqc", "empty", "[]"),
        ("[0][1]hdrqc,,null", "name should be here", ",null"),
        ("[0][1]hdrqc[x]null", "comma or a semicolon", "null"),
        ("[0][1][1]hdrqc", "two inputs at most", "hdrqc"),
        ("[0][1]hdrqc[x][y]", "one output", "y]"),
        ("[0][ref]hdrqc", "no filter has the output", "ref]"),
        ("[0][2:v]hdrqc", "no input 2", "2:v"),
        ("[0][1]hdrqc[out]", "goes to no filter", "out]"),
        ("[0]null[x];[x][x]hdrqc", "used twice", None),
        ("[0][1]hstack,hdrqc=require=pq_psnr>=40", "needs a reference", "hdrqc"),
        ("[0]hdrqc=inputs=1:log_fmt=csv", "needs a reference", "hdrqc"),
    ],
)
def test_a_mistake_is_pointed_at(graph, words, place):
    with pytest.raises(UsageError, match=words) as refusal:
        CommandRewriter(Command(["-i", "a.mp4", "-i", "b.mp4", "-lavfi", graph, "-f", "null", "-"]), FFMPEG)
    _, quoted, pointer = str(refusal.value).split("\n")
    assert quoted[pointer.index("^") :].startswith(place or "")


@pytest.mark.parametrize(
    ("command", "words"),
    [
        ("-i a.mp4 -i b.mp4 -lavfi hdrqc=log_path=b.mp4 -f null -", "overwrite an input"),
        ("-i a.mp4 -i b.mp4 -lavfi hdrqc=log_path=./out.mp4 out.mp4", "also an output"),
        ("-i a.mp4 -i b.mp4 -lavfi hdrqc=log_path=- -f nut pipe:1", "also an output"),
        ("-i a.mp4 -vf hdrqc=log_path=x,hdrqc=log_path=x -f null -", "two reports"),
        ("-i a.mp4 -vf hdrqc=log_path=no/x -f null -", "does not exist"),
        ("-i a.mp4 -vf hdrqc", "no output"),
        ("-vf hdrqc -i a.mp4 -f null -", "applies to an output"),
        ("-i a.mp4 -i b.mp4 -vf hdrqc -f null -", "say with -map"),
        ("-i a.mp4 -i b.mp4 -map 0:v -map 1:v -vf hdrqc -f null -", "one video"),
    ],
)
def test_a_command_that_would_do_harm_or_mean_nothing_is_refused(command, words):
    Path("b.mp4").write_text("video")
    with pytest.raises(UsageError, match=words):
        CommandRewriter(Command(shlex.split(command)), FFMPEG)


@pytest.mark.parametrize(
    ("command", "inputs"),
    [
        ("-i a -lavfi hdrqc out", [1]),
        ("-i a -i b -lavfi scale=64:36,hdrqc -map 0:a out", [2]),
        ("-i a -f lavfi -i sine -lavfi hdrqc out", [1]),
        ("-i a -i logo -lavfi overlay,hdrqc out", [1]),
        ("-i a -i b -lavfi [0:v]hdrqc -map 1:a out", [1]),
        ("-i a -i b -lavfi [0:v]hdrqc;[1:v]hdrqc out", [1, 1]),
        ("-i a -i b -lavfi scale2ref,hdrqc out", [2]),
        ("-i a -lavfi split,hdrqc@named out", [2]),
        ("-i a -vf hdrqc -vf null out", []),
        ("-i a -vf drawtext=text='a,hdrqc,b' out", []),
    ],
)
def test_how_many_inputs_a_filter_takes(command, inputs):
    assert [len(one.taps) for one in CommandRewriter(Command(command.split()), FFMPEG).instances] == inputs


@pytest.mark.parametrize(
    ("rest", "count"), [("hdrqc -shortest", 1), ("hdrqc,fps=5 -t 1", 1), ("fps=5,hdrqc -t 1 -shortest", 0)]
)
def test_it_warns_where_it_will_not_score_what_is_written(rest, count):
    assert len(CommandRewriter(Command(f"-i a -vf {rest} out".split()), FFMPEG).warnings) == count


def test_a_graph_in_a_file_and_options_in_a_config():
    Path("graph").write_text("[0:v]\n[1:v]\nhdrqc=config=c.yaml:sample=all\n")
    Path("c.yaml").write_text("metrics: [pq_psnr]\nsample: interval\nref_transfer: hlg\n")
    for flag in ("-filter_complex_script", "-/filter_complex"):
        (one,) = CommandRewriter(Command(["-i", "a", "-i", "b", flag, "graph", "out"]), FFMPEG).instances
        settings = one.options.settings
        assert (settings.metrics, settings.sample, one.options.ref.transfer) == (["pq_psnr"], "all", "hlg")


@pytest.mark.long
def test_options_without_a_value_are_those_that_ffmpeg_takes_so(any_ffmpeg):
    listing = subprocess.run([any_ffmpeg, "-h", "long"], capture_output=True, text=True).stdout
    # Its help names the value of most options that have one. The others are asked.
    doubtful = set(
        re.findall(r"^(-\w+)(?:\[:<stream_spec>\])?(?:  |$)", listing.partition("lobal options")[2], re.M)
    )
    assert len(doubtful) > 30
    for flag in doubtful - {"-report"}:
        said = subprocess.run([any_ffmpeg, flag], capture_output=True, text=True).stderr
        if "Missing argument" in said or "Trailing option" in said or "ffmpeg -h" in said.lower():
            takes_one = "Missing argument" in said
            assert bool(Command([flag, "1" if takes_one else "word"]).outputs) != takes_one, flag
