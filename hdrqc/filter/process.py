"""Running FFmpeg with its hdrqc filters, and ending each side when the other fails."""

import os
import subprocess
from collections.abc import Sequence
from concurrent.futures import FIRST_EXCEPTION, Future, wait
from contextlib import ExitStack, suppress
from dataclasses import replace
from functools import partial
from typing import Any, Self

from hdrqc.engine.result import Inspection, Report
from hdrqc.ffmpeg.program import inheritable_descriptors, start_child
from hdrqc.ffmpeg.showinfo import ShowinfoReader
from hdrqc.filter.gauges import Gauges, serve
from hdrqc.filter.pipes import REUSE_MEMORY, fast_pipe
from hdrqc.filter.receiver import TapReceiver
from hdrqc.filter.rewrite import CommandRewriter, FilterInstance
from hdrqc.filter.session import run_session
from hdrqc.threads import spawn

INTERRUPTED = 255
"""FFmpeg's status when a signal made it finish its files early."""
_GRACE_SECONDS = 2.0
_POLL_SECONDS = 0.05


class FilterProcess:
    """FFmpeg and its filters' scoring threads, ended by a `with` block. `how` goes to `subprocess.Popen`."""

    def __init__(
        self, program: Sequence[str], rewriting: CommandRewriter, *, keeps_frames: bool = True, **how: Any
    ) -> None:
        self._knows_metadata, self._keeps_frames = rewriting.shows_metadata, keeps_frames
        instances = rewriting.instances
        with ExitStack() as stack:
            gauges = [
                Gauges(one.options, has_reference=len(one.taps) == 2) if one.options.listen else None
                for one in instances
            ]
            self.urls = serve(gauges, stack)
            with ExitStack() as write_ends:
                report, *taps = os.pipe(), *(fast_pipe() for _ in instances)
                for _, end in (report, *taps):
                    write_ends.callback(os.close, end)
                showinfo = ShowinfoReader(report[0])
                self._receivers = [
                    TapReceiver(pipe, one, program[0], showinfo)
                    for (pipe, _), one in zip(taps, instances, strict=True)
                ]
                for receiver in self._receivers:
                    stack.callback(receiver.sync.close)
                command = [*program, *rewriting.arguments([pipe for _, pipe in taps])]
                asks_for_report = ShowinfoReader.variable(report[1]) if self._knows_metadata else {}
                variables = {**REUSE_MEMORY, **os.environ, **asks_for_report}
                descriptors = [*inheritable_descriptors(), *(pipe for _, pipe in (report, *taps))]
                self.process = start_child(command, env=variables, pass_fds=descriptors, **how)
            stack.callback(self._stop)
            self._sessions: list[Future[Report | Inspection]] = [
                spawn("filter", partial(self._session, *parts))
                for parts in zip(instances, self._receivers, gauges, strict=True)
            ]
            self._cleanup = stack.pop_all()

    def _session(
        self, instance: FilterInstance, receiver: TapReceiver, gauges: Gauges | None
    ) -> Report | Inspection:
        try:
            sources = receiver.sync.sources
            result = run_session(instance.options, *sources, gauges=gauges, keeps_frames=self._keeps_frames)
        finally:
            receiver.sync.close()
        if self._knows_metadata:
            return result
        return replace(result, findings=[one for one in result.findings if not one.id.startswith("metadata")])

    def wait(self) -> tuple[int, list[Report | Inspection]]:
        """Return FFmpeg's status and, unless it failed, each filter's result. Scoring errors are raised."""
        while self.process.poll() is None:
            for session, receiver in zip(self._sessions, self._receivers, strict=True):
                if session.done() and session.exception() and not receiver.has_ended:
                    session.result()
            with suppress(subprocess.TimeoutExpired):
                self.process.wait(_POLL_SECONDS)
        status = self.process.returncode
        if status not in (0, INTERRUPTED):
            return status, []
        while wait(self._sessions, _POLL_SECONDS, FIRST_EXCEPTION).not_done and not self._has_failed():
            pass
        if status and self._has_failed():
            return status, []
        return status, [one.result() for one in sorted(self._sessions, key=lambda one: not one.done())]

    def _has_failed(self) -> bool:
        return any(one.done() and one.exception() for one in self._sessions)

    def _stop(self) -> None:
        for receiver in self._receivers:
            receiver.sync.close()
        self.process.terminate()
        try:
            self.process.wait(_GRACE_SECONDS)
        except subprocess.TimeoutExpired:
            self.process.kill()
            self.process.wait()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self._cleanup.close()
