"""Running a comparison while showing how far it has come."""

import sys
from collections.abc import Callable
from concurrent.futures import wait
from typing import TYPE_CHECKING

from hdrqc.threads import spawn

if TYPE_CHECKING:
    from hdrqc.engine.comparison import Comparison
    from hdrqc.engine.result import Report

_REFRESH_SECONDS = 0.2


def announce_compiling() -> None:
    from hdrqc.kernels.jit import on_first_compile

    on_first_compile(
        lambda: print("Compiling kernels for this machine; later runs start at once.", file=sys.stderr)
    )


def run_with_progress(start: Callable[[], "Comparison"]) -> "Report":
    """The work runs in another thread, so that this one is always free to answer Ctrl-C."""
    done, total = 0, None

    def work() -> "Report":
        nonlocal done, total
        if sys.stderr.isatty():
            announce_compiling()
        with start() as comparison:
            total = comparison.expected_frames
            for done, _ in enumerate(comparison, start=1):  # noqa: B007
                pass
            return comparison.report()

    running = spawn("compare", work)
    if sys.stderr.isatty() and not wait([running], timeout=1).done:
        from rich.console import Console
        from rich.progress import BarColumn, MofNCompleteColumn, Progress, TextColumn, TimeRemainingColumn

        columns = BarColumn(), MofNCompleteColumn(), TextColumn("frames"), TimeRemainingColumn()
        with Progress(*columns, console=Console(stderr=True), transient=True, auto_refresh=False) as bar:
            task = bar.add_task("", total=None)
            while not wait([running], timeout=_REFRESH_SECONDS).done:
                bar.update(task, completed=done, total=total and max(total, done), refresh=True)
    while not wait([running], timeout=_REFRESH_SECONDS).done:
        pass
    return running.result()
