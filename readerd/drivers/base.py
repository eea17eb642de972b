"""What a reader family implements, and what the hub gives it."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable, Sequence
from contextlib import AbstractContextManager
from time import monotonic
from typing import Any, ClassVar, Generic, Protocol, TypeVar

from readerd.command import Command, R
from readerd.drivers.access import CardAccess
from readerd.drivers.inspection import Decoder, Identity, Inspector, Probe
from readerd.drivers.settings import ReaderSettings, SerialSettings
from readerd.errors import UnsupportedError
from readerd.events import Signal, Tag
from readerd.links.base import Counters, Link
from readerd.links.codec import Codec, F
from readerd.links.stream import Again, StreamLink
from readerd.log import Logger

S = TypeVar("S", bound=ReaderSettings)
SerialS = TypeVar("SerialS", bound=SerialSettings)
L = TypeVar("L", bound=Link)

PROBE_AFTER = 5.0


class Host(Protocol):
    """Takes a driver's sightings and turns them into events."""

    counters: Counters
    log: Logger

    @property
    def tags(self) -> list[Tag]:
        """The tags that count as present."""

    @property
    def delay(self) -> float:
        """How long the link's latest input may have waited, in seconds; 0 if it is live."""

    def delayed(self, seconds: float) -> AbstractContextManager[None]:
        """The sightings in this block may be `seconds` old; `math.inf` if that is unknown.

        Use it for reads that waited in the reader or the driver. The hub detects other delays.
        """

    def paused(self) -> AbstractContextManager[None]:
        """The reader reports no tags during this block, so its time does not count for `hold`."""

    def seen(self, tag: Tag) -> Again | None:
        """The reader repeats this tag while it is there. Return the result from `on_report`."""

    def announced(self, tag: Tag) -> None:
        """The tag came, and the reader will say when it leaves."""

    def left(self, uid: str) -> None:
        """The reader says that the tag left."""

    def glimpsed(self, tag: Tag) -> None:
        """The reader reports this tag once, and will say no more."""

    def polled(self, tags: Iterable[Tag]) -> None:
        """A complete round of polling found these tags. Do not report a failed round."""

    def checked(self, uids: Iterable[str]) -> None:
        """A search found only these tags. Other announced tags depart, and no tag arrives."""

    def tamper(self, is_open: bool) -> None:
        """The state of the reader's tamper switch. Each change becomes an event."""

    def provoke(self, seconds: float) -> None:
        """For `seconds`, the reader may announce a resting tag again, because of a request."""


class Driver(ABC, Generic[S, L]):
    """One reader. The hub never calls two of its coroutines at once.

    It lives as long as the reader's settings, through any number of connections. A ReaderdError
    from `open_link`, `set_up` or `tend` is the reason for `offline`, and the hub tries again.
    """

    settings_class: ClassVar[type[ReaderSettings]]
    commands: ClassVar[Sequence[type[Command[Any]]]] = ()
    probe: ClassVar[Probe | None] = None
    inspector: ClassVar[Inspector | None] = None
    one_tag_at_a_time: ClassVar[bool] = False
    has_tamper_switch: ClassVar[bool] = False
    """Whether it calls `Host.tamper`. Home Assistant then gets a sensor for that."""
    manufacturer: str | None = None
    """Who makes the reader, for its device in Home Assistant."""
    link: L

    def __init__(self, settings: S, host: Host) -> None:
        self.settings = settings
        self.host = host

    @property
    def scan_time(self) -> float:
        """The longest time for which a working reader can miss a resting tag."""
        return self.settings.hold / 2

    @property
    def can_be_asked(self) -> bool:
        """Whether `check_reporting` gets an answer from the reader."""
        return not self.settings.listen_only

    @property
    def is_reporting(self) -> bool:
        """False while the reader answers but cannot say which tag is there."""
        return True

    @classmethod
    def decoder(cls, settings: S | None) -> Decoder | None:
        """Returns a decoder, which redacts keys. With None, the reader cannot be captured."""
        return None

    @abstractmethod
    async def open_link(self) -> L:
        """Called for the first of the readers that share a port."""

    def attach(self, link: L) -> None:
        """Takes the link of a new connection, before `set_up`."""
        self.link = link

    @abstractmethod
    async def set_up(self) -> Identity:
        """Brings the reader into the configured mode, from whatever state it is in.

        With `listen_only` it must not write.
        """

    @abstractmethod
    async def tend(self) -> float:
        """Polls or probes, if that is due, and returns the seconds until the next call.

        After a timeout it is called again at once; three in a row make the reader offline.
        """

    async def check_reporting(self) -> float | None:
        """A tag has fallen silent: makes sure that the reader answers and is in its mode.

        It may return the seconds for which the answers show that the reader has been reporting
        already. Raises ReaderTimeoutError if it does not answer.
        """
        await self.set_up()
        return None

    def danger(self, command: Command[Any]) -> str:
        """Why this call needs `force`, or "". Override it where that depends on the card."""
        return command.danger()

    async def card_danger(self, command: Command[Any]) -> str:
        """Like `danger`, but it may read the card. Called just before `execute`, unless forced."""
        return ""

    async def execute(self, command: Command[R]) -> R:
        """Runs one of `commands`. The hub has checked `force`."""
        raise UnsupportedError(f"this reader has no command {command.NAME!r}")

    async def signal(self, meaning: Signal) -> float | None:
        """Starts the lights and sounds for `meaning`, without waiting for them or hiding a tag.

        Returns the seconds after which the hub is to call `end_signal`, or None if the reader
        returns to idle by itself.
        """
        raise UnsupportedError("this reader has no light or sound that readerd can drive")

    async def end_signal(self) -> None:
        """Returns the lights to idle."""

    async def set_output(self, number: int, on: bool, seconds: float | None) -> None:
        """Switches one of the reader's relays. With `seconds`, the reader turns it off again."""
        raise UnsupportedError("this reader has no relay")

    async def pause(self) -> None:
        """Stops the reader's own reporting, before a card is used."""

    async def select(self, uid: str | None) -> CardAccess:
        """Finds the card. Raises NoCardError, or WrongCardError if it is not `uid`."""
        raise UnsupportedError("this reader has no card access")

    async def resume(self) -> None:
        """Undoes `pause`. It is also called if `pause` failed halfway."""

    def interrupt(self) -> None:
        """The reader is lost or being stopped: a long call that is under way should give up."""

    async def shut_down(self) -> None:
        """Leaves the reader usable by the next program. It gets half a second."""


