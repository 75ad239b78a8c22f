"""The summary for people: what the signals were, how good the result is, and where it is worst."""

from collections import Counter
from collections.abc import Mapping, Sequence
from typing import Any

from rich.console import Console
from rich.segment import Segments
from rich.table import Table
from rich.text import Text

from hdrqc.engine.result import Report
from hdrqc.findings import Finding
from hdrqc.phrases import counted
from hdrqc.report import words

_STYLES = {"error": "bold red", "warning": "yellow", "info": "dim"}
_MOST_SHOWN = 5  # Lines for each kind of finding, so that one kind cannot bury the others.


def print_rows(rows: words.Rows, out: Console, *, least_widths: tuple[int, int] = (0, 0)) -> None:
    """Print a table, cutting no cell to fit. `least_widths` are for the first column and for the others."""
    table, (first, *others) = Table(box=None, pad_edge=False, header_style="bold"), rows[0]
    table.add_column(Text(first), no_wrap=True, min_width=least_widths[0])
    for heading in others:
        table.add_column(Text(heading), justify="right", no_wrap=True, min_width=least_widths[1])
    for row in rows[1:]:
        table.add_row(*map(Text, row))
    wide = out.options.update_width(9999)
    out.print(Segments(out.render(table, wide)), crop=False)


def print_input(title: str, video: Mapping[str, Any], out: Console) -> None:
    out.print(Text.assemble((f"{title:<11}", "bold"), video["name"]), soft_wrap=True)
    for line in (words.picture(video), words.signal(video)):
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


def print_verdict(passed: bool, remark: str, out: Console) -> None:
    verdict = ("PASSED", "bold green") if passed else ("FAILED", "bold red")
    out.print(Text.assemble(verdict, f"  {remark}"), soft_wrap=True)


def print_summary(report: Report, out: Console, warnings: Console) -> None:
    print_input("Reference", report.reference, out)
    print_input("Distorted", report.distorted, out)
    out.print()
    summary = report.summary()
    print_rows(words.score_rows(summary, report.metrics), out)
    out.print()
    for line in words.verdict(summary, report.metrics):
        out.print(Text(line), soft_wrap=True)
    print_findings(report.findings, out, warnings)
    for outcome in summary["requirements"]:
        label = ("met: ", "green") if outcome["met"] else ("not met: ", "bold red")
        out.print(Text.assemble(label, f"{outcome['rule']} ({words.measured(outcome)})"), soft_wrap=True)
    rules = "" if report.requirements else "; no requirements were set"
    print_verdict(report.passed, f"{counted(report.frames.total)} scored{rules}", out)
