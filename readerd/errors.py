"""Every error that readerd raises. The class says where the cause lies."""

from typing import Literal

Outcome = Literal["not_written", "partial", "unknown"]


class ReaderdError(Exception):
    """The base of all errors.

    `code` is the vendor's own status code, if there is one. After a failed write, `outcome` says
    whether the card was changed, and `written` counts the units known to be written.
    """

    def __init__(
        self,
        message: str,
        *,
        code: int | None = None,
        outcome: Outcome | None = None,
        written: int = 0,
    ) -> None:
        super().__init__(message)
        self.code = code
        self.outcome = outcome
        self.written = written


class ConfigError(ReaderdError):
    """The configuration is invalid. The message has one line for each error."""


class UsageError(ReaderdError):
    """The caller asked for something that cannot be done."""


class GuardError(UsageError):
    """Refused, because it could ruin a card or take a reader out of service."""


class UnsupportedError(UsageError):
    """This reader or this card cannot do that."""


class LinkError(ReaderdError):
    """Communication with the reader failed."""


class OfflineError(LinkError):
    """The reader is not connected, or was lost during the call."""


class ReaderTimeoutError(LinkError):
    """The reader did not answer in time."""


class BusyError(LinkError):
    """Other callers kept the reader for too long. Nothing was sent."""


class DaemonError(LinkError):
    """The daemon cannot be reached. `outcome` is "unknown" if a request was in progress."""


class ReaderError(ReaderdError):
    """The reader refused a command, or sent an invalid reply."""


class CardError(ReaderdError):
    """The card refused or failed."""


class NoCardError(CardError):
    """No card is on the reader, or it left."""


class WrongCardError(NoCardError):
    """The card on the reader is not the expected one."""


class AuthenticationError(CardError):
    """The card did not accept the key or password."""


class JournalError(ReaderdError):
    """The journal cannot be opened or read."""
