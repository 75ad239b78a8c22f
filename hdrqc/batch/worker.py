"""A process that runs the jobs on its standard input, one at a time, as pickles."""

import os
import pickle
import signal
import sys

from hdrqc.kernels.jit import announce_compiling


def main() -> None:
    answers = os.fdopen(os.dup(1), "wb")
    os.dup2(2, 1)  # Whatever a library prints must not be taken for an answer.
    # An exception, so that a tuning job removes its files and ends its encoder.
    signal.signal(signal.SIGTERM, lambda number, _: sys.exit(128 + number))
    announce_compiling()
    try:
        while True:
            job, threads = pickle.load(sys.stdin.buffer)
            pickle.dump(job.run(threads), answers)
            answers.flush()
    except (EOFError, SystemExit):
        os._exit(0)


if __name__ == "__main__":
    main()
