"""Tag events and card access for industrial RFID readers."""

from importlib import import_module
from typing import TYPE_CHECKING

from readerd.api.card import Card
from readerd.api.hub import Hub, Reader, Subscription
from readerd.api.status import HubStatus, ReaderStatus
from readerd.cards.dump import Dump, RestoreReport
from readerd.cards.ndef import NdefRecord
from readerd.errors import (
    AuthenticationError,
    BusyError,
    CardError,
    ConfigError,
    DaemonError,
    GuardError,
    JournalError,
    LinkError,
    NoCardError,
    OfflineError,
    ReaderdError,
    ReaderError,
    ReaderTimeoutError,
    UnsupportedError,
    UsageError,
    WrongCardError,
)
from readerd.events import Event, GapEvent, ReaderEvent, Signal, SwitchEvent, Tag, TagEvent

__all__ = [
    "AuthenticationError",
    "BusyError",
    "Card",
    "CardError",
    "ConfigError",
    "DaemonError",
    "Dump",
    "Event",
    "GapEvent",
    "GuardError",
    "Hub",
    "HubStatus",
    "JournalError",
    "LinkError",
    "NdefRecord",
    "NoCardError",
    "OfflineError",
    "Reader",
    "ReaderError",
    "ReaderEvent",
    "ReaderStatus",
    "ReaderTimeoutError",
    "ReaderdError",
    "RestoreReport",
    "Signal",
    "Subscription",
    "SwitchEvent",
    "Tag",
    "TagEvent",
    "UnsupportedError",
    "UsageError",
    "WrongCardError",
    "connect",
    "start",
]

if TYPE_CHECKING:
    from readerd.client import connect
    from readerd.embedded import start
else:
    # A client should not pay for importing the daemon.
    _ON_FIRST_USE = {"connect": "readerd.client", "start": "readerd.embedded"}

    def __getattr__(name: str) -> object:
        if name not in _ON_FIRST_USE:
            raise AttributeError(f"module 'readerd' has no attribute {name!r}")
        return getattr(import_module(_ON_FIRST_USE[name]), name)
