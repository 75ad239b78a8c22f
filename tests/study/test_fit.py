"""`hdrqc fit` recovers what was planted, and its models work as metrics."""

import csv
import json
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
from scipy import integrate, stats
from sklearn.svm import SVR

import hdrqc
from benchmarks.rig import udp
from hdrqc.cli.main import main
from hdrqc.metrics.registry import SETS
from tests.study.test_evaluate import save
from tests.support import oracle
from tests.support.clips import cli, compare, flat, noisy, scene, strict_json, write
from tests.support.live import monitor, send, ts


def fit(kind, table, *flags, output="model.json"):
    assert main(["fit", kind, str(table), "--output", output, *map(str, flags)]) == 0
    return strict_json(Path(output).read_text())


def on_two_scales(quality, rng, noise=0.0):
    """Two tests, whose scales bend in different ways."""
    z, second = stats.zscore(quality) + rng.normal(0, noise, len(quality)), np.arange(len(quality)) % 2 == 1
    return {
        "content": np.arange(len(z)) % 10,
        "dataset": np.where(second, "b", "a"),
        "mos": np.where(second, 50 + 20 * z + z**3, 3 + 2 * np.tanh(z)),
    }


def fusion_table(features, function, count=150, seed=0):
    rng = np.random.default_rng(seed)
    inputs = {name: rng.uniform(*span, count) for name, span in features.items()}
    return {"content": np.arange(count) % 10, "mos": function(*inputs.values()), **inputs}


def bowl(psnr, delta_e):
    return 3 + np.tanh((psnr - 42) / 8) - (delta_e / 12) ** 2


@pytest.fixture(scope="module")
def fusion(tmp_path_factory):
    folder = tmp_path_factory.mktemp("a model")
    table = fusion_table({"pq_psnr.mean": (30, 55), "delta_e_itp.max": (0, 15)}, bowl)
    fit("fusion", save(folder / "t.csv", table), "--folds", 2, output=str(folder / "My-Model.json"))
    return folder / "My-Model.json", table


@pytest.fixture(scope="module")
def clips(tmp_path_factory):
    folder, frames = tmp_path_factory.mktemp("clips"), scene(3)
    damaged = [noisy([frame], sigma)[0] for frame, sigma in zip(frames, (2, 5, 3), strict=True)]
    return write(folder / "a.mkv", frames), write(folder / "b.mkv", damaged)


@pytest.mark.long
def test_a_fusion_recovers_its_function_and_equals_scikit_learn(fusion, clips):
    path, table = fusion
    report, model = (
        compare(*clips, metrics=[path], require="my_model.overall>=0"),
        json.loads(path.read_text()),
    )
    own, pooled = model["parameters"], report.pooled
    rows = [[frame.scores[name] for name in ("pq_psnr", "delta_e_itp")] for frame in report.frames]
    rows = np.array([*rows, [pooled["pq_psnr"]["mean"], pooled["delta_e_itp"]["max"]]])
    ours = [*(frame.scores["my_model"] for frame in report.frames), report.requirements[0].value]
    assert ours == pytest.approx(bowl(*rows.T), abs=0.1)
    inputs, mos = np.column_stack([table[name] for name in model["features"]]), table["mos"]
    machine = SVR(C=own["cost"], gamma=own["gamma"]).fit(stats.zscore(inputs), stats.zscore(mos))
    assert ours == pytest.approx(
        mos.mean() + mos.std() * machine.predict(stats.zmap(rows, inputs)), abs=0.002
    )
    training = model["training"]
    assert training["held_out"]["srocc"] > 0.99 > 0.9 > training["inputs"][training["best_input"]]["srocc"]
    assert compare(clips[0], clips[0], metrics=[path]).pooled["my_model"]["overall"] == pytest.approx(
        bowl(55, 0), abs=0.2
    )  # The best that it was trained on.


@pytest.mark.long
def test_inlsa_recovers_gain_and_offset():
    table = fusion_table({"x": (0, 1), "y": (0, 1)}, lambda x, y: 1 + 3 * x + y, 180)
    table["dataset"] = np.repeat(["a", "b", "c"], 60)
    table["x"][60:120] *= 0.5  # The second test had worse pictures, so matching means would not do.
    common = 1 + 3 * table["x"] + table["y"] + np.random.default_rng(1).normal(0, 0.02, 180)
    table["mos"] = (common - np.repeat([0, 0.5, 6], 60)) / np.repeat([1, 0.04, -0.5], 60)
    lines = fit("fusion", save("t.csv", table), "--folds", 2)["training"]["alignment"]
    assert [one["gain"] for one in lines.values()] == pytest.approx([1, 0.04, -0.5], rel=0.02)
    assert [one["offset"] for one in lines.values()] == pytest.approx([0, 0.5, 6], abs=0.05)


