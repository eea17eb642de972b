"""The service commands: reset, echo, and the registers and EEPROM of the reader's chip."""

from typing import Annotated, Self

from pydantic import Field, model_validator

from readerd.command import CardBytes
from readerd.drivers.packing import Bytes, Number
from readerd.drivers.parsec.codec import MAX_DATA
from readerd.drivers.parsec.commands.base import ParsecCommand
from readerd.drivers.parsec.statuses import NO_STATUSES, TABLE
from readerd.values import Byte, HexBytes

FIRST_KEY_BYTE = 0x80
_EEPROM_SIZE = 0x200
_WRONG_REGISTERS = "wrong register values stop the reader from working until it is reset"
_Register = Annotated[int, Field(ge=0, le=0x3F)]


class SoftReset(ParsecCommand[None]):
    """Restart the reader. It is set up again afterwards."""

    CODE = 0x1D
    REPLY = ()
    STATUSES = NO_STATUSES
    UNSETTLES = True


class Test(ParsecCommand[HexBytes]):
    """Have the reader send data back, to check the line."""

    CODE = 0x22
    WIRE = (Bytes("data"),)
    REPLY = range(1, MAX_DATA + 1)

    data: HexBytes = Field(min_length=1, max_length=MAX_DATA)


class RgRead(ParsecCommand[int]):
    """Read a register of the reader's chip."""

    CODE = 0x23
    WIRE = (Number("address"),)
    REPLY = (1,)
    STATUSES = TABLE.meanings(12, 60)

    address: _Register

    @classmethod
    def parse(cls, data: bytes) -> int:
        return data[0]


class RgWrite(ParsecCommand[None]):
    """Write a register of the reader's chip."""

    CODE = 0x24
    WIRE = (Number("address"), Number("value"))
    STATUSES = TABLE.meanings(12, 60)
    DANGER = _WRONG_REGISTERS
    UNSETTLES = True

    address: _Register
    value: Byte


class E2Read(ParsecCommand[HexBytes]):
    """Read the EEPROM of the reader's chip. The keys, from 0x80 on, cannot be read."""

    CODE = 0x25
    WIRE = (Number("address", 2), Number("count"))
    REPLY = range(1, 17)
    STATUSES = TABLE.meanings(12, 22, 41, 60)

    address: int = Field(ge=0, lt=FIRST_KEY_BYTE)
    count: int = Field(default=1, ge=1, le=16)

    @model_validator(mode="after")
    def _check_end(self) -> Self:
        if self.address + self.count > FIRST_KEY_BYTE:
            raise ValueError("count: this runs into the keys at 0x80, which cannot be read")
        return self


class E2Write(ParsecCommand[None]):
    """Write the EEPROM of the reader's chip: settings from 0x10 on, keys from 0x80 on."""

    CODE = 0x26
    WIRE = (Number("address", 2), Bytes("data"))
    STATUSES = TABLE.meanings(12, 42, 60)
    DANGER = "it overwrites the reader's start-up settings or stored keys for good"

    address: int = Field(ge=0x10, lt=_EEPROM_SIZE)
    data: CardBytes = Field(min_length=1, max_length=16)

    @model_validator(mode="after")
    def _check_end(self) -> Self:
        if self.address + len(self.data) > _EEPROM_SIZE:
            raise ValueError("data: this runs past the EEPROM's last address, 0x1FF")
        return self


class RgLoad(ParsecCommand[None]):
    """Load the registers 0x10 to 0x2F from 32 bytes of the EEPROM."""

    CODE = 0x27
    WIRE = (Number("address", 2),)
    STATUSES = TABLE.meanings(12, 25, 60)
    DANGER = _WRONG_REGISTERS
    UNSETTLES = True

    address: int = Field(ge=0x10, le=0x5F)
