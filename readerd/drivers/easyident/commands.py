"""Every easyident command: `await reader.call(Led(colour="blue"))`."""

import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Annotated, Any, ClassVar, Literal, get_args

from pydantic import BeforeValidator, Field, ValidationInfo, field_validator

from readerd.cards.low_frequency import FACTORY_PASSWORDS, MOST_REGISTERS, register_danger
from readerd.command import CardBytes, Command, KeyBytes, R
from readerd.drivers.easyident import codec, listings
from readerd.drivers.easyident.listings import StoredSettings
from readerd.drivers.easyident.short_form import MAX_AFFIX
from readerd.drivers.easyident.statuses import TABLE, TABLE_WITHOUT_CARD
from readerd.drivers.easyident.technologies import Technology, name_of, technology_of
from readerd.values import HexBytes, Record, parse_hex, to_hex

Speed = Literal[1200, 2400, 4800, 9600, 19200, 38400, 57600, 115200]
SPEEDS: tuple[int, ...] = get_args(Speed)
MemoryTechnology = Literal["em4150", "hitag1", "hitag2", "hitags"]
Register = Annotated[int, Field(ge=0, le=63)]
Password = Annotated[KeyBytes, Field(min_length=4, max_length=4)]
_NO_PAGE = "The manual lists it without a description."


def _affix(value: object) -> bytes:
    is_off = value is False or (isinstance(value, str) and value.strip().lower() == "off")
    affix = b"" if is_off else parse_hex(value)
    if len(affix) > MAX_AFFIX:
        raise ValueError(f"the reader takes at most {MAX_AFFIX} bytes")
    return affix


def _word(value: object) -> str:
    text = str(value).lower() if isinstance(value, str | int) else ""
    if not re.fullmatch(r"[0-9a-z_]{1,16}", text):
        raise ValueError("expected 1 to 16 letters or digits")
    return text


Affix = Annotated[HexBytes, BeforeValidator(_affix)]
Word = Annotated[str, BeforeValidator(_word)]


@dataclass(frozen=True, slots=True)
class Reply:
    """The values of an `ack` or `nak`."""

    values: Sequence[str] = field(repr=False)
    rows: Sequence[bytes] = field(default=(), repr=False)
    """The lines of text that came before it."""

    def exactly(self, count: int) -> Sequence[str]:
        """Returns the values. Raises ValueError if there are not `count` of them."""
        if len(self.values) != count:
            raise ValueError(f"{len(self.values)} values, expected {count}")
        return self.values


class EasyidentCommand(Command[R]):
    """A command whose fields are sent in the order of their declaration."""

    TIMEOUT: ClassVar[float] = 1.0
    REPLY_SIZE: ClassVar[int] = 40
    """The largest reply in bytes. Its time on the wire is added to the timeout."""
    STATUSES: ClassVar[Mapping[int, str]] = TABLE.meanings()

    def encode(self, number: int) -> bytes:
        """Returns the request line with this request number."""
        return codec.encode(self.NAME, number, self.arguments())

    def arguments(self) -> list[str]:
        return [text for _, value in self for text in _as_text(value)]

    @classmethod
    def decode(cls, reply: Reply) -> Any:
        """Returns the result from the reply. Raises ValueError."""
        return None


def _as_text(value: object) -> list[str]:
    match value:
        case None:
            return []
        case tuple():
            return [text for item in value for text in _as_text(item)] or ["off"]
        case bytes():
            return [value.hex()]
        case int():
            return [str(int(value))]
    return [name_of(str(value))]


def _register(word: str) -> bytes:
    if not re.fullmatch(r"[0-9A-Fa-f]{8}", word):
        raise ValueError("a register is 8 hex digits")
    return bytes.fromhex(word)


class Setting(EasyidentCommand[None]):
    """A stored setting that affects what the reader reports."""

    UNSETTLES = True

    def shown(self) -> tuple[str, str]:
        """Returns the setting's name in `mode`, and its new value."""
        return self.NAME, ",".join(self.arguments())


