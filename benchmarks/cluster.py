"""A real Dask scheduler and workers on loopback. The benchmarks and the tests share it."""

import os
import subprocess
import sys
import tempfile
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path

from distributed import Client

from benchmarks.rig import free_port


@contextmanager
def cluster(workers: int) -> Iterator[tuple[str, list["subprocess.Popen[bytes]"]]]:
    """Its address, and the workers' processes. Each has a core of its own, as far as there are enough."""
    port, cores = free_port(), sorted(os.sched_getaffinity(0))
    address = f"tcp://127.0.0.1:{port}"
    with ExitStack() as stack:
        folder = stack.enter_context(tempfile.TemporaryDirectory())

        def dask(*arguments: str) -> "subprocess.Popen[bytes]":
            local = "--host", "127.0.0.1", "--no-dashboard", "--dashboard-address", "127.0.0.1:0"
            command = [str(Path(sys.executable).with_name("dask")), *arguments, *local]
            process = stack.enter_context(subprocess.Popen(command, cwd=folder, stderr=subprocess.DEVNULL))
            stack.callback(process.kill)
            return process

        dask("scheduler", "--port", str(port))
        flags = "--nthreads", "1", "--no-nanny", "--local-directory", folder
        crew = [dask("worker", address, *flags) for _ in range(workers)]
        for number, worker in enumerate(crew):
            os.sched_setaffinity(worker.pid, [cores[number % len(cores)]])
        with Client(address, timeout=60, set_as_default=False) as client:
            client.wait_for_workers(workers, timeout=60)
        yield address, crew
