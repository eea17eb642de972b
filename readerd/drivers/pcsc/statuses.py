"""pcscd's result codes, and the errors that they stand for."""

from readerd.errors import (
    BusyError,
    CardError,
    NoCardError,
    OfflineError,
    ReaderdError,
    ReaderError,
)

CANCELLED = 0x80100002
UNKNOWN_READER = 0x80100009
TIMEOUT = 0x8010000A
NO_CARD = 0x8010000C
NO_SERVICE = 0x8010001D
NO_READERS = 0x8010002E
CARD_RESET = 0x80100068
CARD_REMOVED = 0x80100069
REFUSED = 0x8010006A

_UNPLUGGED = OfflineError, "the reader was unplugged, or has stopped answering pcscd"
_ERRORS: dict[int, tuple[type[ReaderdError], str]] = {
    UNKNOWN_READER: _UNPLUGGED,
    0x8010000B: (BusyError, "another program has the card for itself"),
    NO_CARD: (NoCardError, "no card is on the reader"),
    0x8010000F: (CardError, "the card and the reader have no protocol in common"),
    0x80100013: (OfflineError, "pcscd has stopped"),
    0x80100016: (CardError, "the exchange with the card failed"),
    0x80100017: _UNPLUGGED,
    NO_SERVICE: (OfflineError, "pcscd is not running; see readerd doctor"),
    0x8010001E: (OfflineError, "pcscd and libpcsclite differ in version; restart pcscd"),
    NO_READERS: _UNPLUGGED,
    0x80100066: (CardError, "the card does not answer"),
    0x80100067: (CardError, "the card has no power"),
    CARD_RESET: (CardError, "another program reset the card"),
    CARD_REMOVED: (NoCardError, "the card left the reader"),
    REFUSED: (OfflineError, "polkit does not let this user use pcscd; see readerd doctor"),
}


def error_for(code: int) -> ReaderdError:
    """Returns the error for a result code other than success."""
    kind, text = _ERRORS.get(code, (ReaderError, f"pcscd reported the error {code:08X}"))
    return kind(text, code=code)
