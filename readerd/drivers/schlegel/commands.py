"""Every Schlegel command: `await reader.call(Led(colour="blue"))`."""

from collections.abc import Mapping, Sequence
from typing import Annotated, Any, ClassVar, Literal, Self

from pydantic import Field, model_validator

from readerd.cards.classic import FACTORY_KEY, block_danger, value_block
from readerd.cards.identify import iso15693_tag, type_b_tag
from readerd.command import CardBytes, Command, KeyBytes, R
from readerd.drivers.packing import Bytes, Choice, Number, Part, pack
from readerd.drivers.page_guard import page_danger
from readerd.drivers.schlegel.codec import MAX_DATA, REPORTING, parse_type_a
from readerd.drivers.schlegel.statuses import TABLE
from readerd.errors import CardError
from readerd.events import Tag
from readerd.values import Byte, HexBytes, Record, to_hex

SPEEDS = {115200: 0, 57600: 1, 38400: 2, 19200: 3, 9600: 4}
_LATER_SHEET = "From Schlegel's data sheet v05."
_IDTRONIC = "Documented by iDTRONIC only; a Schlegel reader may not support it."
_RADIO = (0x01, 0x84, 0xB1, *range(0xE0, 0xE7))
_ADDRESSED = 0x20


class SchlegelCommand(Command[R]):
    """A command with its code, its fields' order on the wire, and its timeout in seconds."""

    CODE: ClassVar[int]
    WIRE: ClassVar[Sequence[Part]] = ()
    TIMEOUT: ClassVar[float] = 0.5
    STATUSES: ClassVar[Mapping[int, str]] = TABLE.meanings()

    def encode(self) -> bytes:
        """Returns the data of the request."""
        return pack(self.WIRE, self)

    @classmethod
    def decode(cls, data: bytes) -> Any:
        """Returns the result from the reply's data. Raises ValueError."""
        _exactly(0, data)
        return None

    def result_from(self, data: bytes) -> Any:
        """Like `decode`, for a reply whose form depends on this request's parameters."""
        return self.decode(data)


class _CardCommand(SchlegelCommand[R]):
    USES_CARD = True
    TIMEOUT = 1.0
    STATUSES = TABLE.meanings(*_RADIO)


def _exactly(size: int, data: bytes) -> bytes:
    if len(data) != size:
        raise ValueError(f"{len(data)} bytes of data, expected {size}")
    return data


class Baud(SchlegelCommand[str]):
    """Change the reader's speed. The link follows, and the result says what to configure."""

    CODE = 0x01
    WIRE = (Choice("baud", SPEEDS),)
    STATUSES = TABLE.meanings(0xF3)

    baud: Literal[9600, 19200, 38400, 57600, 115200]

    @classmethod
    def decode(cls, data: bytes) -> str:
        return Choice("baud", SPEEDS).show(_exactly(1, data))


class Reporting(SchlegelCommand[None]):
    """Set automatic reporting. The configured mode is restored afterwards."""

    CODE = REPORTING
    WIRE = (
        Choice("cards", {"none": 0, "iso14443a": 1, "iso15693": 4, "both": 5, "all": 0xFF}),
        Number("period"),
        Number("antenna"),
        Choice("mode", {"off": 0, "entry": 1, "exit": 2, "both": 3, "cyclic": 4}),
        Number("led_seconds"),
    )
    STATUSES = TABLE.meanings(0xF3)
    UNSETTLES = True

    cards: Literal["none", "iso14443a", "iso15693", "both", "all"] = "all"
    period: Byte = 100
    """Milliseconds between scans; 0 stops them."""
    antenna: Byte = 0
    mode: Literal["off", "entry", "exit", "both", "cyclic"] = "cyclic"
    led_seconds: Byte = 5
    """How long the reader shows blue for a tag; 0 leaves the LEDs to the host."""


