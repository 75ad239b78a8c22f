"""Saving a result and showing it."""

from collections.abc import Callable, Mapping
from typing import TYPE_CHECKING

from hdrqc.errors import UsageError
from hdrqc.report.destination import takes_stdout

if TYPE_CHECKING:
    from hdrqc.engine.result import Inspection, Report


def save_and_show(
    result: "Report | Inspection",
    paths: Mapping[str, str],
    *,
    to_stderr: bool = False,
    save_more: Callable[[], None] = lambda: None,
) -> int:
    """Save the reports, print the summary and return the exit status. `save_more` writes any HTML page."""
    from hdrqc.report.formats import save
    from hdrqc.report.terminal import print_result

    try:
        save(result, {form: name for form, name in paths.items() if form != "html"})
        save_more()
    except UsageError:
        print_result(result, to_stderr=True)  # The disk may be full, but the scores need not be lost.
        raise
    print_result(result, to_stderr=to_stderr or takes_stdout(paths.values()))
    return 0 if result.passed else 1
