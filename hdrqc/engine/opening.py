"""Opening the inputs of a run."""

from concurrent.futures import FIRST_EXCEPTION, Future, wait
from functools import partial

from hdrqc.errors import UsageError
from hdrqc.io.location import PathOrUrl, Pipe
from hdrqc.io.push_source import PushSource
from hdrqc.io.source import ReadOptions, Source
from hdrqc.threads import spawn
from hdrqc.video.options import InputOptions
from hdrqc.video.source import FiniteSource

Input = PathOrUrl | Pipe | PushSource


def open_input(where: Input, options: InputOptions, reading: ReadOptions) -> FiniteSource:
    return where.opened() if isinstance(where, PushSource) else Source(where, options, reading)


def _close_once_open(opening: Future[FiniteSource]) -> None:
    opening.add_done_callback(lambda done: None if done.exception() else done.result().close())


def open_both(inputs: list[tuple[Input, InputOptions]], reading: ReadOptions) -> list[FiniteSource]:
    """Open both at once: one program may be writing both, and an error should not wait for the other."""
    if all((where.path if isinstance(where, Pipe) else where) == "-" for where, _ in inputs):
        raise UsageError("only one input can be standard input")
    openings = [spawn("open", partial(open_input, where, options, reading)) for where, options in inputs]
    try:
        wait(openings, return_when=FIRST_EXCEPTION)
        wait(openings[:1], timeout=0.3)  # If both are faulty, always name the same one.
        for opening in openings:
            if opening.done():
                opening.result()
        return [opening.result() for opening in openings]
    except BaseException:
        for opening in openings:
            _close_once_open(opening)
        raise