class Led(SchlegelCommand[None]):
    """Light the LEDs. With the setting `leds: host`, the reader leaves them as set."""

    CODE = 0x03
    WIRE = (
        Number("time"),
        Number("mask"),
        Choice("colour", {"off": 0, "green": 1, "blue": 4, "turquoise": 5}),
    )

    colour: Literal["off", "green", "blue", "turquoise"]
    time: Byte = 255
    """The lit part of each half second, in steps of 50 ms; 255 is steady."""
    mask: Byte = 7
    """The LEDs that the host drives."""


class Buzzer(SchlegelCommand[None]):
    """Sound the buzzer."""

    CODE = 0x02
    WIRE = (Number("time"), Number("count"))
    NOTE = _IDTRONIC

    time: Byte = 3
    """Each tone's length, in steps of 50 ms."""
    count: Byte = 1


class SerialNumber(SchlegelCommand[HexBytes]):
    """Get the reader's serial number."""

    CODE = 0x05
    NOTE = _IDTRONIC

    @classmethod
    def decode(cls, data: bytes) -> bytes:
        return _exactly(12, data)


class Activate(_CardCommand[Tag]):
    """Find and select a type A card."""

    CODE = 0x22
    WIRE = (Number("reset_ms"), Choice("cards", {"idle": 0x26, "all": 0x52}))
    STATUSES = TABLE.meanings(*_RADIO, 0xB2, 0xB3)

    reset_ms: Byte = 16
    """Switch the field off for this long first, which drops any authentication; 0 skips that."""
    cards: Literal["idle", "all"] = "all"
    """`idle` leaves halted cards out."""

    @classmethod
    def decode(cls, data: bytes) -> Tag:
        return parse_type_a(data)


class Halt(_CardCommand[None]):
    """Halt the selected card."""

    CODE = 0x14
    STATUSES = TABLE.meanings(*_RADIO, 0xB4)
    NOTE = _IDTRONIC


class Authenticate(_CardCommand[None]):
    """Open the sector of a MIFARE Classic block."""

    CODE = 0x16
    WIRE = (
        Choice("key_type", {"A": 0x60, "B": 0x61}),
        Number("block"),
        Bytes("uid", 4),
        Bytes("key", 6, secret=True),
    )
    STATUSES = TABLE.meanings(*_RADIO, 0xB6)

    block: Byte
    uid: HexBytes = Field(min_length=4, max_length=4)
    """The last four bytes of the card's UID."""
    key: KeyBytes = Field(default_factory=lambda: FACTORY_KEY, min_length=6, max_length=6)
    """By default, the factory key."""
    key_type: Literal["A", "B"] = "A"


class Read(_CardCommand[HexBytes]):
    """Read a MIFARE Classic block, or four pages of an Ultralight or NTAG."""

    CODE = 0x17
    WIRE = (Number("block"),)
    STATUSES = TABLE.meanings(*_RADIO, 0xB7)

    block: Byte

    @classmethod
    def decode(cls, data: bytes) -> bytes:
        return _exactly(16, data)


class Write(_CardCommand[None]):
    """Write a MIFARE Classic block. The maker's block and trailers need force."""

    CODE = 0x18
    WIRE = (Number("block"), Bytes("data", 16))
    STATUSES = TABLE.meanings(*_RADIO, 0xB8)

    block: Byte
    data: CardBytes = Field(min_length=16, max_length=16)

    def danger(self) -> str:
        return block_danger(self.block, self.data)


class WritePage(_CardCommand[None]):
    """Write a page of an Ultralight or NTAG. Lock and configuration pages need force."""

    CODE = 0x19
    WIRE = (Number("page"), Bytes("data", 4))
    STATUSES = TABLE.meanings(*_RADIO, 0xB8)
    NOTE = _LATER_SHEET

    page: Byte
    data: CardBytes = Field(min_length=4, max_length=4)

    def danger(self) -> str:
        return page_danger(self.page)


class UltralightAuthenticate(_CardCommand[None]):
    """Authenticate to an Ultralight C."""

    CODE = 0x31
    WIRE = (Bytes("key", 16, secret=True),)
    STATUSES = TABLE.meanings(*_RADIO, 0xB6)
    NOTE = _LATER_SHEET

    key: KeyBytes = Field(min_length=16, max_length=16)


