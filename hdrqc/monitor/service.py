"""The running monitor: its streams or its workers, its incidents, and the server of both."""

import threading
from functools import partial

from prometheus_client import Gauge, ProcessCollector
from prometheus_client.registry import Collector

from hdrqc.clock import HEARTBEAT
from hdrqc.exporter.incident_routes import IncidentRoutes
from hdrqc.exporter.incident_store import IncidentStore
from hdrqc.exporter.log import log
from hdrqc.exporter.server import Server
from hdrqc.monitor.config import MonitorConfig
from hdrqc.monitor.watchers import Assignment, Watchers
from hdrqc.monitor.workers import WorkerPool
from hdrqc.threads import spawn


class Monitor:
    """It serves and receives from the start, and scores once `start` has loaded the kernels."""

    def __init__(self, config: MonitorConfig, workers: int | None = None) -> None:
        """Without `workers`, the streams are watched in this process."""
        self._first = config
        self._stopped = threading.Event()
        about = "Whether the config file was valid when last read"
        self.reloaded = Gauge("hdrqc_config_last_reload_successful", about, registry=None)
        self.reloaded.set(1)
        self._store = IncidentStore(config.incident_dir, config.incident_bytes)
        self._routes = IncidentRoutes(self._store, serves_pictures=False)
        self._watchers = watchers = (
            WorkerPool(workers, self._store) if workers else Watchers(self._store.take)
        )
        own_series: list[Collector] = [ProcessCollector(registry=None), self.reloaded]
        own_series += [watchers] if isinstance(watchers, WorkerPool) else []
        self._server = Server(
            config.listen, watchers.statuses, lambda: watchers.is_ready, own_series, self._routes
        )
        self.url = self._server.url
        spawn("heartbeat", partial(HEARTBEAT.run_until, self._stopped))
        try:
            self._apply(config)
        except BaseException:
            self.stop()
            raise

    def _apply(self, config: MonitorConfig) -> None:
        serves = self._server.is_on_loopback if config.serve_pictures is None else config.serve_pictures
        self._watchers.assign(Assignment(config.streams, serves or self._first.incident_dir is not None))
        self._config, self._routes.serves_pictures = config, serves
        self._store.most_bytes = config.incident_bytes

    def start(self) -> None:
        self._watchers.start()

    def reload(self, config: MonitorConfig) -> None:
        for key in ("listen", "incident_dir"):
            if getattr(config, key) != getattr(self._first, key):
                log("warning", "config_reloaded", f"A change of {key} takes effect only after a restart.")
        before = {stream.name: stream for stream in self._config.streams}
        self._apply(config)
        started = [stream.name for stream in config.streams if before.pop(stream.name, None) != stream]
        log("info", "config_reloaded", "The config was read again.", started=started, removed=list(before))

    def stop(self) -> None:
        self._stopped.set()
        self._store.close()
        self._watchers.stop()
        self._server.stop()