class _CardCommand(EasyidentCommand[R]):
    USES_CARD = True


class Versions(Record):
    """The reader's hardware and firmware versions."""

    hardware: str
    firmware: str


class Id(EasyidentCommand[Versions]):
    """Get the versions of the hardware and the firmware."""

    @classmethod
    def decode(cls, reply: Reply) -> Versions:
        hardware, firmware = reply.exactly(2)
        return Versions(hardware=hardware, firmware=firmware)


class Signatures(EasyidentCommand[dict[str, str]]):
    """Get the version of each part of the firmware."""

    REPLY_SIZE = 800
    UNSETTLES = True

    def encode(self, number: int) -> bytes:
        return codec.encode(Login.NAME, number, [self.NAME])

    @classmethod
    def decode(cls, reply: Reply) -> dict[str, str]:
        return listings.parse_signatures(reply.rows)


class Mode(EasyidentCommand[StoredSettings]):
    """Get all settings that the reader shows."""

    REPLY_SIZE = 1200
    UNSETTLES = True  # the listing delays tag lines for so long that a resting tag would depart

    @classmethod
    def decode(cls, reply: Reply) -> StoredSettings:
        return listings.parse_mode(reply.rows)


class Get(EasyidentCommand[str]):
    """Get one setting, as the reader shows it."""

    setting: Literal[
        "header", "sel", "poll", "cc", "wordsel", "login", "baudrate", "signal", "dtrigger",
        "dformat", "lrc",
    ]  # fmt: skip

    @classmethod
    def decode(cls, reply: Reply) -> str:
        return ",".join(reply.values).strip()


class Led(EasyidentCommand[None]):
    """Choose the colour of the LED."""

    colour: Literal["red", "green", "blue"]


class _Undescribed(EasyidentCommand[str]):
    NOTE = _NO_PAGE

    values: tuple[Word, ...] = Field(default=(), max_length=8)
    """Its parameters, which are passed on as given."""

    def arguments(self) -> list[str]:
        return list(self.values)

    @classmethod
    def decode(cls, reply: Reply) -> str:
        return Get.decode(reply)


class Beep(_Undescribed):
    """Sound the beeper."""

    TIMEOUT = 2.0


class Signal(_Undescribed):
    """Choose how the beeper signals a tag."""


class Cc(EasyidentCommand[None]):
    """Choose whether the reader verifies the checksum of each request."""

    enabled: bool


class Login(EasyidentCommand[None]):
    """Stop the reader's polling. Outside a transaction, it is started again at once."""

    UNSETTLES = True


class Logout(EasyidentCommand[None]):
    """Start the reader's polling."""


class Reset(EasyidentCommand[None]):
    """Restart the reader, as a power cut does."""

    NOTE = _NO_PAGE
    UNSETTLES = True


class Baudrate(EasyidentCommand[str]):
    """Change the speed and restart the reader. The link follows; the result says what to set."""

    STATUSES = TABLE_WITHOUT_CARD.meanings(203)
    NOTE = "From firmware 0313."
    UNSETTLES = True

    baud: Speed


class Default(EasyidentCommand[str | None]):
    """Restore the factory settings, and then the configured ones. The link follows the speed."""

    NOTE = "From firmware 0108."
    DANGER = "it erases every stored setting, the speed among them"
    UNSETTLES = True


class Autostart(Setting):
    """Report EM tags as decimal digits. The configured format is restored afterwards."""

    STATUSES = TABLE_WITHOUT_CARD.meanings(201)
    NOTE = "From firmware 0328."

    format: Literal["ik2", "ik3", "zk", "is", "off"]


class Dtrigger(Setting):
    """Choose when tags are reported. The configured mode is restored afterwards."""

    NOTE = "From firmware 0307."

    trigger: Literal[0, 1, 2, 3, 4, 5, 6, 7, 17, 18, 19, 20, 21, 22, 23]
    """A sum of 1 (on entry), 2 (while there), 4 (on exit) and 16 (short form). 0 is as 18."""


