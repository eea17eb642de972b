"""The error number of a `nak`."""

from readerd.errors import (
    AuthenticationError,
    CardError,
    NoCardError,
    ReaderdError,
    ReaderError,
    UnsupportedError,
)

UNKNOWN_COMMAND = 6

_STATUSES: dict[int, tuple[type[ReaderdError], str]] = {
    0: (CardError, "Hitag-2: refused, with no error named"),
    UNKNOWN_COMMAND: (UnsupportedError, "the reader does not know this command"),
    101: (CardError, "the tag failed, for a cause that the manual does not name"),
    201: (CardError, "EM4150: an undefined error"),
    202: (CardError, "EM4150: reading failed"),
    203: (CardError, "EM4150: writing failed"),
    204: (CardError, "EM4150: writing the password failed"),
    205: (AuthenticationError, "EM4150: the login failed"),
    206: (CardError, "EM4150: the reset failed"),
    301: (CardError, "Hitag-2: an undefined error"),
    302: (AuthenticationError, "Hitag-2: authentication failed"),
    303: (CardError, "Hitag-2: reading failed"),
    304: (CardError, "Hitag-2: reading inverted failed"),
    305: (CardError, "Hitag-2: writing failed"),
    306: (CardError, "Hitag-2: reading back after the write failed"),
    307: (CardError, "Hitag-2: the register reads back other than it was written"),
    308: (CardError, "Hitag-2: a complex error"),
    401: (UnsupportedError, "Hitag-1: the tag has no such command"),
    402: (NoCardError, "Hitag-1: no tag answers"),
    403: (CardError, "Hitag-1: reading failed"),
    404: (CardError, "Hitag-1: writing failed"),
    406: (CardError, "Hitag-1: reading back after the write failed"),
    407: (CardError, "Hitag-1: selecting the tag failed"),
}
# The manual shows two of the EM4150's numbers as answers to settings too.
_REFUSED = "the reader refused the request"


def meaning(status: int, uses_card: bool = True) -> str:
    if not uses_card and status != UNKNOWN_COMMAND:
        return _REFUSED
    return _STATUSES[status][1] if status in _STATUSES else "an unknown error"


def meanings(*statuses: int, uses_card: bool = True) -> dict[int, str]:
    """For a command's declaration: these, and the one that any command can get."""
    return {status: meaning(status, uses_card) for status in sorted({*statuses, UNKNOWN_COMMAND})}


def error_for(status: int, command: str, uses_card: bool) -> ReaderdError:
    kind = _STATUSES[status][0] if status in _STATUSES else CardError
    if not uses_card and status != UNKNOWN_COMMAND:
        kind = ReaderError
    return kind(f"{command}: {meaning(status, uses_card)} (error {status})", code=status)
