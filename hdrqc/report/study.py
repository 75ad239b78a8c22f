"""An evaluation, and a model's validation, in words and rows."""

from rich.console import Console
from rich.text import Text

from hdrqc.phrases import counted
from hdrqc.report.terminal import print_rows
from hdrqc.report.words import Json, Rows

_INDEXES = {"plcc": "PLCC", "srocc": "SROCC", "krcc": "KRCC", "rmse": "RMSE", "outlier_ratio": "Outliers"}


def _figure(value: float | None) -> str:
    return "-" if value is None else f"{value:.3f}"


def evaluation_rows(report: Json, with_intervals: tuple[str, ...] = tuple(_INDEXES)) -> Rows:
    rows = [["Metric", "Rows", "Left out", *_INDEXES.values()]]
    for name, figures in report["metrics"].items():
        cells = [_figure(figures[index]) for index in _INDEXES]
        for k, index in enumerate(_INDEXES):
            if index in with_intervals and (ends := figures["intervals"].get(index)):
                cells[k] += f" ({ends[0]:.2f}, {ends[1]:.2f})"
        label = name if figures["direction"] > 0 else f"{name} (falls)"
        rows.append([label, f"{figures['count']:,}", f"{figures['left_out']:,}", *cells])
    return rows


def dataset_rows(report: Json) -> Rows:
    """Return a table of each metric's SROCC in each data set, or no rows unless there are several sets."""
    each = {name: figures["by_dataset"] for name, figures in report["metrics"].items()}
    labels = list(dict.fromkeys(label for sets in each.values() for label in sets))
    rows = [["SROCC by data set", *labels]]
    for name, sets in each.items():
        rows.append([name, *(_figure(sets.get(label, {}).get("srocc")) for label in labels)])
    return rows if labels[1:] else []


def evaluation_words(report: Json) -> list[str]:
    lines = []
    if metrics := report["metrics"]:
        best, closest = next(iter(metrics)), min(metrics, key=lambda name: metrics[name]["rmse"])
        lines.append(f"{best} ranks the rows most as the viewers did: SROCC {metrics[best]['srocc']:.3f}.")
        if tests := [one for one in report["f_tests"] if closest in (one["better"], one["worse"])]:
            close = (one for one in tests if not (one["significant"] and one["better"] == closest))
            alike = [one["worse" if one["better"] == closest else "better"] for one in close]
            standing = f"cannot be told from {', '.join(alike)}" if alike else "is better than every other"
            lines.append(f"{closest} has the least RMSE, and by the F-test at 95% {standing}.")
    if ratings := report.get("ratings"):
        rejected = ", ".join(ratings["rejected"]) or "none"
        viewers = len(ratings["viewers"])
        lines.append(f"The MOS is from the ratings of {viewers} viewers; rejected: {rejected}.")
    return lines


def method(report: Json) -> str:
    words = f"PLCC, RMSE and outliers are after a {report['mapping']} fit."
    by = "contents" if report["bootstrap"]["by"] else "rows"
    intervals = f" Intervals are of 95%, from resampling the {by}."
    return words + intervals if report["bootstrap"]["resamples"] else words


def _print_notes(report: Json) -> None:
    for note in report["notes"]:
        Console(stderr=True).print(Text.assemble(("warning: ", "yellow"), note), soft_wrap=True)


def print_evaluation(report: Json, *, to_stderr: bool) -> None:
    out = Console(stderr=to_stderr)
    _print_notes(report)
    if report["metrics"]:
        print_rows(evaluation_rows(report, ("srocc",)), out)
        out.print(Text(method(report), "dim"), "", sep="\n", soft_wrap=True)
    if rows := dataset_rows(report):
        print_rows(rows, out)
        out.print()
    for line in evaluation_words(report):
        out.print(Text(line), soft_wrap=True)


def print_training(model: Json, out: Console) -> None:
    training, best = model["training"], model["training"]["best_input"]
    _print_notes(training)
    inputs = training["inputs"]
    shown = {"The model, held out": training["held_out"], f"{best} (best single input)": inputs[best]}
    shown |= {name: inputs[name] for name in training["baselines"] if name != best}
    columns = {key: _INDEXES[key] for key in ("srocc", "krcc", "plcc", "rmse")}
    columns["srocc_within_folds"] = "Within folds"
    rows = [[name, *(_figure(figures.get(key)) for key in columns)] for name, figures in shown.items()]
    print_rows([["", *columns.values()], *rows], out)
    sets = f" in {training['datasets']} data sets" if training["datasets"] > 1 else ""
    used = f"{counted(training['used'], 'row')} of {training['contents']} contents{sets}"
    lines = ["", f"{used}, held out by content in {training['folds']} folds."]
    for name, one in training.get("alignment", {}).items():
        lines.append(f"{name}: MOS x {one['gain']:.4g} {one['offset']:+.4g}")
    if model["kind"] != "fusion":
        (values,) = model["parameters"].values()
        names = model["features"] or ("C1", "C2", "C3")
        lines.append(", ".join(f"{name} {value:.4g}" for name, value in zip(names, values, strict=True)))
    if training["held_out"]["srocc"] <= inputs[best]["srocc"]:
        lines.append(f"On contents that it has not seen, the model ranks no better than {best} alone.")
    for line in lines:
        out.print(Text(line), soft_wrap=True)
