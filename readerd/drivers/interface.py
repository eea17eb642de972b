"""All that a driver in another package imports. Its simulator builds on `readerd.testing`."""

from readerd.cards.identify import iso15693_tag, type_a_tag, type_b_tag
from readerd.cards.layout import Key, Layout
from readerd.command import Command
from readerd.drivers.access import CardAccess
from readerd.drivers.base import Driver, Host, StreamDriver
from readerd.drivers.decoding import FrameDecoder
from readerd.drivers.inspection import Decoder, Finding, Found, Identity, Inspector, Piece, Probe
from readerd.drivers.secret import Secret
from readerd.drivers.settings import ReaderSettings, SerialSettings
from readerd.errors import (
    AuthenticationError,
    CardError,
    NoCardError,
    OfflineError,
    ReaderError,
    ReaderTimeoutError,
    UnsupportedError,
    UsageError,
    WrongCardError,
)
from readerd.events import Signal, Tag
from readerd.links.base import Direction, Link
from readerd.links.codec import Codec, LengthCodec
from readerd.links.stream import Again, StreamLink
from readerd.values import Duration, HexBytes

__all__ = [
    "Again",
    "AuthenticationError",
    "CardAccess",
    "CardError",
    "Codec",
    "Command",
    "Decoder",
    "Direction",
    "Driver",
    "Duration",
    "Finding",
    "Found",
    "FrameDecoder",
    "HexBytes",
    "Host",
    "Identity",
    "Inspector",
    "Key",
    "Layout",
    "LengthCodec",
    "Link",
    "NoCardError",
    "OfflineError",
    "Piece",
    "Probe",
    "ReaderError",
    "ReaderSettings",
    "ReaderTimeoutError",
    "Secret",
    "SerialSettings",
    "Signal",
    "StreamDriver",
    "StreamLink",
    "Tag",
    "UnsupportedError",
    "UsageError",
    "WrongCardError",
    "iso15693_tag",
    "type_a_tag",
    "type_b_tag",
]
