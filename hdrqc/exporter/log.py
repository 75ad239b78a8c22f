"""The monitor's log: one JSON object a line."""

import json
import logging
import sys
from datetime import UTC, datetime
from typing import Any

_LOG = logging.getLogger("hdrqc.monitor")
_LEVELS = {"info": logging.INFO, "warning": logging.WARNING, "error": logging.ERROR}


def timestamp(seconds: float) -> str:
    return datetime.fromtimestamp(seconds, UTC).isoformat(timespec="milliseconds").replace("+00:00", "Z")


class _JsonLines(logging.Formatter):
    def format(self, record: logging.LogRecord) -> str:
        line = {"time": timestamp(record.created), "level": record.levelname.lower()}
        return json.dumps(line | getattr(record, "fields", {}), default=str)


def log(level: str, event: str, message: str, /, **fields: Any) -> None:
    _LOG.log(_LEVELS[level], "%s", message, extra={"fields": {"event": event, **fields, "message": message}})


def log_to_stderr() -> None:
    handler = logging.StreamHandler(sys.stderr)
    handler.setFormatter(_JsonLines())
    _LOG.handlers, _LOG.propagate = [handler], False
    _LOG.setLevel(logging.INFO)
    # FFmpeg's own messages quote URLs whole.
    ffmpeg = logging.getLogger("libav")
    ffmpeg.handlers, ffmpeg.propagate = [logging.NullHandler()], False