class Dformat(Setting):
    """Choose the order of an id's bytes. The configured one is restored afterwards."""

    NOTE = "From firmware 0308."

    format: Literal[0, 4]
    """4 reverses them."""


class Header(Setting):
    """Switch the short form's header byte. A configured `header` is restored afterwards."""

    enabled: bool


class Lrc(Setting):
    """Switch the short form's check digit. A configured `check_digit` is restored afterwards."""

    NOTE = "From firmware 0318."

    enabled: bool


class _AffixSetting(Setting):
    NOTE = "From firmware 0322."

    data: Affix
    """Up to 8 bytes in hex, or `off`."""

    def arguments(self) -> list[str]:
        return [f"{byte:x}" for byte in self.data] or ["off"]


class Prefix(_AffixSetting):
    """Set what precedes a short line. A configured `prefix` is restored afterwards."""


class Postfix(_AffixSetting):
    """Set what ends a short line. A configured `postfix` is restored afterwards."""


class Poll(Setting):
    """Choose the types of tag to report. The configured ones are restored afterwards."""

    technologies: tuple[Technology, ...] = Field(min_length=1, max_length=5)


class Pollm(Setting):
    """Choose the registers in a long line. The configured ones are restored afterwards."""

    NOTE = "From firmware 0314 for Hitag-S, 0315 for Hitag-1, and 0318 for EM4150."

    technology: MemoryTechnology
    registers: tuple[Register, ...] = Field(default=(), max_length=64)
    """With none, it is switched off."""

    @field_validator("registers")
    @classmethod
    def _check_end(cls, registers: tuple[int, ...], info: ValidationInfo) -> tuple[int, ...]:
        check_registers(info.data.get("technology", "hitags"), registers)
        return registers

    def shown(self) -> tuple[str, str]:
        return listings.pollm_name(self.technology), ",".join(self.arguments()[1:])


def check_registers(technology: str, registers: Sequence[int]) -> None:
    if max(registers, default=0) >= MOST_REGISTERS[technology]:
        raise ValueError(f"{technology} has registers 0 to {MOST_REGISTERS[technology] - 1}")


class Wordsel(Setting):
    """Report a register in place of the id. The configured one is restored afterwards."""

    NOTE = "From firmware 010C."

    word: Annotated[int, Field(ge=3, le=31)] | Literal["off"]
    """The register."""


class Rf(Setting):
    """Switch the field. Outside a transaction, it is switched on again at once."""

    enabled: bool


class Sel(EasyidentCommand[None]):
    """Choose the type of tag that card commands go to."""

    technology: Technology


class Opened(Record):
    """The Hitag that `auth` opened."""

    uid: str
    last_register: int


class Auth(_CardCommand[Opened]):
    """Open a Hitag, and get its UID."""

    STATUSES = TABLE.meanings(0, 101, 301, 302, 308, 401, 402, 407)
    NOTE = "The manual shows no parameter. That the reader takes a password is assumed."

    password: Password = Field(default_factory=lambda: FACTORY_PASSWORDS["hitag2"])
    """A Hitag-2's. By default the factory's, which is not sent."""

    def arguments(self) -> list[str]:
        return [] if self.password == FACTORY_PASSWORDS["hitag2"] else super().arguments()

    @classmethod
    def decode(cls, reply: Reply) -> Opened:
        uid, last = reply.exactly(2)
        if not last.isdigit() or int(last) > 63:
            raise ValueError("the last register is not a number up to 63")
        return Opened(uid=to_hex(_register(uid)), last_register=int(last))


class SetCc(_CardCommand[str]):
    """Find a Hitag-1, and get its UID. `select` must follow."""

    STATUSES = TABLE.meanings(401, 402)
    NOTE = "From firmware 0311."

    @classmethod
    def decode(cls, reply: Reply) -> str:
        return to_hex(_register(*reply.exactly(1)))


