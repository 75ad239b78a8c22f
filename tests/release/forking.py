"""Run `python -m hdrqc` once for each command line on standard input, importing hdrqc only once.

The command ends its process, so each run gets a forked child. Statuses and messages are printed as JSON.
"""

import json
import os
import runpy
import sys
import tempfile
from importlib import import_module

import hdrqc


def run(words):
    with tempfile.TemporaryFile() as messages:
        if not (child := os.fork()):
            os.dup2(messages.fileno(), 1)
            os.dup2(messages.fileno(), 2)
            sys.argv = ["hdrqc", *words]
            runpy.run_module("hdrqc", run_name="__main__", alter_sys=True)
            sys.exit()
        status = os.waitstatus_to_exitcode(os.waitpid(child, 0)[1])
        messages.seek(0)
        return status, messages.read().decode()


if __name__ == "__main__":
    assert callable(hdrqc.compare)  # This loads the engine before the first fork.
    lines = json.load(sys.stdin)
    if any(words[0] in ("evaluate", "fit") for words in lines):
        import_module("scipy.stats")  # It would take each child a second.
    print(json.dumps([run(words) for words in lines]))
