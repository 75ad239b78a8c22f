"""The running monitor: its feeds, its streams, and the server of their gauges."""

import ctypes
import gc
import threading
from collections.abc import Iterator
from functools import partial

from prometheus_client import Gauge, ProcessCollector

from hdrqc.clock import HEARTBEAT
from hdrqc.engine.warm_up import warm_up
from hdrqc.exporter.log import log
from hdrqc.exporter.server import Server
from hdrqc.exporter.status import Status
from hdrqc.io.live.byte_stream import end_relays
from hdrqc.io.live.receiver import FeedAddress, Receiver
from hdrqc.monitor.config import MonitorConfig, StreamConfig
from hdrqc.monitor.stream import StreamWatcher
from hdrqc.threads import spawn

_MOST_THREADS_PER_FEED = 4
_TRIM_SECONDS = 3.0


class Monitor:
    """It serves and receives from the start, and scores once `start` has loaded the kernels."""

    def __init__(self, config: MonitorConfig) -> None:
        self._config = config
        self._streams: dict[str, StreamWatcher] = {}
        self._receivers: dict[FeedAddress, Receiver] = {}
        self._warm: set[tuple[str, ...]] = set()
        self._is_ready = False
        self._stopped = threading.Event()
        about = "Whether the config file was valid when last read"
        self.reloaded = Gauge("hdrqc_config_last_reload_successful", about, registry=None)
        self.reloaded.set(1)
        own_series = ProcessCollector(registry=None), self.reloaded
        new_receivers = self._arrange(config)
        self._server = Server(config.listen, self._statuses, lambda: self._is_ready, own_series)
        self.url = self._server.url
        spawn("heartbeat", partial(HEARTBEAT.run_until, self._stopped))
        for receiver in new_receivers:
            receiver.start()

    def _statuses(self) -> Iterator[Status]:
        for name, stream in self._streams.items():
            try:
                yield stream.status()
            except Exception as error:
                log("error", "stream_error", cause := f"unexpected {error!r}", stream=name)
                yield Status(name, True, {}, error=cause)

    def _log_feed(self, address: FeedAddress, problem: str | None) -> None:
        level, event = ("warning", "feed_down") if problem else ("info", "feed_up")
        state = f"down: {problem}" if problem else "arriving"
        for stream in self._config.streams:
            for role, each in zip(("stream", "reference"), stream.addresses, strict=False):
                if each == address:
                    log(level, event, f"The {role} is {state}.", stream=stream.name, input=role)

    def _arrange(self, config: MonitorConfig) -> list[Receiver]:
        """Keep the streams and receivers that have not changed, and return the receivers that are new."""
        receivers: dict[FeedAddress, Receiver] = {}
        streams = {}
        for wanted in config.streams:
            threads = min(max(wanted.plan.threads // 2, 1), _MOST_THREADS_PER_FEED)
            for address in wanted.addresses:
                known = receivers.get(address) or self._receivers.get(address)
                receivers[address] = known or Receiver(address, threads, partial(self._log_feed, address))
            running = self._streams.get(wanted.name)
            dist, *ref = (receivers[address] for address in wanted.addresses)
            if running and running.config == wanted:
                streams[wanted.name] = running
                continue
            streams[wanted.name] = StreamWatcher(wanted, dist, next(iter(ref), None))
            if running:
                streams[wanted.name].take_over_from(running)
        for name, stream in self._streams.items():
            if streams.get(name) is not stream:
                stream.stop()
        for address in self._receivers.keys() - receivers.keys():
            self._receivers[address].stop()
        new = [receiver for address, receiver in receivers.items() if address not in self._receivers]
        self._config, self._streams, self._receivers = config, streams, receivers
        return new

    def _warm_up(self, streams: list[StreamConfig]) -> None:
        """Load the kernels of these streams, so that live frames do not queue behind the compiler."""
        for stream in streams:
            if (metrics := tuple(stream.plan.metrics)) not in self._warm:
                warm_up(stream.plan)
                self._warm.add(metrics)

    def start(self) -> None:
        self._warm_up(self._config.streams)
        gc.freeze()  # Or each full collection would hold up every feed while it walked all of Numba.
        for stream in self._streams.values():
            stream.start()
        self._is_ready = True
        spawn("trim", self._trim_heap)

    def _trim_heap(self) -> None:
        """Trim the heap now and then: glibc keeps what each thread has freed, which looks like a leak."""
        trim = getattr(ctypes.CDLL(None), "malloc_trim", None)
        while trim and not self._stopped.wait(_TRIM_SECONDS):
            trim(0)

    def reload(self, config: MonitorConfig) -> None:
        if config.listen != self._config.listen:
            log("warning", "config_reloaded", "A change of listen takes effect only after a restart.")
        self._warm_up(config.streams)
        before = self._streams
        for receiver in self._arrange(config):
            receiver.start()
        started = [name for name, stream in self._streams.items() if before.get(name) is not stream]
        for name in started:
            self._streams[name].start()
        removed = [name for name in before if name not in self._streams]
        log("info", "config_reloaded", "The config was read again.", started=started, removed=removed)

    def stop(self) -> None:
        self._stopped.set()
        self._arrange(MonitorConfig(self._config.listen, []))
        end_relays()
        self._server.stop()
