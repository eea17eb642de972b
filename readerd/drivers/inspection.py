"""What a family offers to `scan`, `doctor`, `capture` and `decode`."""

from abc import ABC, abstractmethod
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, Literal

from readerd.links.base import Direction


@dataclass(frozen=True, slots=True)
class Identity:
    """What a reader says about itself."""

    model: str | None = None
    firmware: str | None = None


@dataclass(frozen=True, slots=True)
class Found:
    """A reader that a probe or an inspector found.

    `settings` are those needed besides `driver`, `port` and `baud`, as JSON values.
    """

    identity: Identity
    settings: Mapping[str, Any] = field(default_factory=dict)


class Probe(ABC):
    """Finds a family's readers on a serial port."""

    factory_speeds: Sequence[int]
    speeds: Sequence[int]
    addresses: Sequence[int] = ()
    """The addresses to try, for a family that shares a bus."""
    usb_ids: Mapping[str, str] = {}
    """USB ids that the kernel does not know, as "0403:1234", each with the module to drive it."""
    only_listens: bool = False
    """Its readers take no requests. `ask` is never called, and scan waits for a tag to be shown."""

    @abstractmethod
    async def ask(self, port: str, baud: int, address: int | None = None) -> Found | None:
        """Opens the port, asks for a reader, and closes it. Returns None in 0.5 s if none answers.

        It sends only requests that change nothing in a reader of any family. It must cope with a
        reader that holds half a request from another family's probe. Raises OfflineError.
        """

    @abstractmethod
    def recognises(self, heard: bytes) -> bool:
        """Returns whether `heard` holds a valid frame that only this family's readers send."""

    def describe(self, heard: bytes) -> Found:
        """Describes a reader that does not answer, from bytes that `recognises` accepted."""
        return Found(Identity(), {} if self.only_listens else {"listen_only": True})


@dataclass(frozen=True, slots=True)
class Finding:
    """One result of a check, with advice if something is wrong."""

    level: Literal["ok", "warning", "fault"]
    text: str
    advice: str = ""
    commands: tuple[str, ...] = ()
    """Shell commands that carry out the advice."""

    @property
    def remedy(self) -> str:
        """The advice and its commands, on one line."""
        return ": ".join(filter(None, [self.advice, " && ".join(self.commands)]))


class Inspector(ABC):
    """Finds and checks the readers of a family that is not on a serial port.

    Its methods run in a thread, and may block for up to 10 s. They change nothing, and take no
    device from another program. `root` is the folder that holds sys, proc and dev: / outside tests.
    """

    @abstractmethod
    def find(self, root: Path) -> Mapping[str, Found]:
        """Returns the readers that are connected, by their `port` setting."""

    @abstractmethod
    def check(self, root: Path, port: str | None) -> Sequence[Finding]:
        """Returns what would keep the reader at `port` from working, each with its fix.

        A daemon may have that reader open. With None, it checks the machine for readers that
        `find` misses, and returns nothing unless there is a sign of one.
        """


@dataclass(frozen=True, slots=True)
class Piece:
    """One frame, or one run of noise, explained. Nothing in it shows a key or password."""

    direction: Direction
    blanked: bytes
    """The bytes, with secrets zeroed and the checksum recomputed."""
    summary: str
    """The command's name, or what else this is."""
    fields: Mapping[str, str] = field(default_factory=dict)
    status: str | None = None
    checksum: str | None = None
    """`ok`, or what is wrong; None where the protocol has none."""
    has_blanks: bool = False
    """Whether any byte was redacted."""


class Decoder(ABC):
    """Splits both directions of a link's traffic into pieces. No I/O; buffers are bounded.

    Every byte comes out in exactly one piece. Bytes that cannot be shown to be free of secrets,
    such as a damaged reply to a read, are redacted completely.
    """

    @abstractmethod
    def feed(self, direction: Direction, data: bytes) -> list[Piece]:
        """Takes more traffic, and returns the pieces that are now complete."""

    @abstractmethod
    def flush(self) -> list[Piece]:
        """Returns all that is still buffered. Called when the traffic has paused or ended."""
