"""Warnings about a reader's output, which would flood the log if each were written."""

from readerd.log import Logger

MAX_WARNINGS = 16
MAX_BYTES_SHOWN = 96


class WarnOnce:
    """Logs each distinct warning once, and at most MAX_WARNINGS in all."""

    def __init__(self, log: Logger) -> None:
        self._log = log
        self._keys: set[object] = set()

    def warn(self, key: object, event: str, **fields: str) -> bool:
        """Logs the warning unless `key` was logged before. Returns whether it was logged."""
        is_new = key not in self._keys and len(self._keys) < MAX_WARNINGS
        if is_new:
            self._keys.add(key)
            self._log.warning(event, **fields)
        return is_new

    def unknown_report(self, cause: str, data: bytes) -> None:
        """Logs an unparsed report in hex, once per cause. The caller removes any keys."""
        shown = data[:MAX_BYTES_SHOWN].hex(" ").upper() + " ..." * (len(data) > MAX_BYTES_SHOWN)
        self.warn(cause, "a report from the reader was not understood", cause=cause, bytes=shown)
