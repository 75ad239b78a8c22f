"""The running monitor: its streams, and the server of their gauges."""

from prometheus_client import start_http_server

from hdrqc.engine.still import warm_up
from hdrqc.errors import UsageError
from hdrqc.monitor.config import MonitorConfig
from hdrqc.monitor.gauges import registry_of
from hdrqc.monitor.stream import Stream


class Monitor:
    def __init__(self, config: MonitorConfig) -> None:
        for stream in config.streams:
            warm_up(stream.plan)  # Live frames should not queue behind the compiler.
        self._streams = [Stream(stream) for stream in config.streams]
        host, port = config.listen
        registry = registry_of(lambda: [stream.status() for stream in self._streams])
        try:
            self._server, _ = start_http_server(port, host, registry)
        except OSError as error:
            self._stop_streams()
            raise UsageError(f"cannot listen on {host}:{port}: {str(error.strerror).lower()}") from None
        self.url = f"http://{f'[{host}]' if ':' in host else host}:{self._server.server_port}/metrics"

    def _stop_streams(self) -> None:
        for stream in self._streams:
            stream.stop()

    def stop(self) -> None:
        self._stop_streams()
        self._server.shutdown()
        self._server.server_close()
