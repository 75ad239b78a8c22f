"""Score live streams, and serve the scores to Prometheus."""

import argparse
import signal
import time
from collections.abc import Callable
from dataclasses import replace
from typing import TYPE_CHECKING

from hdrqc.errors import HdrqcError
from hdrqc.phrases import counted
from hdrqc.schema import Option, between
from hdrqc.threads import spawn

if TYPE_CHECKING:
    from hdrqc.monitor.config import MonitorConfig


_WORKERS = Option("workers", limit=between(1, 256), kind=int)


def _workers(arguments: argparse.Namespace) -> int | None:
    return None if arguments.workers is None else int(_WORKERS.from_text(arguments.workers, "--workers"))


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--config", metavar="FILE", required=True, help="YAML that lists the streams")
    parser.add_argument("--listen", metavar="HOST:PORT", help="where to serve, in place of the config's")
    parser.add_argument("--shard", metavar="I/N", help="watch only share I of N, counting from 0")
    parser.add_argument("--workers", metavar="N", help="share the streams among N processes, behind one port")
    parser.add_argument("--check-config", action="store_true", help="list the streams, and open none")
    parser.epilog = "SIGHUP reads the config again. SIGTERM and Ctrl-C end the monitor with status 0."


def _load(arguments: argparse.Namespace) -> "MonitorConfig":
    from hdrqc.exporter.address import parse_listen
    from hdrqc.monitor.config import load_monitor_config
    from hdrqc.monitor.shards import balanced, parse_shard, share_of

    config = load_monitor_config(arguments.config)
    if arguments.listen:
        config = replace(config, listen=parse_listen(arguments.listen))
    if arguments.shard is not None:
        shard = parse_shard(arguments.shard)
        # Replicas may share a volume, and each would otherwise take the others' incidents for its own.
        folder = config.incident_dir and config.incident_dir / f"shard-{shard.number}"
        config = replace(config, streams=share_of(config.streams, shard), incident_dir=folder)
    balanced(config.streams, [[]] * (_workers(arguments) or 1))  # It refuses too many for a process.
    return config


def serve(
    load: Callable[[], "MonitorConfig"],
    on_serving: Callable[[str], None] | None = None,
    workers: int | None = None,
) -> int:
    """Run the monitor until a signal ends it. Slow work is left to other threads, to keep this one free."""
    hangups: list[int] = []
    signal.signal(signal.SIGHUP, lambda number, _: hangups.append(number))
    monitor = None
    try:
        from hdrqc.exporter.log import log, log_to_stderr
        from hdrqc.kernels.jit import announce_compiling
        from hdrqc.monitor.service import Monitor

        def reload(running: Monitor) -> None:
            try:
                running.reload(load())
                running.reloaded.set(1)
            except Exception as error:
                running.reloaded.set(0)
                cause = str(error) if isinstance(error, HdrqcError) else f"unexpected {error!r}"
                log("error", "config_refused", f"The old config stays: {cause}")

        def start(running: Monitor) -> None:
            running.start()
            log("info", "ready", f"serving {running.url}", url=running.url)
            if on_serving:
                on_serving(running.url)

        config = load()
        log_to_stderr()
        announce_compiling(lambda notice: log("info", "compiling", notice))
        monitor = Monitor(config, workers)
        work = spawn("start", lambda: start(monitor))
        while True:
            time.sleep(0.1)
            if work.done():
                work.result()
                if hangups:
                    hangups.clear()
                    work = spawn("reload", lambda: reload(monitor))
    except (KeyboardInterrupt, SystemExit):  # Ctrl-C and SIGTERM are how a monitor is meant to end.
        return 0
    finally:
        if monitor:
            monitor.stop()


def run(arguments: argparse.Namespace) -> int:
    if not arguments.check_config:
        return serve(lambda: _load(arguments), workers=_workers(arguments))
    from hdrqc.io.live.receiver import public_name

    streams = _load(arguments).streams
    for stream in streams:
        print(f"{stream.name}: {' against '.join(public_name(each.url) for each in stream.addresses)}")
    share = f" in shard {arguments.shard}" if arguments.shard else ""
    print(f"{arguments.config} is valid, with {counted(len(streams), 'stream')}{share}.")
    return 0