class UltralightChangeKey(_CardCommand[None]):
    """Change the key of an Ultralight C."""

    CODE = 0x32
    WIRE = (Bytes("key", 16, secret=True),)
    STATUSES = TABLE.meanings(*_RADIO, 0xB8)
    NOTE = _LATER_SHEET
    DANGER = "without the new key, the card can no longer be opened"

    key: KeyBytes = Field(min_length=16, max_length=16)


class MakeValue(_CardCommand[None]):
    """Make a block a value block."""

    CODE = 0x1A
    WIRE = (Number("block"), Number("value", 4, signed=True))
    STATUSES = TABLE.meanings(*_RADIO, 0xB8, 0xB9)
    NOTE = _IDTRONIC

    block: Byte
    value: int = Field(ge=-(2**31), le=2**31 - 1)

    def danger(self) -> str:
        return block_danger(self.block, value_block(self.value, self.block))


class ChangeValue(_CardCommand[None]):
    """Add to or subtract from a value block, and store the result in `target`."""

    CODE = 0x1B
    WIRE = (
        Choice("operation", {"decrement": 0xC0, "increment": 0xC1}),
        Number("block"),
        Number("amount", 4),
        Number("target"),
    )
    STATUSES = TABLE.meanings(*_RADIO, 0xB9, 0xBA)
    NOTE = _IDTRONIC

    operation: Literal["decrement", "increment"]
    block: Byte
    amount: int = Field(ge=0, le=2**31 - 1)
    target: Byte

    def danger(self) -> str:
        return block_danger(self.target)


class ReadValue(_CardCommand[int]):
    """Read a value block."""

    CODE = 0x1D
    WIRE = (Number("block"),)
    STATUSES = TABLE.meanings(*_RADIO, 0xB7, 0xB9)
    NOTE = _IDTRONIC

    block: Byte

    @classmethod
    def decode(cls, data: bytes) -> int:
        return int.from_bytes(_exactly(4, data), "little", signed=True)


class Rats(_CardCommand[HexBytes]):
    """Take the selected type A card to ISO 14443-4, and get its ATS."""

    CODE = 0x2A
    STATUSES = TABLE.meanings(*_RADIO, 0xBC)
    NOTE = _IDTRONIC

    @classmethod
    def decode(cls, data: bytes) -> bytes:
        if not data:
            raise ValueError("an empty ATS")
        return data


class Apdu(_CardCommand[HexBytes]):
    """Send an APDU, after `rats` or `activate_b`. The answer ends in the status word."""

    CODE = 0x2C
    WIRE = (Bytes("apdu", secret=True),)
    STATUSES = TABLE.meanings(*_RADIO, 0xBE, *range(0xD1, 0xD7))
    NOTE = _IDTRONIC
    TIMEOUT = 6.0

    apdu: CardBytes = Field(min_length=1, max_length=MAX_DATA)

    @classmethod
    def decode(cls, data: bytes) -> bytes:
        return data


class ActivateB(_CardCommand[Tag]):
    """Find and select a type B card."""

    CODE = 0x41
    WIRE = (Number("afi"),)
    NOTE = _IDTRONIC

    afi: Byte = 0
    """The request's one byte, taken to be the application family; 0 is any."""

    @classmethod
    def decode(cls, data: bytes) -> Tag:
        return type_b_tag(data)


class Inventory(_CardCommand[list[Tag]]):
    """Find the ISO 15693 cards."""

    CODE = 0xA1
    WIRE = (Choice("slots", {16: 0x06, 1: 0x26}), Number("afi"), Number("mask_length"))

    slots: Literal[1, 16] = 16
    """With one slot, only a single card can be found."""
    afi: Byte = 0
    """The application family; 0 is any."""
    mask_length: Literal[0] = 0
    """No UID is sent with the request."""

    @classmethod
    def decode(cls, data: bytes) -> list[Tag]:
        return [iso15693_tag(data[start : start + 8][::-1]) for start in range(0, len(data), 8)]


class _VicinityCommand(_CardCommand[R]):
    NOTE = _IDTRONIC

    flags: Byte = 0x02
    """The request flags of ISO 15693. Writing to a TI Tag-it needs 0x42."""


