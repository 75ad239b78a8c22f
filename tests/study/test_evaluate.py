"""`hdrqc evaluate`, and the tables that it reads."""

import csv
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import optimize, stats

from hdrqc.cli.main import main
from hdrqc.study.numbers import readings
from hdrqc.study.sheet import Sheet
from tests.support.browser import HOSTILE, drawn, hover, opened
from tests.support.clips import noisy, scene, strict_json, write


def save(name, columns, **how):
    with Path(name).open("w", newline="", encoding="utf-8") as file:
        csv.writer(file, **how).writerows([list(columns), *zip(*columns.values(), strict=True)])
    return str(name)


def evaluate(table, *flags):
    assert main(["evaluate", str(table), "--bootstrap", "0", "--json", "out.json", *map(str, flags)]) == 0
    return strict_json(Path("out.json").read_text())


def logistic(x, a, b, c, d):
    return a + b / (1 + np.exp(-(x - c) / d))


@pytest.fixture
def study():
    rng = np.random.default_rng(0)
    good = rng.uniform(25, 50, 80).round(3)
    return {
        "name": [f"café {k}" for k in range(80)],
        "MOS": (logistic(good, 1, 4, 37, 3) + rng.normal(0, 0.2, 80)).round(4),
        "ci": rng.uniform(0.1, 0.4, 80).round(4),
        "good": good,
        "error": (1500 - 20 * good + rng.normal(0, 90, 80)).round(2) + 600,
    }


@pytest.mark.long
def test_against_scipy(study):
    report, mos, residuals = evaluate(save("t.csv", study), "--bootstrap", 300), study["MOS"], []
    assert list(report["metrics"]) == ["good", "error"]
    for name, start in (("good", (1, 4, 37, 3)), ("error", (5, -4, 1350, 80))):
        x, ours = study[name], report["metrics"][name]
        fitted = logistic(x, *optimize.curve_fit(logistic, x, mos, start)[0])
        residuals.append(fitted - mos)
        expected = {
            "plcc": stats.pearsonr(fitted, mos)[0],
            "srocc": abs(stats.spearmanr(x, mos)[0]),
            "krcc": abs(stats.kendalltau(x, mos)[0]),
            "rmse": np.sqrt(np.mean((fitted - mos) ** 2)),
            "outlier_ratio": np.mean(abs(fitted - mos) > study["ci"]),
            "direction": np.sign(start[1]),
        }
        assert {key: ours[key] for key in expected} == pytest.approx(expected, abs=1e-5)
        assert logistic(x, **ours["logistic"]) == pytest.approx(fitted, abs=1e-3)
    interval = stats.bootstrap(
        (fitted, mos),
        lambda a, b: np.corrcoef(a, b)[0, 1],
        paired=True,
        method="percentile",
        n_resamples=2000,
        random_state=0,
    )
    assert ours["intervals"]["plcc"] == pytest.approx(list(interval.confidence_interval), abs=0.02)
    (test,), ratio = report["f_tests"], residuals[1].var() / residuals[0].var()
    assert (test["better"], test["f"], test["significant"]) == ("good", pytest.approx(ratio, rel=1e-4), True)
    assert test["p"] == pytest.approx(1 - stats.f.cdf(ratio, 79, 79), abs=1e-9)


def test_the_published_correlations(shared):
    report = evaluate(shared / "scores/avt-image.csv", "--no-logistic")
    with (shared / "scores/avt-image-published-correlations.csv").open() as file:
        published = {row.pop("metric"): list(map(float, row.values())) for row in csv.DictReader(file)}
    assert report["metrics"].keys() == published.keys()
    for name, figures in report["metrics"].items():
        assert [figures[key] for key in ("plcc", "krcc", "srocc")] == pytest.approx(published[name], abs=1e-9)


@pytest.mark.parametrize(
    ("encoding", "separator", "change"),
    [
        ("cp1252", ";", lambda text: text.replace(".", ",")),
        ("utf-16", "\t", lambda text: "Viewing test, room 2\r\n\r\n" + text.replace("\r\n", "\r\n\t\t\r\n")),
        ("utf-8-sig", ";", lambda text: "MOS;;;;\n" + text.replace(".", ",") + "Average;3;0,2;37;1350\n"),
        ("utf-8", ",", lambda text: "Lab,A\nsep=,\n" + text.replace(",", " , ")),
    ],
)
def test_as_spreadsheets_save_it(study, encoding, separator, change):
    clean = evaluate(save("t.csv", study))["metrics"]
    text = Path(save("t.csv", study, delimiter=separator)).read_bytes().decode()
    Path("t.csv").write_bytes(change(text).encode(encoding))
    assert evaluate("t.csv")["metrics"] == clean


