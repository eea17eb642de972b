"""What a family offers to `scan`, `doctor`, `capture` and `decode`."""

from abc import ABC, abstractmethod
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

from readerd.links.base import Direction


@dataclass(frozen=True, slots=True)
class Identity:
    model: str | None = None
    firmware: str | None = None


@dataclass(frozen=True, slots=True)
class Found:
    """`settings` are those needed beside `driver`, `port` and `baud`, as JSON values."""

    identity: Identity
    settings: Mapping[str, Any] = field(default_factory=dict)


class Probe(ABC):
    """Finds a family's readers on a serial port."""

    factory_speeds: Sequence[int]
    speeds: Sequence[int]
    addresses: Sequence[int] = ()
    """The addresses to walk, for a family that shares a bus."""
    usb_ids: Mapping[str, str] = {}
    """USB ids that the kernel does not know, as "0403:1234", each with the module to drive it."""

    @abstractmethod
    async def ask(self, port: str, baud: int, address: int | None = None) -> Found | None:
        """Opens the port, asks, and closes it; within half a second if nothing answers.

        It sends only what changes nothing in a reader of any family, and copes with a reader
        that holds half a request from another family's probe. Raises OfflineError.
        """

    @abstractmethod
    def recognises(self, heard: bytes) -> bool:
        """Whether these bytes hold a good frame that only a reader of this family sends."""


@dataclass(frozen=True, slots=True)
class Piece:
    """One frame, or one run of noise, explained. Nothing in it shows a key or password."""

    direction: Direction
    blanked: bytes
    """The bytes, with secrets zeroed and the checksum made to fit."""
    summary: str
    """The command's name, or what else this is."""
    fields: Mapping[str, str] = field(default_factory=dict)
    status: str | None = None
    checksum: str | None = None
    """`ok`, or what is wrong; None where the protocol has none."""
    has_blanks: bool = False


class Decoder(ABC):
    """Splits both directions of a link's traffic into pieces. No I/O; buffers are bounded.

    Every byte comes out in exactly one piece. Bytes that cannot be shown to be free of secrets,
    such as a damaged reply to a read, are blanked whole.
    """

    @abstractmethod
    def feed(self, direction: Direction, data: bytes) -> list[Piece]: ...

    @abstractmethod
    def flush(self) -> list[Piece]:
        """The traffic has paused or ended: give up what is buffered."""
