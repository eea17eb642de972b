"""Answers in JSON."""

from collections.abc import Mapping

from starlette.responses import Response

from readerd.values import Record


class Health(Record):
    """`status` is `ok` whenever the daemon answers."""

    status: str


class Refusal(Record):
    """`error` names the cause."""

    error: str


def answer(record: Record, status: int = 200, headers: Mapping[str, str] | None = None) -> Response:
    return Response(record.model_dump_json(), status, headers, "application/json")


def refusal(status: int, cause: str, headers: Mapping[str, str] | None = None) -> Response:
    return answer(Refusal(error=cause), status, headers)
