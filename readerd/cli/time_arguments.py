"""Parses the times of `--since` and `--until`."""

import re
from contextlib import suppress
from datetime import UTC, datetime, time, timedelta

from readerd.values import parse_duration

_DAYS_BACK = {"today": 0, "yesterday": 1}
_UNIT_WORDS = re.compile(
    r"(?<![a-z])(?=[a-z])(?:(s)ec(?:ond)?|(min)(?:ute)?|(h)(?:ou)?r|(d)ay|(w)eek)s?$"
)


def parse_time(text: str, now: datetime) -> datetime:
    """A time without a zone is local. Raises ValueError."""
    words = text.strip().lower()
    if words == "now":
        return now
    today = now.astimezone().date()
    with suppress(ValueError, OverflowError):
        if words in _DAYS_BACK:
            local = datetime.combine(today - timedelta(days=_DAYS_BACK[words]), time())
        elif re.fullmatch(r"[0-9]{1,2}(:[0-9]{2}){1,2}", words):
            hour, minute, second, *_ = *map(int, words.split(":")), 0
            local = datetime.combine(today, time(hour, minute, second))
        else:
            local = datetime.fromisoformat(words.upper())
        return local.astimezone(UTC)
    with suppress(ValueError, OverflowError):
        duration = words.removesuffix("ago").strip()
        duration = _UNIT_WORDS.sub(lambda unit: unit[unit.lastindex or 0], duration)
        return now - timedelta(seconds=parse_duration(duration))
    raise ValueError(
        f"{text!r} is not a time; use a form such as 2h, yesterday, 14:30, 2026-03-02 "
        "or 2026-03-02T14:30:00+01:00"
    )
