"""Opening the inputs of a run."""

from concurrent.futures import FIRST_EXCEPTION, Future, wait
from functools import partial

from hdrqc.errors import UsageError
from hdrqc.media.inlet import Inlet
from hdrqc.media.location import PathOrUrl, Pipe
from hdrqc.media.options import InputOptions
from hdrqc.media.source import Reading, Source
from hdrqc.threads import spawn
from hdrqc.video.source import WholeFrames

Input = PathOrUrl | Pipe | Inlet


def open_input(where: Input, options: InputOptions, reading: Reading) -> WholeFrames:
    return where.opened() if isinstance(where, Inlet) else Source(where, options, reading)


def _close_once_open(opening: Future[WholeFrames]) -> None:
    opening.add_done_callback(lambda done: None if done.exception() else done.result().close())


def open_both(inputs: list[tuple[Input, InputOptions]], reading: Reading) -> list[WholeFrames]:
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
