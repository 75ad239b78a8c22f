"""A run for a host that pushes each input from a thread of its own, and may stop at any time."""

import threading
from collections.abc import Callable, Sequence
from concurrent.futures import wait

from hdrqc.engine.result import Inspection, Report
from hdrqc.engine.scorer import FrameScores
from hdrqc.filter.options import FilterOptions
from hdrqc.filter.session import run_session
from hdrqc.io.push_source import PushSync
from hdrqc.report.formats import save
from hdrqc.threads import spawn


class PushedRun:
    """Scores what is pushed into `sources`: the distorted input's and, given two names, the reference's."""

    def __init__(
        self,
        host: str,
        names: Sequence[str],
        options: FilterOptions,
        on_scores: Callable[[FrameScores], None],
        on_result: Callable[[Report | Inspection | Exception], None],
    ) -> None:
        self._options, self._on_scores, self._on_result = options, on_scores, on_result
        sides = zip(names, (options.dist, options.ref), strict=False)
        self._sync = PushSync(host, list(sides), one_producer=False)
        self.sources = self._sync.sources
        self._stopped = threading.Event()
        self._done = spawn("filter", self._run)

    def _tell(self, frame: FrameScores) -> None:
        if not self._stopped.is_set():
            self._on_scores(frame)

    def _run(self) -> None:
        result: Report | Inspection | Exception
        try:
            result = run_session(self._options, *self.sources, on_scores=self._tell)
            if not self._stopped.is_set():
                save(result, self._options.logs)
        except Exception as error:
            result = error
        self._sync.close()
        if not self._stopped.is_set():
            self._on_result(result)

    def wait(self) -> None:
        """Wait until the result has been delivered, or `stop` is called."""
        while not (self._stopped.is_set() or wait([self._done], 0.05).done):
            pass

    def stop(self) -> None:
        """Give the run up: it has seen only a part of its inputs, and reports nothing more."""
        self._stopped.set()
        self._sync.close()