@given(st.floats(-1e7, 1e7), st.sampled_from([".,", ",.", ", ", ".'", ",\u202f", ". "]), st.integers(1, 6))
def test_numbers_in_any_locale(value, marks, decimals):
    text = f"{value:,.{decimals}f}"
    assert readings(text.translate(str.maketrans(".,", marks)))[marks[0]] == float(text.replace(",", ""))


def test_a_comma_before_three_digits_goes_by_the_rest_of_the_table():
    Path("a.csv").write_text("mos;rate\n3,5;1,250\n4;2,500\n")
    Path("b.csv").write_text('mos,rate\n3.5,"1,250"\n4,"2,500"\n')
    Path("c.csv").write_text("mos;rate\n3,125;1,250\n4,375;2,500\n")
    assert [Sheet(Path(name)).numbers("rate")[0] for name in ("a.csv", "b.csv", "c.csv")] == [
        1.25,
        1250,
        1.25,
    ]


def test_empty_cells_are_left_out_and_counted(study):
    holed = {key: list(values) for key, values in study.items()}
    holed["good"][:3], holed["MOS"][3] = ["", "#N/A", "NaN"], ""
    ours = evaluate(save("t.csv", holed))["metrics"]
    assert [(one["count"], one["left_out"]) for one in ours.values()] == [(76, 4), (79, 1)]
    assert ours["good"]["srocc"] == pytest.approx(stats.spearmanr(study["good"][4:], study["MOS"][4:])[0])


@pytest.mark.parametrize(
    ("text", "flags", "words"),
    [
        ("", [], "no line names the columns"),
        ("a,b\n1,2\n", [], "no column named mos"),
        ("mos,vmaf\n", [], "no row below"),
        ("mos,vmaf\n1,2\n2,3O\n3,4\n", [], "line 3: '3O' under vmaf is not a number"),
        ("mos,vmaf\n1,2\n2,3,5\n", [], "line 3: it has more cells"),
        ("mos,vmaf\n1,2\n2,3\n", [], "at least 5 rows"),
        ("mos,vmaf\n1,2\n1,3\n", [], "all the same"),
        ("mos,vmaf\n1,2\n2,3\n", ["-m", "vmfa"], "did you mean vmaf"),
        ("mos,vmaf\n1,2\n2,3\n", ["--json", "t.csv"], "overwrite an input"),
    ],
)
def test_refusals(text, flags, words, capsys):
    Path("t.csv").write_text(text)
    assert main(["evaluate", "t.csv", *flags]) == 2
    assert words in capsys.readouterr().err


def test_raw_ratings():
    rng = np.random.default_rng(1)
    truth = rng.uniform(20, 80, 120)
    ratings = (
        truth[:, None] * rng.uniform(0.6, 1.2, 24) + rng.uniform(-9, 9, 24) + rng.uniform(-6, 6, (120, 24))
    )
    ratings[:, 0] += rng.choice([-15, 0, 0, 0, 15], 120)  # Erratic, both ways.
    ratings[:, 1] = 50
    kept = ratings[:, 2:]
    z, raw = stats.zscore(kept, ddof=1), kept.mean(axis=1)
    mos = stats.zscore(z.mean(axis=1)) * raw.std() + raw.mean()
    names, viewers = [f"s{k}" for k in range(120)], {f"user{k}": ratings[:, k] for k in range(24)}
    table = {"clip": names, "metric": truth}
    save("wide.csv", {key: values[::-1] for key, values in {"stimulus": names, **viewers}.items()})
    save(
        "long.csv", {"viewer": np.repeat(list(viewers), 120), "clip": names * 24, "rating": ratings.T.ravel()}
    )
    for report in (
        evaluate(save("both.csv", table | viewers), "--viewers", "user*"),
        evaluate(save("t.csv", table), "--ratings", "wide.csv"),
        evaluate("t.csv", "--ratings", "long.csv"),
    ):
        assert (report["ratings"]["rejected"], list(report["metrics"])) == (["user0", "user1"], ["metric"])
        assert [row["mos"] for row in report["opinions"]] == pytest.approx(mos)
        assert [row["ci"] for row in report["opinions"]] == pytest.approx(
            1.96 * stats.sem(z, axis=1) * raw.std() / z.mean(axis=1).std()
        )


