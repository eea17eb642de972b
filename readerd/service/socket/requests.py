"""Parses a line into requests, by the rules of JSON-RPC 2.0. No I/O."""

import json
import math
from dataclasses import dataclass
from typing import Any, NoReturn

from readerd.rpc.faults import INVALID_REQUEST, PARSE_ERROR, ProtocolError

MAX_NESTING = 32
MAX_BATCH = 100

Id = str | int | float | None


@dataclass(frozen=True, slots=True, repr=False)
class Request:
    """One request. If `error` is set, the request is invalid and that is its reply."""

    id: Id = None
    method: str = ""
    params: dict[str, Any] | list[Any] | None = None
    wants_reply: bool = True
    error: ProtocolError | None = None


def invalid(message: str, id: Id = None, code: int = INVALID_REQUEST) -> Request:
    """Returns a request that is only answered with this error."""
    return Request(id, error=ProtocolError(code, message))


def parse_line(line: bytes) -> Request | list[Request]:
    """Returns a request, or a list for a batch. Errors never quote the line: it may hold a key."""
    too_deep = invalid(f"the request is nested more than {MAX_NESTING} deep")
    try:
        message = json.loads(line.decode(), parse_constant=_refuse_constant)
    except RecursionError:
        return too_deep
    except json.JSONDecodeError as error:
        return invalid(f"invalid JSON: {error.msg} (character {error.pos + 1})", code=PARSE_ERROR)
    except ValueError:
        return invalid("invalid JSON: not UTF-8, or an unsupported number", code=PARSE_ERROR)
    if _is_too_deep(message):
        return too_deep
    if not isinstance(message, list):
        return _request(message)
    if not 1 <= len(message) <= MAX_BATCH:
        return invalid(f"a batch has 1 to {MAX_BATCH} requests")
    return [_request(item) for item in message]


def _request(message: Any) -> Request:
    if not isinstance(message, dict):
        return invalid("a request is a JSON object")
    id = message.get("id")
    if type(id) not in (str, int, float, type(None)) or id in (math.inf, -math.inf):
        return invalid("id: should be a string, a number or null")
    if message.get("jsonrpc") != "2.0":
        return invalid('jsonrpc: should be "2.0"', id)
    if not isinstance(message.get("method"), str):
        return invalid("method: should be a string", id)
    if not isinstance(params := message.get("params", {}), dict | list):
        return invalid("params: should be an object", id)
    return Request(id, message["method"], params, wants_reply="id" in message)


def _is_too_deep(message: Any) -> bool:
    level = [message]
    for _ in range(MAX_NESTING + 1):
        containers = [item for item in level if isinstance(item, dict | list)]
        if not containers:
            return False
        level = [
            item for one in containers for item in (one.values() if isinstance(one, dict) else one)
        ]
    return True


def _refuse_constant(name: str) -> NoReturn:
    raise ValueError(name)
