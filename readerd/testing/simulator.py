"""The base classes of all simulated readers."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from typing import Any, ClassVar, Self, TypeVar

from readerd.testing.cards.base import SimulatedCard
from readerd.testing.wire import Wire

C = TypeVar("C", bound=SimulatedCard)


class Simulator(ABC):
    """A simulated reader, which runs inside `async with`."""

    driver: ClassVar[str]
    """The family's name in the configuration."""

    def __init__(self) -> None:
        self.cards: list[SimulatedCard] = []
        """The cards on the reader now."""
        self.powered = True
        self.on_request: Callable[[bytes], object] | None = None
        """Called with each request before the reader acts on it: the moment to pull a card."""

    @property
    @abstractmethod
    def port(self) -> str:
        """The value for the reader setting `port`."""

    @classmethod
    @abstractmethod
    def sample_card(cls, number: int = 0) -> SimulatedCard:
        """Returns a card that this family reads. Each number has a different uid."""

    @abstractmethod
    async def __aenter__(self) -> Self: ...

    @abstractmethod
    async def __aexit__(self, *exc_info: object) -> None: ...

    @abstractmethod
    async def unplug(self) -> None:
        """Removes the port. The reader keeps its power and its cards."""

    @abstractmethod
    async def plug(self) -> None:
        """Brings the port back, under the same name."""

    def settings(self, **more: Any) -> dict[str, Any]:
        """Returns this reader's entry under `readers` in a configuration, with `more` added."""
        return {"driver": self.driver, "port": self.port, **more}

    def place(self, card: C) -> C:
        """Puts the card on the reader, and returns it."""
        if card not in self.cards:
            card.reset()
            self.cards.append(card)
            self.cards_changed()
        return card

    def remove(self, card: SimulatedCard | None = None) -> None:
        """Takes this card away, or all of them."""
        self.cards = [other for other in self.cards if card is not None and other is not card]
        self.cards_changed()

    def power_off(self) -> None:
        """Cuts the power. The port stays, and the reader is silent."""
        self.powered = False
        self.reset_cards()

    def power_on(self) -> None:
        """Restores the power. The reader starts with only its stored settings."""
        self.powered = True

    def split_frames(self) -> None:
        """From now on, delivers each frame in pieces. Raises NotImplementedError by default."""
        raise NotImplementedError(f"{type(self).__name__} cannot split frames")

    def make_noise(self, data: bytes) -> None:
        """Sends these bytes to the program as noise. Raises NotImplementedError by default."""
        raise NotImplementedError(f"{type(self).__name__} cannot make noise")

    def reset_cards(self) -> None:
        """Resets each card, as switching the field off does."""
        for card in self.cards:
            card.reset()

    def cards_changed(self) -> None:  # noqa: B027
        """Called after a card is placed or removed. Override it to report the change at once."""


class StreamSimulator(Simulator):
    """A reader on a `Wire`; by default on a pty of its own."""

    factory_baud: ClassVar[int]

    def __init__(self, wire: Wire | None = None, *, baud: int | None = None) -> None:
        super().__init__()
        self.wire = wire or Wire()
        self.baud = baud or self.factory_baud

    @abstractmethod
    def receive(self, data: bytes) -> None:
        """Called with the program's bytes as they arrive, while the reader has power."""

    def send(self, data: bytes) -> None:
        """Sends one frame or line."""
        if self.powered:
            self.wire._send(self, data)

    def split_frames(self) -> None:
        self.wire.split = 1

    def make_noise(self, data: bytes) -> None:
        self.wire.inject(data)

    @property
    def port(self) -> str:
        return self.wire.port

    def settings(self, **more: Any) -> dict[str, Any]:
        speed = {} if self.baud == self.factory_baud else {"baud": self.baud}
        return super().settings(**speed | more)

    async def __aenter__(self) -> Self:
        await self.wire._attach(self)
        return self

    async def __aexit__(self, *exc_info: object) -> None:
        self.power_off()
        await self.wire._detach(self)

    async def unplug(self) -> None:
        await self.wire.unplug()

    async def plug(self) -> None:
        await self.wire.plug()
