"""Errors as JSON-RPC error objects, and back."""

from collections.abc import Mapping
from typing import Any

from readerd import errors
from readerd.errors import DaemonError, ReaderdError, UnsupportedError, UsageError

PARSE_ERROR = -32700
INVALID_REQUEST = -32600
METHOD_NOT_FOUND = -32601
INVALID_PARAMS = -32602
INTERNAL_ERROR = -32603
CANCELLED = -32800  # as in the Language Server Protocol

_CATEGORIES: dict[int, type[ReaderdError]] = {
    1: errors.ConfigError,
    2: UsageError,
    3: errors.LinkError,
    4: errors.ReaderError,
    5: errors.CardError,
    6: errors.JournalError,
}
_BY_CODE = _CATEGORIES | {
    PARSE_ERROR: UsageError,
    INVALID_REQUEST: UsageError,
    METHOD_NOT_FOUND: UnsupportedError,
    INVALID_PARAMS: UsageError,
}
_BY_NAME = {
    name: value
    for name, value in vars(errors).items()
    if isinstance(value, type) and issubclass(value, ReaderdError)
}


class ProtocolError(Exception):
    """An error for which JSON-RPC itself defines a code."""

    def __init__(self, code: int, message: str) -> None:
        super().__init__(message)
        self.code = code


def error_object(error: ReaderdError | ProtocolError) -> dict[str, Any]:
    """Converts an exception to a JSON-RPC error object."""
    if isinstance(error, ProtocolError):
        return {"code": error.code, "message": str(error)}
    codes = (code for code, category in _CATEGORIES.items() if isinstance(error, category))
    # A plug-in may raise a subclass of its own.
    public = next(base for base in type(error).__mro__ if base in _BY_NAME.values())
    return {
        "code": next(codes, 0),
        "message": str(error),
        "data": {
            "type": public.__name__,
            "code": error.code,
            "outcome": error.outcome,
            "written": error.written,
        },
    }


def error_from(error: Mapping[str, Any]) -> ReaderdError:
    """Converts an error object to an exception. An unknown type becomes its code's base class."""
    message, data = str(error["message"]), error.get("data") or {}
    known = _BY_NAME.get(data.get("type", "")) or _BY_CODE.get(error["code"])
    if known is None:
        return DaemonError(message, outcome="unknown")
    return known(
        message, code=data.get("code"), outcome=data.get("outcome"), written=data.get("written", 0)
    )
