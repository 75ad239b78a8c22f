"""Running jobs on Dask distributed, whose scheduler gives a dead worker's job to another."""

import logging
import secrets
from collections.abc import Callable, Generator, Mapping

from hdrqc.batch.job import BatchJob, JobOutcome
from hdrqc.errors import UsageError
from hdrqc.io.location import display_name
from hdrqc.threads import usable_cores

_CONNECT_SECONDS = 10


def _on_worker(job: BatchJob) -> JobOutcome:
    from distributed import get_worker

    return job.run(max(usable_cores() // get_worker().state.nthreads, 1))


def run_on_cluster(
    jobs: Mapping[str, BatchJob], address: str, tell: Callable[[str], None]
) -> Generator[tuple[str, JobOutcome]]:
    """Yield each job's key and outcome once, as it ends."""
    try:
        from distributed import Client, KilledWorker, as_completed
    except ImportError:
        raise UsageError("--scheduler needs Dask; run: pip install 'hdrqc[cluster]'") from None
    logging.getLogger("distributed").setLevel(logging.CRITICAL)
    try:
        client = Client(address, timeout=_CONNECT_SECONDS, set_as_default=False)
    except (OSError, ValueError):
        raise UsageError(f"no Dask scheduler answers at {display_name(address)}") from None
    with client:
        if not client.nthreads():
            tell("The scheduler has no worker yet; the jobs will wait for one.")
        run = secrets.token_hex(4)  # Or Dask could answer with what it remembers of an earlier run.
        keys = {f"hdrqc-{run}{number:08x}": key for number, key in enumerate(jobs)}
        # No future is kept here, so that a worker may drop each report once it is fetched.
        submitted = (client.submit(_on_worker, jobs[key], key=name) for name, key in keys.items())
        for future in as_completed(list(submitted), loop=client.loop):
            try:
                outcome = future.result()
            except KilledWorker:
                outcome = JobOutcome(None, "each worker that took it died")
            except Exception as error:
                outcome = JobOutcome(None, f"the cluster could not run it: {error!r}")
            yield keys[future.key], outcome
