"""Questions about an event in its JSON form."""

from datetime import datetime


def is_fresh(event):
    return (event["kind"], event.get("reason"), event.get("delay")) == ("arrived", None, None)


def time_of(event):
    return datetime.fromisoformat(event["time"]).timestamp()
