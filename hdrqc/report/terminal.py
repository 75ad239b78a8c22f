"""The summary for people: what the signals were, how good the result is, and where it is worst."""

from collections import Counter
from collections.abc import Mapping, Sequence
from itertools import groupby
from typing import Any

from rich.console import Console
from rich.table import Table
from rich.text import Text

from hdrqc.engine.result import Report
from hdrqc.findings import Finding, clock, counted
from hdrqc.media.resolve import ORIGIN_PHRASES
from hdrqc.metrics.metric import Metric

_STYLES = {"error": "bold red", "warning": "yellow", "info": "dim"}
_MOST_SHOWN = 5
_DIFFERENCES = ((1, "too small to see"), (3, "slight"), (8, "moderate"), (float("inf"), "large"))


def _number(value: float, metric: Metric) -> str:
    return f"{value:.{metric.decimals or (2 if metric.unit or not metric.higher_is_better else 5)}f}"


def _picture(video: Mapping[str, Any]) -> str:
    rate = f"{video['fps']:.5g} fps" if video["fps"] else "no timestamps"
    parts = [f"{video['width']}x{video['height']}", video["codec"], video["pix_fmt"], rate]
    parts += [f"rotated by {video['rotation']} degrees"] if video["rotation"] else []
    return ", ".join(parts)


def _signal(video: Mapping[str, Any]) -> str:
    words = {
        "transfer": video["transfer"].upper().replace("LINEAR", "linear"),
        "primaries": f"{video['primaries']} primaries",
        "matrix": "RGB" if video["matrix"] == "rgb" else f"{video['matrix']} matrix",
        "range": f"{video['range']} range",
        **({"siting": f"{video['siting']} chroma"} if video["subsampled"] else {}),
    }
    runs = groupby(words, key=video["origins"].get)
    return "; ".join(
        f"{', '.join(words[prop] for prop in run)} ({ORIGIN_PHRASES[origin]})" for origin, run in runs
    )


def _scores(report: Report) -> Table:
    table = Table(box=None, pad_edge=False, header_style="bold")
    table.add_column("Metric", no_wrap=True)
    for heading in ("Frames", "Mean", "Worst second", "Worst frame", "at"):
        table.add_column(heading, justify="right", no_wrap=True)
    for name, metric in report.metrics.items():
        stats = report.pooled[name]
        cells = ["-"] * 4
        if worst := report.worst.get(name):
            values = stats["mean"], stats["worst_second"], worst.frame.scores[name]
            where = clock(worst.frame.time) if stats["min"] < stats["max"] or stats["count"] == 1 else "-"
            cells = [*(_number(value, metric) for value in values), where]
        table.add_row(Text(f"{name} ({metric.unit})" if metric.unit else name), f"{stats['count']:,}", *cells)
    return table


def _in_words(report: Report) -> list[str]:
    if not report.worst:
        return []
    lines = []
    name = "delta_e_itp" if "delta_e_itp" in report.worst else next(iter(report.worst))
    stats, (frame, second) = report.pooled[name], report.worst[name]
    if name == "delta_e_itp" and stats["max"] == 0:
        return ["The paired frames are identical in display light."]
    if name == "delta_e_itp":
        size = next(word for limit, word in _DIFFERENCES if stats["mean"] < limit)
        lines.append(
            f"The difference is {size}: {stats['mean']:.1f} delta E ITP, where 1 is just noticeable at best."
        )
    if stats["min"] < stats["max"]:
        lines.append(
            f"It is worst in the second from {clock(second)}, and on reference frame {frame.ref} "
            f"(distorted {frame.dist})."
        )
    return lines


def print_input(title: str, video: Mapping[str, Any], out: Console) -> None:
    out.print(Text.assemble((f"{title:<11}", "bold"), video["name"]), soft_wrap=True)
    for line in (_picture(video), _signal(video)):
        out.print(Text(" " * 11 + line, "dim"), soft_wrap=True)


def print_findings(findings: Sequence[Finding], out: Console, warnings: Console) -> None:
    totals = Counter((one.id, one.severity) for one in findings)
    shown: Counter[tuple[str, str]] = Counter()
    for one in findings:
        kind = one.id, one.severity
        shown[kind] += 1
        message = one.message
        if shown[kind] >= _MOST_SHOWN and totals[kind] > _MOST_SHOWN:
            message = f"And {totals[kind] - _MOST_SHOWN + 1} more like these; --json lists them."
        if shown[kind] <= _MOST_SHOWN:
            text = Text.assemble((f"{one.severity}: {one.id}: ", _STYLES[one.severity]), message)
            (out if one.severity == "info" else warnings).print(text, soft_wrap=True)


def print_verdict(passed: bool, words: str, out: Console) -> None:
    verdict = ("PASSED", "bold green") if passed else ("FAILED", "bold red")
    out.print(Text.assemble(verdict, f"  {words}"), soft_wrap=True)


def print_summary(report: Report, out: Console, warnings: Console) -> None:
    print_input("Reference", report.reference, out)
    print_input("Distorted", report.distorted, out)
    out.print()
    out.print(_scores(report), width=max(out.width, 100), crop=False)
    out.print()
    for line in _in_words(report):
        out.print(Text(line), soft_wrap=True)
    print_findings(report.findings, out, warnings)
    for outcome in report.requirements:
        measured = "nothing was measured" if outcome.value is None else f"measured {outcome.value:.6g}"
        label = ("met: ", "green") if outcome.met else ("not met: ", "bold red")
        out.print(Text.assemble(label, f"{outcome.rule} ({measured})"), soft_wrap=True)
    rules = "" if report.requirements else "; no requirements were set"
    print_verdict(report.passed, f"{counted(len(report.frames))} scored{rules}", out)
