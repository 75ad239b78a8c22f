"""Run FFmpeg, with hdrqc as one of its filters."""

import argparse
import math
import os
import signal
import sys
import time
from subprocess import Popen
from typing import NoReturn

from hdrqc.cli.start_up import loading
from hdrqc.errors import UsageError, cause_of
from hdrqc.ffmpeg.command import Command
from hdrqc.ffmpeg.graph import mentions_hdrqc
from hdrqc.ffmpeg.program import find_ffmpeg

_HELP = """usage: hdrqc ffmpeg [--config FILE] FFMPEG-ARGUMENTS...

Runs FFmpeg, with one more filter: hdrqc. It takes the distorted video and then the reference, and passes the
first on untouched. With one input it runs the checks.

  hdrqc ffmpeg -i dist.mp4 -i ref.mov -lavfi "[0:v][1:v]hdrqc=metrics=fast:log_path=out.json" -f null -

The filter's options, as KEY=VALUE:KEY=VALUE, with | within a list. The signal's also take ref_ and dist_:
"""
_QUIET = ("quiet", "panic", "fatal", "-8", "0", "8")


def add_arguments(parser: argparse.ArgumentParser) -> None:
    """Add none: the arguments are FFmpeg's, and `main` hands them over as they are."""


def _print_help() -> None:
    from hdrqc.filter.options import OF_FFMPEG

    print(_HELP)
    for option in OF_FFMPEG:
        usage = f"{option.name}={option.metavar.replace(',', '|') or 'true|false'}"
        print(f"  {usage:<40} {option.help.replace('--sample ', 'sample=')}")


def _become(ffmpeg: str, arguments: list[str]) -> NoReturn:
    for number in (signal.SIGPIPE, signal.SIGXFSZ):  # Python ignores them, and that would be inherited.
        signal.signal(number, signal.SIG_DFL)
    try:
        os.execv(ffmpeg, [ffmpeg, *arguments])
    except OSError as error:
        raise UsageError(f"{ffmpeg} cannot be run: {cause_of(error)}") from None


def _forward_signals(process: Popen[bytes], *, shares_terminal: bool) -> None:
    """Pass each signal on to FFmpeg once: it finishes its files after one signal, but not after two."""
    last = -math.inf

    def forward(number: int, _: object) -> None:
        nonlocal last
        is_repeat, last = time.monotonic() < last + 0.1, time.monotonic()
        if is_repeat:
            return
        if process.poll() is not None:
            raise SystemExit(128 + number)
        if not (shares_terminal and number == signal.SIGINT):
            process.send_signal(number)

    for number in (signal.SIGINT, signal.SIGTERM, signal.SIGQUIT):
        signal.signal(number, forward)


def run(arguments: list[str]) -> int:
    if arguments in ([], ["--help"]) or arguments[-2:] in (["-h", "filter=hdrqc"], ["-help", "filter=hdrqc"]):
        _print_help()
        return 0 if arguments else 2
    config = None
    if arguments[0] == "--config" and len(arguments) > 1:
        _, config, *arguments = arguments
    command, ffmpeg = Command(arguments), find_ffmpeg()
    if not any(mentions_hdrqc(one.text) for one in command.options if one.is_graph):
        _become(ffmpeg, arguments)

    with loading():
        from hdrqc.cli.results import save_and_show
        from hdrqc.exporter.log import log_to_stderr
        from hdrqc.filter.pipes import reuse_memory
        from hdrqc.filter.process import FilterProcess
        from hdrqc.filter.rewrite import CommandRewriter
        from hdrqc.kernels.jit import announce_compiling
        from hdrqc.report.formats import save

    rewriting = CommandRewriter(command, ffmpeg, config)
    if not rewriting.instances:
        _become(ffmpeg, arguments)
    levels = [option.value or "" for option in command.options if option.name in ("v", "loglevel")]
    is_quiet = bool(levels) and levels[-1].rpartition("+")[2] in _QUIET
    if not is_quiet:
        announce_compiling()
    for warning in rewriting.warnings:
        print(f"hdrqc: warning: {warning}", file=sys.stderr)
    log_to_stderr()
    reuse_memory()
    # Only a process of the terminal's own group may read its keys.
    shares_terminal = os.isatty(0)
    group = None if shares_terminal else 0
    with FilterProcess([ffmpeg], rewriting, keeps_frames=False, process_group=group) as running:
        _forward_signals(running.process, shares_terminal=shares_terminal)
        for url in running.urls:
            print(f"hdrqc: the gauges are at {url}", file=sys.stderr)
        status, results = running.wait()
    if status < 0:
        print(f"hdrqc: FFmpeg was ended by {signal.Signals(-status).name}", file=sys.stderr)
        return 128 - status
    for instance, result in zip(rewriting.instances, results, strict=False):
        if is_quiet:
            save(result, instance.options.logs)
            continue
        print(f"\n{instance.options.name}:" if len(results) > 1 else "", file=sys.stderr)
        save_and_show(result, instance.options.logs, to_stderr=True)
    return status or int(not all(result.passed for result in results))