def after_status(data: bytes, at_least: int) -> bytes:
    """Returns an ISO 15693 reply without its status byte. Raises CardError or ValueError."""
    if data and data[0]:
        raise CardError(f"the ISO 15693 card refused (status {data[0]:02X})", code=data[0])
    if len(data) < 1 + at_least:
        raise ValueError(f"only {len(data)} bytes of data")
    return data[1:]


class _BlockCommand(_VicinityCommand[R]):
    block: Byte
    count: Annotated[int, Field(ge=1, le=255)] = 1
    uid: Annotated[HexBytes, Field(min_length=8, max_length=8)] | None = None
    """Address only this card, E0 first. That the reader can do so is an assumption."""

    def encode(self) -> bytes:
        flags = self.flags | _ADDRESSED if self.uid else self.flags
        return bytes([flags, self.block, self.count]) + (self.uid or b"")[::-1]


class Blocks(Record):
    """The content of ISO 15693 blocks."""

    locked: bool
    """Also false if the reader sends no lock byte."""
    data: CardBytes


class ReadIso15693(_BlockCommand[Blocks]):
    """Read blocks of an ISO 15693 card."""

    CODE = 0xA3
    WIRE = (Number("flags"), Number("block"), Number("count"), Bytes("uid"))

    @classmethod
    def decode(cls, data: bytes, count: int = 1) -> Blocks:
        data = after_status(data, 2)
        # Blocks of 4, 8, 16 or 32 bytes that leave no byte over came without a lock byte.
        if len(data) % (4 * count) == 0:
            return Blocks(locked=False, data=data)
        return Blocks(locked=bool(data[0]), data=data[1:])

    def result_from(self, data: bytes) -> Blocks:
        return self.decode(data, self.count)


class WriteIso15693(_BlockCommand[None]):
    """Write blocks of an ISO 15693 card."""

    CODE = 0xA4
    WIRE = (Number("flags"), Number("block"), Number("count"), Bytes("data"))

    data: CardBytes = Field(min_length=1, max_length=MAX_DATA - 11)

    @model_validator(mode="after")
    def _check_length(self) -> Self:
        if len(self.data) % self.count:
            raise ValueError(f"{len(self.data)} bytes do not divide into {self.count} blocks")
        return self

    def encode(self) -> bytes:
        return super().encode() + self.data

    @classmethod
    def decode(cls, data: bytes) -> None:
        after_status(data, 1)


class SystemInformation(Record):
    """What an ISO 15693 card reports about itself. A field that it omits is null."""

    uid: str
    dsfid: int | None
    afi: int | None
    blocks: int | None
    block_size: int | None
    chip: int | None


class InfoIso15693(_VicinityCommand[SystemInformation]):
    """Get the system information of an ISO 15693 card."""

    CODE = 0xAC
    WIRE = (Number("flags"),)

    @classmethod
    def decode(cls, data: bytes) -> SystemInformation:
        data = after_status(data, 10)
        info_flags, uid = data[1], data[2:10]
        is_present = [bool(info_flags & bit) for bit in (1, 2, 4, 4, 8)]
        rest = iter(_exactly(sum(is_present), data[10:]))
        dsfid, afi, last_block, size, chip = (next(rest) if has else None for has in is_present)
        return SystemInformation(
            uid=to_hex(uid[::-1]),
            dsfid=dsfid,
            afi=afi,
            blocks=None if last_block is None else last_block + 1,
            block_size=None if size is None else (size & 0x1F) + 1,
            chip=chip,
        )


COMMANDS: tuple[type[SchlegelCommand[Any]], ...] = (
    Baud,
    Reporting,
    Led,
    Buzzer,
    SerialNumber,
    Activate,
    Halt,
    Authenticate,
    Read,
    Write,
    WritePage,
    UltralightAuthenticate,
    UltralightChangeKey,
    MakeValue,
    ChangeValue,
    ReadValue,
    Rats,
    Apdu,
    ActivateB,
    Inventory,
    ReadIso15693,
    WriteIso15693,
    InfoIso15693,
)
