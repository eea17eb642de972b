"""Every Parsec command, under the manual's name: `await reader.call(GetInfo())`."""

from typing import Any

from readerd.drivers.parsec.commands import general, mifare, service, type_a, type_b
from readerd.drivers.parsec.commands.base import ParsecCommand
from readerd.drivers.parsec.commands.general import (
    Config,
    Config2,
    GetInfo,
    Info,
    Init,
    LoadFirmware,
    SetTimeout,
    SetWiegandKey,
    WiegandCfg,
)
from readerd.drivers.parsec.commands.mifare import (
    AuthE2,
    AuthKey,
    MfValue,
    ReadMfBlock,
    WriteMfBlock,
)
from readerd.drivers.parsec.commands.service import (
    E2Read,
    E2Write,
    RgLoad,
    RgRead,
    RgWrite,
    SoftReset,
    Test,
)
from readerd.drivers.parsec.commands.type_a import (
    ActivateA,
    CascAnticollisionA,
    CascSelectA,
    ExchangeBlockA,
    HaltA,
    Rats,
    RequestA,
)
from readerd.drivers.parsec.commands.type_b import (
    Attrib,
    Attributes,
    Deselect,
    ExchangeBlockB,
    HaltB,
    RequestB,
    SlotMarker,
)

__all__ = [
    "COMMANDS",
    "ActivateA",
    "Attrib",
    "Attributes",
    "AuthE2",
    "AuthKey",
    "CascAnticollisionA",
    "CascSelectA",
    "Config",
    "Config2",
    "Deselect",
    "E2Read",
    "E2Write",
    "ExchangeBlockA",
    "ExchangeBlockB",
    "GetInfo",
    "HaltA",
    "HaltB",
    "Info",
    "Init",
    "LoadFirmware",
    "MfValue",
    "ParsecCommand",
    "Rats",
    "ReadMfBlock",
    "RequestA",
    "RequestB",
    "RgLoad",
    "RgRead",
    "RgWrite",
    "SetTimeout",
    "SetWiegandKey",
    "SlotMarker",
    "SoftReset",
    "Test",
    "WiegandCfg",
    "WriteMfBlock",
]

# Every class that declares a code, in the manual's order.
COMMANDS: tuple[type[ParsecCommand[Any]], ...] = tuple(
    member
    for module in (service, general, type_a, mifare, type_b)
    for member in vars(module).values()
    if isinstance(member, type) and "CODE" in vars(member)
)