@pytest.mark.long
def test_validation_cannot_learn_a_content_by_heart():
    """The feature only tells the contents apart. Split by row, it would seem to foretell all."""
    rng, contents = np.random.default_rng(0), np.arange(120) % 8
    mos = np.array([1, 5, 2, 4, 1.5, 4.5, 2.5, 3.5])[contents] + rng.normal(0, 0.05, 120)
    names = [f"1920_1080_{k}K_{('hevc', 'vvc')[k % 3 > 0]}_{'ABCDEFGH'[k % 8]}_shot.mkv" for k in range(120)]
    training = fit(
        "fusion", save("t.csv", {"file": names, "mos": mos, "x": contents + rng.normal(0, 0.01, 120)})
    )["training"]
    assert (training["contents"], training["held_out"]["srocc"] < 0.2) == (8, True)


@pytest.mark.long
def test_fusion_on_real_opinions_is_reported_beside_vmaf(shared, capsys):
    table = shared / "scores/avt-hdr-video.csv"
    training = fit("fusion", table, "--features", "integer_*")["training"]
    with table.open() as file:
        vmaf = stats.spearmanr([(float(row["mos"]), float(row["vmaf"])) for row in csv.DictReader(file)])[0]
    assert (training["contents"], training["inputs"]["vmaf"]["srocc"]) == (5, pytest.approx(vmaf))
    said = " ".join(capsys.readouterr().out.split())
    assert f"held out {training['held_out']['srocc']:.3f}" in said
    assert f"vmaf {vmaf:.3f}" in said
    with pytest.raises(hdrqc.UsageError, match="does not compute its feature 'integer_adm2'"):
        compare("a.mkv", "b.mkv", metrics="model.json")


@pytest.mark.long
def test_channels_recover_sugitos_weights_and_then_the_metric(clips):
    rng, names = np.random.default_rng(0), [f"msssim@itp.pq.{channel}.mean" for channel in "itp"]
    inputs = 1 - rng.uniform(0, 0.1, (300, 3))
    table = on_two_scales(inputs @ [1, -0.27, 0.06], rng, 0.02) | dict(zip(names, inputs.T, strict=True))
    assert fit("channels", save("t.csv", table))["parameters"]["weights"] == pytest.approx(
        [1, -0.27, 0.06], abs=0.01
    )
    flipped = fit("channels", save("t.csv", table | {"mos": -table["mos"]}), "--dmos")
    assert (flipped["higher_is_better"], flipped["parameters"]["weights"]) == (
        True,
        pytest.approx([1, -0.27, 0.06], abs=0.01),
    )
    scores = compare(*clips, metrics="model.json,msssim@itp.pq,msssim@itp.pq.channels").frames[1].scores
    assert scores["model"] == pytest.approx(scores["msssim@itp.pq"], abs=2e-4)
    assert np.average([scores[name[:-5]] for name in names], weights=[1, -0.27, 0.06]) == pytest.approx(
        scores["msssim@itp.pq"]
    )


@pytest.mark.long
def test_folds_whose_models_differ_in_scale_are_pooled_fairly():
    """The weights sum to almost nothing, so each fold's mean is magnified by a factor of its own."""
    rng = np.random.default_rng(0)
    inputs = 50 + rng.normal(0, 1, (300, 3))
    quality = inputs @ [1, -0.6, -0.35]
    mos = quality + rng.normal(0, 0.3, 300)
    table = {"content": np.arange(300) % 10, "mos": mos, **dict(zip("xyz", inputs.T, strict=True))}
    held_out = fit("channels", save("t.csv", table))["training"]["held_out"]["srocc"]
    assert held_out == pytest.approx(stats.spearmanr(quality, mos)[0], abs=0.003)


def test_a_report_cannot_take_a_models_place(fusion, clips, capsys):
    model = str(fusion[0])
    for command in (["compare", *clips], ["tune", clips[0], "--target", "pq_psnr>=30"]):
        assert main([*command, "-m", model, "--json", model]) == 2
        assert "would overwrite an input" in capsys.readouterr().err


