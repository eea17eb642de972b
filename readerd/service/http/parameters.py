"""Parses a request's query string into the arguments of the Python API."""

import re
from typing import Any

from aiohttp.web import Request

from readerd.api.queries import Filter, HistoryQuery
from readerd.errors import UsageError
from readerd.uid import NOTATIONS
from readerd.values import suggestion

MAX_QUERY = 8192

_LISTS = ("readers", "kinds", "uids", "names")
_TIMES = ("start", "end")
_NUMBER = r"-?[0-9]+(\.[0-9]+)?([eE][-+]?[0-9]+)?"


def stream_filter(request: Request) -> Filter:
    """Returns the filter of a request for `/v1/events`. Raises UsageError."""
    values = _values(request)
    if re.fullmatch(_NUMBER, values.get("max_age", "")):
        values["max_age"] = float(values["max_age"])
    wanted = Filter.checked(values)
    # A client that reconnects repeats its first URL, so the header overrides `since`.
    if not (cursor := request.headers.get("last-event-id")):
        return wanted
    try:
        return Filter.checked(values | {"since": cursor})
    except UsageError as error:
        raise UsageError(str(error).replace("since", "Last-Event-ID", 1)) from None


def history_query(request: Request) -> HistoryQuery:
    """Returns the query of a request for `/v1/history`. Raises UsageError."""
    return _history_query(_values(request))


def download_query(request: Request) -> tuple[HistoryQuery, str | None]:
    """Returns the query and the notation of a request for `/v1/history.csv`. Raises UsageError."""
    values = _values(request)
    if "limit" in values:
        raise UsageError("limit: a download has no pages; narrow it with start and end")
    notation = values.pop("notation", None)
    if notation is not None and notation not in NOTATIONS:
        raise UsageError(f"notation: unknown; {suggestion(notation, NOTATIONS)}")
    return _history_query(values), notation


def _history_query(values: dict[str, Any]) -> HistoryQuery:
    for name in values.keys() & _TIMES:
        if re.fullmatch(_NUMBER, values[name]):
            values[name] = float(values[name])
            continue
        # The "+" of an offset arrives as a space unless it was escaped.
        values[name] = re.sub(r"(?<=:..)([:.0-9]*) (?=[0-9:]{2,5}$)", r"\1+", values[name])
    return HistoryQuery.checked(values)


def _values(request: Request) -> dict[str, Any]:
    if len(request.rel_url.raw_query_string) > MAX_QUERY:
        raise UsageError(f"the query is longer than {MAX_QUERY} bytes")
    values: dict[str, Any] = {}
    for name in request.query:
        given = request.query.getall(name)
        if len(given) > 1 and name not in _LISTS:
            raise UsageError(f"{name}: is given twice")
        values[name] = ",".join(given)
        if not values[name].strip(", "):
            raise UsageError(f"{name}: is empty")
        if name == "names":  # a comma is part of a name, as in "Meier, Anna"
            values[name] = given
    return values