class Select(_CardCommand[None]):
    """Open a Hitag-1."""

    STATUSES = TABLE.meanings(401, 407)
    NOTE = SetCc.NOTE

    uid: Annotated[HexBytes, Field(min_length=4, max_length=4)] | None = None
    """By default, the one that `set_cc` found."""


class Li(_CardCommand[None]):
    """Open an EM4150 with its password."""

    STATUSES = TABLE.meanings(201, 205, 401)

    password: Password = Field(default_factory=lambda: FACTORY_PASSWORDS["em4150"])
    """By default, the factory's."""


class Re(_CardCommand[None]):
    """Close the tag."""

    STATUSES = TABLE.meanings(101, 201, 206, 301, 401)


class Rd(_CardCommand[HexBytes]):
    """Read a register. One of an EM4150 that may be protected needs `li` first."""

    STATUSES = TABLE.meanings(101, 201, 202, 301, 303, 308, 401, 403)

    address: Register

    @classmethod
    def decode(cls, reply: Reply) -> bytes:
        return _register(*reply.exactly(1))


class Rdi(Rd):
    """Read a register of a Hitag-2, inverted."""

    STATUSES = TABLE.meanings(301, 304, 308, 401)
    NOTE = _NO_PAGE


class Wr(_CardCommand[None]):
    """Write a register. Those that hold configuration, keys or passwords need force."""

    STATUSES = TABLE.meanings(101, 201, 203, 301, 305, 306, 307, 308, 401, 404, 406)

    address: Register
    data: CardBytes = Field(min_length=4, max_length=4)

    def danger(self) -> str:
        return register_danger(None, self.address)


class Wp(_CardCommand[None]):
    """Change the password of the open tag."""

    STATUSES = TABLE.meanings(201, 204, 301, 305, 401, 404)
    DANGER = "without the new password, the tag can no longer be opened"

    password: Password


class Registers(Record):
    """All registers of a tag."""

    registers: list[HexBytes | None] = Field(repr=False)
    """From register 0 on. One that the tag keeps secret, or may be protecting, is null."""


class Du(_CardCommand[Registers]):
    """Read all registers of the open tag. The rows have no checksum, so `read` is safer."""

    TIMEOUT = 5.0
    REPLY_SIZE = 700
    STATUSES = Rd.STATUSES

    @classmethod
    def decode(cls, reply: Reply) -> Registers:
        return Registers(registers=listings.parse_dump(reply.rows))


class MirroredRegisters(Record):
    """All registers of a Hitag-S, as `dup2` sends them."""

    technology: str
    registers: list[HexBytes] = Field(repr=False)
    """From register 0 on, as sent: each seems to have its bytes in the opposite order."""


class Dup2(_CardCommand[MirroredRegisters]):
    """Read all registers of the open Hitag-S, in one line."""

    TIMEOUT = Du.TIMEOUT
    REPLY_SIZE = Du.REPLY_SIZE
    STATUSES = TABLE.meanings(101, 401)
    NOTE = "From firmware 0313."

    @classmethod
    def decode(cls, reply: Reply) -> MirroredRegisters:
        name, *words = reply.values
        technology = technology_of(name)
        if technology is None or not words:
            raise ValueError("expected a type of tag and its registers")
        return MirroredRegisters(technology=technology, registers=list(map(_register, words)))


COMMANDS: tuple[type[EasyidentCommand[Any]], ...] = (
    *(Id, Signatures, Mode, Get, Led, Beep, Signal, Cc, Login, Logout, Reset, Baudrate, Default),
    *(Autostart, Dtrigger, Dformat, Header, Lrc, Prefix, Postfix, Poll, Pollm, Wordsel, Rf),
    *(Sel, Auth, SetCc, Select, Li, Re, Rd, Rdi, Wr, Wp, Du, Dup2),
)
