"""The daemon's log, on stderr."""

import atexit
import json
import logging
import os
import re
import sys
from functools import cache, partial

import structlog
from structlog.typing import EventDict, Processor

from readerd.log import get_logger
from readerd.service.nonblocking_writer import NonBlockingWriter
from readerd.values import printable

_PRIORITIES = {"critical": 2, "error": 3, "warning": 4, "info": 6, "debug": 7}
_COLOURS = {"critical": 31, "error": 31, "warning": 33}
_BARE = re.compile(r"[\w./:@+-]+")


def configure_logs(level: str = "info", *, as_json: bool = False) -> None:
    """Sends structlog's output, and warnings from `logging`, to stderr without blocking."""
    to_journald = is_journald()
    colour = os.isatty(2) and not os.environ.get("NO_COLOR")
    processors: list[Processor] = [
        structlog.processors.add_log_level,
        structlog.processors.format_exc_info,
    ]
    if not to_journald:
        processors.append(structlog.processors.TimeStamper("%Y-%m-%dT%H:%M:%S.%fZ", key="time"))
    processors.append(partial(_render, as_json=as_json, to_journald=to_journald, colour=colour))
    structlog.configure(
        processors=processors,
        wrapper_class=structlog.make_filtering_bound_logger(getattr(logging, level.upper())),
        logger_factory=lambda *_: _sink(),
    )
    # Below warnings, libraries log the bytes they send, and those hold keys and passwords.
    logging.basicConfig(handlers=[_Forwarder(logging.WARNING)], level=logging.WARNING, force=True)
    logging.captureWarnings(True)


def is_journald() -> bool:
    """Returns whether stderr goes to journald. The variable alone may just be inherited."""
    try:
        stderr = os.fstat(2)
    except OSError:
        return False
    return os.environ.get("JOURNAL_STREAM") == f"{stderr.st_dev}:{stderr.st_ino}"


def flush_logs() -> None:
    """Waits up to 0.2 s for queued log lines to be written."""
    _sink().writer.flush(0.2)


class _Sink:
    """structlog's logger. It drops lines while stderr is stalled, and later reports how many."""

    def __init__(self) -> None:
        self.writer = NonBlockingWriter(sys.__stderr__)
        self._dropped = 0

    def write(self, text: str) -> None:
        if not self.writer.offer(text.encode(errors="backslashreplace") + b"\n"):
            self._dropped += 1
        elif dropped := self._dropped:
            self._dropped = 0
            get_logger().error("log lines were dropped while nobody read them", count=dropped)
            if self._dropped:  # there was no room for that either
                self._dropped = dropped

    debug = info = warning = error = critical = write


@cache
def _sink() -> _Sink:
    atexit.register(flush_logs)
    return _Sink()


class _Forwarder(logging.Handler):
    """Passes the records of libraries that use `logging` to structlog."""

    def emit(self, record: logging.LogRecord) -> None:
        level = min(record.levelno // 10 * 10, logging.CRITICAL)
        try:
            message = record.getMessage()
        except (TypeError, ValueError):
            message = str(record.msg)
        get_logger(source=record.name).log(level, message, exc_info=record.exc_info)


def _render(
    _: object, __: str, entry: EventDict, *, as_json: bool, to_journald: bool, colour: bool
) -> str:
    level = entry["level"]
    lines = [json.dumps(entry, default=str)] if as_json else _readable(entry, colour)
    prefix = f"<{_PRIORITIES.get(level, 3)}>" if to_journald else ""
    return "\n".join(prefix + line for line in lines)


def _readable(entry: EventDict, colour: bool) -> list[str]:
    level, time = entry.pop("level"), entry.pop("time", None)
    words = [str(entry.pop("event"))]
    traceback = entry.pop("exception", "").splitlines()
    for name, value in entry.items():
        if value is not None:
            text = str(value)
            quoted = text if _BARE.fullmatch(text) else json.dumps(text, ensure_ascii=False)
            words.append(f"{name}={quoted}")
    line = printable(" ".join(words))
    if time:
        label = f"{level:7}"
        if colour and level in _COLOURS:
            label = f"\x1b[{_COLOURS[level]}m{label}\x1b[0m"
        line = f"{time[:23]}Z {label} {line}"
    return [line, *(f"  {printable(line)}" for line in traceback)]