@pytest.mark.long
def test_vdp_colour_recovers_27_weights(clips):
    rng, names = np.random.default_rng(0), SETS["vdp_colour_features"]
    planted = rng.uniform(0.3, 1, 27) * (rng.random(27) < 0.6)
    planted *= 1.0898 / planted.sum()
    inputs = rng.uniform(0, 30, (600, 27)) + rng.uniform(0, 20, (600, 1))
    table = on_two_scales(-inputs @ planted, rng, 0.01) | {
        f"{name}.mean": inputs[:, k] for k, name in enumerate(names)
    }
    weights = fit("vdp-colour", save("t.csv", table), "--folds", 2)["parameters"]["weights"]
    assert weights == pytest.approx(planted, abs=0.005)
    assert min(weights) >= 0
    scores = compare(*clips, metrics="model.json,vdp_colour_features", frames=1).frames[0].scores
    assert scores["model"] == pytest.approx(100 - planted @ [scores[name] for name in names], abs=0.3)


@pytest.mark.long
def test_transform_recovers_three_parameters():
    planted, logs, rng = (2.0, 1.2, 0.45), np.linspace(-5, 4, 20_001), np.random.default_rng(0)
    passed = integrate.cumulative_trapezoid(
        ((planted[0] / 10**logs) ** planted[1] + 1) ** -planted[2], logs, initial=0
    )

    def psnr(*pictures):
        a, b = (np.interp(np.log10(oracle.light(one) @ oracle.LUMINANCE), logs, passed) for one in pictures)
        return oracle.psnr(a, b, passed[-1] - np.interp(np.log10(0.8), logs, passed))

    Path("clips").mkdir()
    table = {"reference": [], "distorted": [], "mos": []}
    for level in range(90, 700, 38):
        ref = noisy([flat(level, width=32, height=16)], 4)[0][0], *flat(0, width=32, height=16)[1:]
        for k in range(5):
            dist = noisy([ref], rng.uniform(2, 4), k)[0][0], *ref[1:]
            row = write(f"clips/{level}.mkv", [ref]), write(f"clips/{level}-{k}.mkv", [dist]), psnr(ref, dist)
            for column, cell in zip(table.values(), row, strict=True):
                column.append(cell)
    model = fit("transform", save("t.csv", table), "--folds", 2)
    assert model["parameters"]["shape"] == pytest.approx(planted, rel=0.1)
    assert model["training"]["held_out"]["srocc"] > 0.99 > model["training"]["inputs"]["psnr@tpt"]["srocc"]
    model["parameters"]["shape"] = planted
    Path("model.json").write_text(json.dumps(model))
    assert compare(*row[:2], metrics="model.json").pooled["model"]["mean"] == pytest.approx(row[2], abs=0.005)


@pytest.mark.long
def test_a_model_needs_no_scikit_learn(fusion, clips):
    program = "import sys; sys.modules['sklearn'] = None; from hdrqc.cli.main import main; sys.exit(main())"
    python = [sys.executable, "-c", program]
    done = subprocess.run([*python, "compare", *clips, "-m", fusion[0]], capture_output=True, check=True)
    assert b"For the whole clip, my_model is " in done.stdout
    table = fusion[0].with_name("t.csv")
    done = subprocess.run([*python, "fit", "fusion", table, "--output", "m.json"], capture_output=True)
    assert (done.returncode, b"pip install 'hdrqc[study]'" in done.stderr) == (2, True)


