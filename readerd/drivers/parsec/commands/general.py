"""The general commands: speed, address, mode, identity and the Wiegand output."""

from typing import Annotated, Literal

from pydantic import Field

from readerd.command import KeyBytes
from readerd.drivers.packing import Bytes, Choice, Number
from readerd.drivers.parsec.commands.base import FourBytes, Mode, ParsecCommand
from readerd.drivers.parsec.statuses import NO_STATUSES, TABLE
from readerd.values import Byte, Record, to_hex

Baud = Literal[9600, 14400, 19200, 38400, 57600, 115200]
SPEEDS = {9600: 0, 14400: 1, 19200: 2, 38400: 3, 57600: 4, 115200: 5}
FACTORY_SPEEDS = (115200, 9600)
TICK = 0.0001

_INTERFACES = ("rs232", "rs485", "wiegand", "parsec_v1", "parsec_v2", "usb", "ethernet")
_PROCESSORS = dict(enumerate(f"ATmega{number}" for number in (8535, 8, 16, 32, 64, 128)))
# GetInfo numbers the modes and fields differently from Init.
_MODES = {0: "iso14443a", 1: "iso14443b", 4: "mifare"}
_FIELDS = {0: "off", 1: "low", 2: "high"}


class Config(ParsecCommand[str]):
    """Change the reader's speed. The link follows, and the result says what to configure."""

    CODE = 0x3A
    WIRE = (Choice("interface", {"rs232": 0, "rs485": 1, "usb": 2}), Choice("baud", SPEEDS))
    STATUSES = TABLE.meanings(60)
    NOTE = "Refused while other readers share the bus."

    baud: Baud
    interface: Literal["rs232", "rs485", "usb"] = "rs232"
    """Readers ignore it."""


class Config2(ParsecCommand[str]):
    """Store a new address. The link follows, and the result says what to configure."""

    CODE = 0x7A
    WIRE = (Bytes("serial", 4), Number("address"))
    STATUSES = TABLE.meanings(12, 60)

    address: int = Field(ge=0, le=254)
    serial: FourBytes | None = None
    """The serial number that `get_info` gives. By default, this reader's."""


class Init(ParsecCommand[None]):
    """Choose the type of card and switch the field. It holds until the transaction ends."""

    CODE = 0x3B
    WIRE = (
        Choice("mode", {"unchanged": 0, "iso14443a": 1, "iso14443b": 2, "mifare": 5}),
        Choice("field", {"unchanged": 0, "off": 1, "low": 2, "high": 3}),
    )
    STATUSES = TABLE.meanings(12, 60)
    UNSETTLES = True

    mode: Literal["unchanged", Mode] = "unchanged"
    field: Literal["unchanged", "off", "low", "high"] = "unchanged"


class Info(Record):
    """`product` and `serial` are those of the reader's chip. Firmware before 3.5 has no address."""

    product: str
    serial: str
    firmware: str
    interfaces: list[str]
    processor: str
    mode: str
    field: str
    address: int | None


class GetInfo(ParsecCommand[Info]):
    """Get the reader's identity and state."""

    CODE = 0x3F
    REPLY = (15, 16)

    @classmethod
    def parse(cls, data: bytes) -> Info:
        if not data[9:11].isalnum():
            raise ValueError("the firmware's version is no text")
        return Info(
            product=to_hex(data[:5]),
            serial=to_hex(data[5:9]),
            firmware=f"{data[9]:c}.{data[10]:c}",
            interfaces=[name for bit, name in enumerate(_INTERFACES) if data[11] >> bit & 1],
            processor=_PROCESSORS.get(data[12] & 7, "unknown"),
            mode=_MODES.get(data[13] & 7, "unknown"),
            field=_FIELDS.get(data[14] & 3, "unknown"),
            address=data[15] if len(data) > 15 else None,
        )


class SetTimeout(ParsecCommand[None]):
    """Set how long the reader waits for the card in `exchange_block_a` and `exchange_block_b`."""

    CODE = 0x54
    WIRE = (Number("ticks", 2), Bytes("multiplier_byte"))
    STATUSES = TABLE.meanings(60)

    ticks: int = Field(ge=0, le=0xFFFF)
    """In steps of 100 microseconds."""
    multiplier: Annotated[int, Field(ge=1, le=63)] | None = None
    """From firmware 4.4 on."""

    @property
    def multiplier_byte(self) -> bytes:
        return bytes([self.multiplier]) if self.multiplier else b""

    @property
    def seconds(self) -> float:
        return self.ticks * (self.multiplier or 1) * TICK


class SetWiegandKey(ParsecCommand[None]):
    """Set the key and the block from which the Wiegand output takes a card's number."""

    CODE = 0x2E
    WIRE = (Bytes("key", 6, secret=True), Number("block"))
    STATUSES = TABLE.meanings(60)
    DANGER = "the Wiegand output stops reading the cards that have the old key"

    key: KeyBytes = Field(min_length=6, max_length=6)
    block: Byte


class WiegandCfg(ParsecCommand[None]):
    """Configure the Wiegand output, and the beeper and LEDs that go with it."""

    CODE = 0x2F
    WIRE = (Bytes("cw0", 1), Bytes("cw1", 1))
    STATUSES = TABLE.meanings(60)
    DANGER = "it replaces all Wiegand settings, which cannot be read back first"

    output: Literal["off", "uid", "block", "auto"]
    """Where the number comes from. `auto` takes the UID if the block cannot be read."""
    cards: tuple[Mode, ...] = ("mifare", "iso14443a")
    repeat: bool = False
    """Send the number again and again while the card is there."""
    pulse_us: Literal[50, 100] = 50
    period_ms: Literal[1, 2] = 1
    """The time from pulse to pulse."""
    beep: bool = True
    beep_ms: Literal[10, 20, 50, 100] = 50
    two_colour_led: bool = False
    """Red goes out while green is lit."""
    field_ms: Literal[5, 10, 20, 50] = 5
    """How long the field is on before the reader asks for a card."""

    @property
    def cw0(self) -> bytes:
        cards = (mode in self.cards for mode in ("mifare", "iso14443a", "iso14443b"))
        flags = (self.repeat, *cards, self.pulse_us == 100, self.period_ms == 2)
        output = ("off", "uid", "block", "auto").index(self.output)
        return bytes([output | sum(flag << bit for bit, flag in enumerate(flags, 2))])

    @property
    def cw1(self) -> bytes:
        beep, field = (10, 20, 50, 100).index(self.beep_ms), (5, 10, 20, 50).index(self.field_ms)
        return bytes([field << 6 | beep << 4 | self.two_colour_led << 1 | self.beep])


class LoadFirmware(ParsecCommand[None]):
    """Start the reader's boot loader, for Parsec's own update program."""

    CODE = 0x21
    REPLY = ()
    STATUSES = NO_STATUSES
    DANGER = "the reader stays in its boot loader until it gets new firmware or loses power"
    UNSETTLES = True
