"""Running through a video while showing how far it has come."""

import sys
from collections.abc import Callable
from concurrent.futures import wait
from typing import TYPE_CHECKING

from hdrqc.threads import spawn, work_in_background

if TYPE_CHECKING:
    from hdrqc.engine.run import Result, Run

_REFRESH_SECONDS = 0.2


def run_with_progress(start: Callable[[], "Run[Result]"]) -> "Result":
    """Run to the end on another thread, so that this one can show progress and always answer Ctrl-C."""
    done, total = 0, None

    def work() -> "Result":
        from hdrqc.kernels.jit import announce_compiling

        nonlocal done, total
        announce_compiling()
        work_in_background()
        with start() as run:
            total = run.expected_frames
            for done, _ in enumerate(run, start=1):  # noqa: B007
                pass
            return run.report()

    running = spawn("run", work)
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
