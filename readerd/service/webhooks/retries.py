"""How long to wait after a failed attempt. No I/O and no clock."""

import random
from collections.abc import Iterator, Mapping
from datetime import UTC
from email.utils import parsedate_to_datetime

FIRST_RETRY = 0.5
MAX_RETRY = 60.0
MAX_RETRY_AFTER = 3600.0


def backoff() -> Iterator[float]:
    """Yields growing delays. They vary, so that many daemons do not retry at the same moment."""
    delay = FIRST_RETRY
    while True:
        yield delay * random.uniform(0.75, 1)
        delay = min(2 * delay, MAX_RETRY)


def retry_after(headers: Mapping[str, str], now: float) -> float:
    """Returns the seconds that a reply asks to wait, or 0. `now` is Unix time."""
    text = headers.get("retry-after", "").strip()
    if text.isascii() and text.isdigit():
        return min(float(text), MAX_RETRY_AFTER)
    # Count from the server's own time, since the two clocks may differ.
    seconds = (_unix_time(text) or 0) - (_unix_time(headers.get("date", "")) or now)
    return min(max(seconds, 0), MAX_RETRY_AFTER)


def _unix_time(http_date: str) -> float | None:
    try:
        time = parsedate_to_datetime(http_date)
        return time.replace(tzinfo=time.tzinfo or UTC).timestamp()
    except (ValueError, OverflowError):
        return None
