"""The error numbers of a `nak`, and the exception for each."""

from dataclasses import replace

from readerd.drivers.statuses import StatusTable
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
    101: (CardError, "the tag failed, for an undocumented reason"),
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
TABLE = StatusTable(
    statuses=_STATUSES, common=(UNKNOWN_COMMAND,), word="error", notation="d", unknown=CardError
)
# The manual shows two of the EM4150's numbers as answers to settings too.
_REFUSALS = dict.fromkeys((201, 203), (ReaderError, "the reader refused the request"))
TABLE_WITHOUT_CARD = replace(
    TABLE, statuses={UNKNOWN_COMMAND: _STATUSES[UNKNOWN_COMMAND], **_REFUSALS}, unknown=ReaderError
)


def table_for(uses_card: bool) -> StatusTable:
    return TABLE if uses_card else TABLE_WITHOUT_CARD
