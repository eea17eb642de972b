"""The commands of an OSDP reader."""

from collections.abc import Mapping
from typing import Annotated, Any, ClassVar, Literal, get_args

from pydantic import Field

from readerd.command import Command, KeyBytes
from readerd.drivers.osdp.codec import Request
from readerd.drivers.osdp.secure_channel import DEFAULT_KEY, KEY_SIZE
from readerd.drivers.osdp.statuses import STATUSES
from readerd.errors import GuardError
from readerd.values import Byte, Duration, Record, to_hex

MAX_TIME = 6553.5
"""The longest time, in seconds, that a reader's timers take."""

Colour = Literal["dark", "red", "green", "amber", "blue"]
_Phase = Annotated[Duration, Field(ge=0, le=25.5)]
_Time = Annotated[Duration, Field(gt=0, le=MAX_TIME)]

_ID_SIZE = 12
_COUNTED = {"inputs": 1, "outputs": 2, "leds": 4, "buzzers": 5}


class Info(Record):
    """A reader's identity, and how many of each part it has."""

    vendor: str
    model: int
    version: int
    serial: str
    firmware: str
    inputs: int
    outputs: int
    leds: int
    buzzers: int


def parse_info(identity: bytes, capabilities: bytes = b"") -> Info:
    """Reads the data of the replies to ID and CAP. Raises ValueError."""
    if len(identity) < _ID_SIZE:
        raise ValueError(f"the reader's identity has {len(identity)} bytes, not {_ID_SIZE}")
    counts = dict(zip(capabilities[::3], capabilities[2::3], strict=False))
    return Info(
        vendor=to_hex(identity[:3]),
        model=identity[3],
        version=identity[4],
        serial=to_hex(identity[5:9][::-1]),
        firmware=".".join(map(str, identity[9:12])),
        **{name: counts.get(function, 0) for name, function in _COUNTED.items()},
    )


class GetInfo(Command[Info]):
    """Read the reader's identity, and how many inputs, outputs, LEDs and buzzers it has."""

    STATUSES: ClassVar[Mapping[int, str]] = STATUSES


class Action(Command[None]):
    """A command that the reader only acknowledges."""

    STATUSES: ClassVar[Mapping[int, str]] = STATUSES
    CODE: ClassVar[Request]

    def encode(self) -> bytes:
        """Returns the command's data."""
        raise NotImplementedError


class Led(Action):
    """Set an LED's colour, for a time or until it is set again."""

    CODE = Request.LED

    colour: Colour
    time: _Time | None = None
    """How long to show the colour. Without it, the colour stays until it is set again."""
    blink: _Phase = 0
    """The length of each light and each dark phase, such as 500ms. By default it is steady."""
    number: Byte = 0
    """Which LED."""

    def encode(self) -> bytes:
        colour, phase = get_args(Colour).index(self.colour), _tenths(self.blink)
        pattern = [phase, phase, colour, 0] if phase else [1, 0, colour, colour]
        if self.time is None:
            return bytes([0, self.number, 1, *bytes(6), 1, *pattern])  # also ends a timed colour
        timer = _tenths(self.time).to_bytes(2, "little")
        return bytes([0, self.number, 2, *pattern, *timer, *bytes(5)])


class Buzzer(Action):
    """Sound the buzzer."""

    CODE = Request.BUZ

    count: int = Field(default=1, ge=1, le=255)
    """How many tones."""
    time: Duration = Field(default=0.2, gt=0, le=25.5)
    """The length of each tone and of the pause after it, such as 200ms."""

    def encode(self) -> bytes:
        return bytes([0, 2, _tenths(self.time), _tenths(self.time), self.count])


class Output(Action):
    """Switch one of the reader's relays. This can open a door."""

    CODE = Request.OUT

    state: Literal["on", "off"]
    time: _Time | None = None
    """How long to keep the state. Without it, the state stays until it is set again."""
    number: Byte = 0
    """Which relay."""

    def encode(self) -> bytes:
        lasting, timed = (2, 5) if self.state == "on" else (1, 6)
        timer = _tenths(self.time or 0).to_bytes(2, "little")
        return bytes([self.number, timed if self.time else lasting]) + timer


class InstallKey(Command[str]):
    """Store a new key for the secure channel in the reader. The result says what to do next."""

    STATUSES: ClassVar[Mapping[int, str]] = STATUSES
    DANGER = "the reader then works only with the new key, and a lost key takes a factory reset"
    UNSETTLES = True

    key: Annotated[KeyBytes, Field(min_length=KEY_SIZE, max_length=KEY_SIZE)]

    def danger(self) -> str:
        if self.key == DEFAULT_KEY:
            raise GuardError("install_key: this is the published default key; choose a random one")
        return self.DANGER

    def encode(self) -> bytes:
        """Returns the command's data."""
        return bytes([1, KEY_SIZE]) + self.key


def _tenths(seconds: float) -> int:
    """A time never rounds down to 0, which readers take as "for ever"."""
    return max(1, round(seconds * 10)) if seconds else 0


COMMANDS: tuple[type[Command[Any]], ...] = (GetInfo, Led, Buzzer, Output, InstallKey)