@pytest.mark.long
def test_a_model_in_a_config_a_batch_the_filter_and_the_tuner(fusion, clips, program):
    program("ffmpeg", "ffmpeg")
    expected = compare(*clips, metrics=fusion[0]).pooled["my_model"]["overall"]
    config = fusion[0].with_name("qc.yaml")
    config.write_text("metrics: fast, My-Model.json\nrequire: my_model.overall>=0\n")
    Path("m.json").write_text(fusion[0].read_text())
    save("jobs.csv", {"reference": clips[:1], "distorted": clips[1:]})
    assert main(["batch", "jobs.csv", "--out", "out", "--config", str(config), "--html", "page.html"]) == 0
    with Path("out/summary.csv").open() as file:
        assert float(next(csv.DictReader(file))["my_model.overall"]) == expected
    graph = "hdrqc=require=m>=0:metrics=m.json:log_path=out.json"
    assert cli("ffmpeg", "-i", clips[1], "-i", clips[0], "-lavfi", graph, "-f", "null", "-").returncode == 0
    assert strict_json(Path("out.json").read_text())["pooled"]["m"]["overall"] == expected

    tune = [
        "tune",
        clips[0],
        "-m",
        "m.json",
        "--target",
        "m.overall>=2.5",
        "--cache",
        "probes",
        "--json",
        "out.json",
        "--html",
        "page.html",
    ]
    values = []
    for lift in (0, 0.7):  # A model that has changed must not be answered from the cache.
        model = json.loads(fusion[0].read_text())
        model["parameters"]["intercept"] += lift
        Path("m.json").write_text(json.dumps(model))
        assert main([*tune, "--", "-preset", "ultrafast"]) == 0
        values.append(strict_json(Path("out.json").read_text())["value"])
    assert values[0] < values[1]


@pytest.mark.live
def test_a_model_of_motion_and_a_heavy_metric_in_the_monitor():
    table = fusion_table({"vmaf": (0, 100), "fsim@i": (0.8, 1)}, lambda vmaf, fsim: vmaf / 20)
    fit("fusion", save("t.csv", table), "--folds", 2)
    frames = scene(120)
    stream, sent = {"url": udp(), "reference": udp()}, (ts("ref", frames, 8), ts("dist", frames))
    with monitor({"a": stream}, metrics="model.json", require="model.overall>=1") as running:
        send(stream["reference"], sent[0]), send(stream["url"], sent[1])
        seen = running.when("a", lambda seen: seen.get("requirement_met model.overall>=1"))
    assert seen["model mean"] == pytest.approx(seen["vmaf mean"] / 20, abs=0.25)


VERSION_1 = {
    "format": "hdrqc-model",
    "version": 1,
    "kind": "channels",
    "features": ["pq_psnr", "pq_psnr_cl.mean", "psnr@i"],
    "parameters": {"weights": [1, 0, 0]},
}


@pytest.mark.parametrize(
    ("change", "words"),
    [
        ({"format": "other"}, "not a model"),
        ({"version": 2}, "reads model version 1, not 2"),
        ({"kind": ["x"]}, "a kind from"),
        ({"features": "pq_psnr"}, "list of names"),
        ({"features": ["m.json"] * 3}, "does not compute"),
        ({"parameters": {"weights": [1, 2]}}, "wrong count"),
        ({"parameters": {"weights": [1, "a", {}]}}, "not made of numbers"),
        ({"parameters": {"weights": [1, float("nan"), 0]}}, "not finite"),
        ({"parameters": {"weights": [1, -1, 0]}}, "more than 0"),
        ({"kind": "transform", "parameters": {"shape": [1, 1, -1]}}, "from 0.01 to 20"),
    ],
)
def test_a_damaged_model_is_refused(change, words, clips):
    Path("m.json").write_text(json.dumps(VERSION_1), "utf-16")
    pooled = compare(*clips, metrics="m.json,pq_psnr").pooled
    assert pooled["m"]["mean"] == pooled["pq_psnr"]["mean"]
    Path("m.json").write_text(json.dumps(VERSION_1 | change))
    with pytest.raises(hdrqc.UsageError, match=f"m.json: .*{words}"):
        compare(*clips, metrics="m.json")


@pytest.mark.parametrize(
    ("kind", "flags", "words"),
    [
        ("fusion", [], "name its column with --content"),
        ("fusion", ["--content", "name", "--content-pattern", "x(.)"], "line 2: 'clip0' does not fit"),
        ("fusion", ["--content", "name", "--content-pattern", "(clip)"], "two contents or more"),
        ("fusion", ["--content", "name", "--features", "*"], "mos holds opinion scores"),
        ("channels", ["--content", "name"], "takes three --features"),
        ("vdp-colour", ["--content", "name"], "-m vdp_colour_features"),
        ("transform", ["--content", "name"], "columns reference and distorted"),
        ("fusion", ["--output", "model.pkl"], "NAME.json"),
    ],
)
def test_refusals(kind, flags, words, capsys):
    save("t.csv", {"name": [f"clip{k}" for k in range(20)], "mos": range(20), "x": range(20)})
    assert main(["fit", kind, "t.csv", "--output", "model.json", *flags]) == 2
    assert words in capsys.readouterr().err
    assert not Path("model.json").exists()