class StreamDriver(Driver[SerialS, StreamLink[F]]):
    """A reader on a serial port, or behind a TCP converter."""

    factory_baud: ClassVar[int]

    def __init__(self, settings: SerialS, host: Host) -> None:
        super().__init__(settings, host)
        self.baud = settings.baud or self.factory_baud
        """The speed at which the port is opened next."""
        self._other_baud: int = self.baud

    @property
    def probe_interval(self) -> float:
        """The seconds of silence after which `keep_alive` is called."""
        return PROBE_AFTER

    @abstractmethod
    def make_codec(self) -> Codec[F]:
        """Returns the codec for a new link."""

    def on_report(self, frame: F) -> Again | None:
        """Gets each frame that answers no request."""
        return None

    async def open_link(self) -> StreamLink[F]:
        settings = self.settings
        return await StreamLink.open(
            settings.port,
            self.baud,
            self.make_codec(),
            rs485=settings.rs485,
            listen_only=settings.listen_only,
        )

    def attach(self, link: StreamLink[F]) -> None:
        super().attach(link)
        link.on_report = self.on_report
        link.counters = self.host.counters

    async def request(
        self, data: bytes, is_reply: Callable[[F], bool], timeout: float, *, mirrored: bool = False
    ) -> F:
        """Calls `StreamLink.request` with this reader's counters."""
        return await self.link.request(
            data, is_reply, timeout, counters=self.host.counters, mirrored=mirrored
        )

    async def tend(self) -> float:
        """Calls `keep_alive` when the reader has been quiet. A driver that polls overrides this."""
        if self.settings.listen_only:
            return 3600
        remaining = self.link.last_frame_at + self.probe_interval - monotonic()
        if remaining > 0:
            return remaining
        await self.keep_alive()
        return self.probe_interval

    async def check_reporting(self) -> float | None:
        await self.keep_alive()
        return None

    async def keep_alive(self) -> None:
        """Checks that a quiet reader answers, and restores its mode if it has lost it."""
        await self.set_up()

    async def follow_speed(self, baud: int) -> str:
        """Takes the link to the reader's new speed, and returns what to tell the user."""
        if baud != self.baud:
            # Keep the old speed to try later: the reader may return to it after a power cut.
            self.baud, self._other_baud = baud, self.baud
        await self.link.set_baud(baud)
        advice = f"set 'baud: {baud}' for this reader in the configuration"
        if self.link.is_remote:
            advice += ", and the same speed in the converter"
        self.host.log.warning("the reader's speed was changed", advice=advice)
        return advice

    def expect_speed(self, baud: int) -> None:
        """Notes that the reader may turn up at `baud`, if that is not the link's speed."""
        if baud != self.baud:
            self._other_baud = baud

    async def try_other_speed(self) -> None:
        """After a timeout: swaps the link's speed with the one from `expect_speed`, if any."""
        if self._other_baud != self.baud:
            self.baud, self._other_baud = self._other_baud, self.baud
            await self.link.set_baud(self.baud)
