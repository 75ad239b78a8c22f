"""A script that asks Linux to kill it when its parent dies, and then becomes another program.

Its arguments are the parent's process id, a descriptor for the errno of a failure, and the command.
"""

import ctypes
import os
import signal
import sys

_PR_SET_PDEATHSIG = 1

if __name__ == "__main__":
    parent, errors, command = int(sys.argv[1]), int(sys.argv[2]), sys.argv[3:]
    ctypes.CDLL(None).prctl(_PR_SET_PDEATHSIG, signal.SIGKILL)
    for ignored_by_python in (signal.SIGPIPE, signal.SIGXFSZ):
        signal.signal(ignored_by_python, signal.SIG_DFL)
    os.set_inheritable(errors, False)
    try:
        if os.getppid() == parent:  # It may have died before the request was made.
            os.execvp(command[0], command)
    except OSError as error:
        os.write(errors, str(error.errno).encode())
    sys.exit(1)
