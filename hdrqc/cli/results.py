"""Saving a result and showing it."""

from collections.abc import Mapping
from typing import TYPE_CHECKING

from hdrqc.errors import UsageError

if TYPE_CHECKING:
    from hdrqc.engine.result import Inspection, Report


def show(result: "Report | Inspection", *, to_stderr: bool = False) -> None:
    from rich.console import Console

    from hdrqc.engine.result import Report
    from hdrqc.report.inspection import print_inspection
    from hdrqc.report.terminal import print_summary

    consoles = Console(stderr=to_stderr), Console(stderr=True)
    if isinstance(result, Report):
        print_summary(result, *consoles)
    else:
        print_inspection(result, *consoles)


def save_and_show(result: "Report | Inspection", paths: Mapping[str, str], *, to_stderr: bool = False) -> int:
    """Returns the exit status."""
    from hdrqc.report.formats import save

    try:
        save(result, paths)
    except UsageError:
        show(result, to_stderr=True)  # The disk may be full, but the scores need not be lost.
        raise
    show(result, to_stderr=to_stderr or bool({"-", "/dev/stdout"} & set(paths.values())))
    return 0 if result.passed else 1
