"""JSON responses."""

from collections.abc import Mapping

from aiohttp.web import Response

from readerd.api.status import HubStatus as BaseStatus
from readerd.service.http.downtime import Downtime
from readerd.values import Record


class HubStatus(BaseStatus):
    """The state of the daemon, when it was down, and what its HTTP server lets a client do."""

    commands: bool
    """Whether `http.command_token` is set."""
    pulse_switches: list[str]
    """The switches that a command can pulse."""
    downtimes: list[Downtime]
    """The latest times between two runs, oldest first."""


class Health(Record):
    """`status` is `ok` whenever the daemon answers."""

    status: str


class Refusal(Record):
    """`error` names the cause."""

    error: str


def as_json(
    record: Record, status: int = 200, headers: Mapping[str, str] | None = None
) -> Response:
    """Returns a response whose body is `record`."""
    body = record.model_dump_json().encode()
    return Response(body=body, status=status, headers=headers, content_type="application/json")


def refusal(status: int, cause: str, headers: Mapping[str, str] | None = None) -> Response:
    """Returns an error response that names its cause."""
    return as_json(Refusal(error=cause), status, headers)
