"""Score live streams, and serve the scores to Prometheus."""

import argparse
import logging
import time
from concurrent.futures import wait
from dataclasses import replace

from hdrqc.cli.progress import announce_compiling
from hdrqc.threads import spawn

NAME = "monitor"


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--config", metavar="FILE", required=True, help="YAML that lists the streams")
    parser.add_argument(
        "--listen", metavar="HOST:PORT", help="where to serve, in place of the config's address"
    )


def run(arguments: argparse.Namespace) -> int:
    from hdrqc.monitor.config import load_monitor_config, parse_listen
    from hdrqc.monitor.connection import log
    from hdrqc.monitor.service import Monitor

    config = load_monitor_config(arguments.config)
    if arguments.listen:
        config = replace(config, listen=parse_listen(arguments.listen))
    logging.basicConfig(format="%(asctime)s %(levelname)s %(message)s")
    log.setLevel(logging.INFO)
    announce_compiling()
    try:
        starting = spawn("start", lambda: Monitor(config))
        wait([starting])
        log.info("serving %s", starting.result().url)
        while True:
            time.sleep(0.2)
    except (KeyboardInterrupt, SystemExit):  # Ctrl-C and SIGTERM are how a monitor is meant to end.
        return 0
