"""The codes of a NAK, and the errors that they become."""

from types import MappingProxyType

from readerd.errors import ReaderdError, ReaderError, UnsupportedError

BAD_CHECK, UNKNOWN_COMMAND, BAD_SEQUENCE, NO_SECURE_CHANNEL, NEEDS_SECURE_CHANNEL = 1, 3, 4, 5, 6

STATUSES = MappingProxyType(
    {
        BAD_CHECK: "the command's CRC is wrong",
        2: "the command's length is wrong",
        UNKNOWN_COMMAND: "the reader does not have this command",
        BAD_SEQUENCE: "the sequence number is not the expected one",
        NO_SECURE_CHANNEL: "the reader does not support this secure channel",
        NEEDS_SECURE_CHANNEL: "the reader demands a secure channel with its key",
        9: "the reader cannot carry out the command",
    }
)


def describe_nak(data: bytes) -> str:
    """Returns the meaning of a NAK with this data."""
    code = data[0] if data else 0
    return f"{STATUSES.get(code, 'the reader refuses')} (NAK {code})"


def nak_error(subject: str, data: bytes) -> ReaderdError:
    """Returns the error for a NAK with this data."""
    code = data[0] if data else None
    kind = UnsupportedError if code == UNKNOWN_COMMAND else ReaderError
    advice = "; check secure_key" if code in (NO_SECURE_CHANNEL, NEEDS_SECURE_CHANNEL) else ""
    return kind(f"{subject}: {describe_nak(data)}{advice}", code=code)
