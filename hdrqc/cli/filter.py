"""Pass video on from standard input to standard output, and score it on the way."""

import argparse
import os
import signal
import sys
from concurrent.futures import Future, wait
from contextlib import ExitStack
from pathlib import Path
from typing import Any

from hdrqc import options
from hdrqc.cli import flags
from hdrqc.cli.results import save_and_show
from hdrqc.errors import UsageError
from hdrqc.io.tee import Tee
from hdrqc.report.destination import check_destinations, takes_stdout
from hdrqc.threads import spawn

_POLL_SECONDS = 0.1


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.usage = "PRODUCER | hdrqc filter --reference INPUT [options] | CONSUMER"
    parser.add_argument("--reference", metavar="INPUT", required=True, help="a file, a URL or shot.%%04d.exr")
    flags.add_comparing_flags(parser)
    flags.add_flags(parser, "gauges", options.GAUGES)


def _wait(work: Future[Any], tee: Tee) -> bool:
    """Wait for the work and return True, or return False if the next program closes the pipe first."""
    while not wait([work], _POLL_SECONDS).done:
        if tee.has_lost_its_reader():
            return False
    return True


def run(arguments: argparse.Namespace) -> int:
    from hdrqc.exporter.log import log_to_stderr
    from hdrqc.filter.gauges import Gauges, serve
    from hdrqc.filter.options import FilterOptions
    from hdrqc.filter.pipes import reuse_memory, widen
    from hdrqc.filter.session import run_session
    from hdrqc.io.location import Pipe
    from hdrqc.kernels.jit import announce_compiling

    chosen = FilterOptions.of(*flags.layers(arguments, (*flags.COMPARING, *options.GAUGES)))
    if takes_stdout(chosen.logs.values()):
        raise UsageError("standard output carries the video; name a file for the report")
    if os.isatty(1):
        raise UsageError("standard output is a terminal; pipe the video on, or send it to /dev/null")
    inputs = [*flags.files_named(arguments, arguments.reference, "-"), *chosen.settings.files_read]
    check_destinations(chosen.logs.values(), inputs)
    files = (one for one in [*inputs, *map(Path, chosen.logs.values())] if one.is_file())
    if any(os.path.samestat(file.stat(), os.fstat(1)) for file in files):
        raise UsageError("standard output is also an input or a report")
    reuse_memory()
    widen(0)
    widen(1)
    tee, gauges = Tee(0, 1), Gauges(chosen, has_reference=True) if chosen.listen else None
    log_to_stderr()
    announce_compiling()
    with ExitStack() as stack:
        for url in serve([gauges], stack):
            print(f"hdrqc: the gauges are at {url}", file=sys.stderr)
        passing = Pipe("-", tee)
        scoring = spawn("filter", lambda: run_session(chosen, passing, arguments.reference, gauges=gauges))
        # Once the tee has failed, the scores are those of a video cut short.
        result = scoring.result() if _wait(scoring, tee) and not tee.failure else None
        if result:
            _wait(spawn("pass", tee.pass_the_rest), tee)
    status = save_and_show(result, chosen.logs, to_stderr=True) if result else 0
    if tee.has_lost_its_reader():
        print("hdrqc: the next program closed the pipe before the video's end", file=sys.stderr)
        return status or 128 + signal.SIGPIPE
    if tee.failure:
        raise tee.failure
    return status