def test_viewers_who_saw_different_parts():
    rng, truth = np.random.default_rng(0), np.linspace(1, 5, 60)
    ratings = truth[:, None] + rng.normal(0, 0.3, (60, 20))
    ratings[:30, :10] = ratings[30:, 10:] = np.nan
    names = [f"s{k}" for k in range(60)]
    save(
        "r.csv",
        {"clip": names, "crf": truth[::-1], "Average": truth}
        | {f"User {k}": ratings[:, k] for k in range(20)},
    )
    report = evaluate(save("t.csv", {"clip": names, "metric": truth}), "--ratings", "r.csv")
    assert len(report["ratings"]["viewers"]) == 20
    assert [row["mos"] for row in report["opinions"]] == pytest.approx(np.nanmean(ratings, axis=1), abs=0.15)


def test_opinions_under_other_names_are_no_metrics(study):
    others = ("MOS (z-score)", "CI 95%", "Std Dev", "user1", "user2", "dmos")
    assert list(evaluate(save("t.csv", study | dict.fromkeys(others, study["MOS"])))["metrics"]) == [
        "good",
        "error",
    ]


@pytest.mark.parametrize("ending", ["Average,3,1,2,3\nStDev,1,1,1,1", "Min,1,1,1,1\nMax,5,5,5,5", ",3,1,2,3"])
def test_rows_that_sum_up_are_no_stimuli(study, ending):
    Path("t.csv").write_text(Path(save("t.csv", study)).read_text() + ending)
    assert evaluate("t.csv")["rows"] == 80


def test_each_data_set_and_each_f_test_gets_a_fit_of_its_own(study):
    alone = evaluate(save("t.csv", {key: values[:40] for key, values in study.items()}))
    study["MOS"][40:] *= 20
    report = evaluate(
        save("t.csv", study | {"error": [*study["error"][:40], *[""] * 40], "dataset": "a" * 40 + "b" * 40})
    )
    assert report["f_tests"] == alone["f_tests"]
    own = report["metrics"]["good"]["by_dataset"]["a"]
    assert own.items() <= alone["metrics"]["good"].items()


@pytest.mark.long
def test_a_batchs_summary_feeds_it():
    frames, sigmas = scene(1, 64, 36), (1, 2, 4, 7, 12, 20)
    encodes = [write(f"{sigma}.mkv", noisy(frames, sigma)) for sigma in sigmas]
    save(
        "jobs.csv",
        {
            "reference": [write("ref.mkv", frames)] * 7,
            "distorted": [*encodes, "gone.mkv"],
            "frames": range(1, 8),
            "MOS": [5, 4.5, 4, 3, 2, 1, 3],
        },
    )
    main(["batch", "jobs.csv", "--out", "out", "-m", "pq_psnr,delta_e_itp", "--workers", "1"])
    metrics = evaluate("out/summary.csv")["metrics"]
    assert {
        name: (round(one["srocc"], 9), one["direction"], one["left_out"]) for name, one in metrics.items()
    } == {
        "pq_psnr.mean": (1, 1, 1),
        "pq_psnr.overall": (1, 1, 1),
        "delta_e_itp.mean": (1, -1, 1),
    }
    assert set(evaluate("out/summary.csv", "-m", "*.p5,pq_psnr")["metrics"]) == {
        "pq_psnr.p5",
        "delta_e_itp.p5",
        "pq_psnr.mean",
    }


@pytest.mark.long
def test_the_page(study, browser):
    study["name"][0], study[HOSTILE] = HOSTILE, study.pop("error")
    evaluate(save("t.csv", study), "--html", "page.html", "--bootstrap", 100)
    with opened(browser, "page.html", 360) as page:
        chart = page.locator(".chart").first
        assert drawn(chart, "points")["x"] == list(study["good"])
        assert hover(chart, study["good"][0], study["MOS"][0]).startswith(HOSTILE)
        assert page.locator("figcaption b").all_inner_texts() == ["good", HOSTILE]
