"""An EM4150 returns zeros for read-protected registers. This keeps them from passing as data."""

from collections.abc import Awaitable, Callable
from functools import partial
from typing import Any

from readerd.cards import low_frequency as lf
from readerd.drivers.easyident import commands as cmd
from readerd.drivers.easyident.exchange import Exchange
from readerd.drivers.easyident.stored_settings import Run
from readerd.errors import (
    AuthenticationError,
    CardError,
    ReaderError,
    UnsupportedError,
)

DOCUMENTED_FOR_RD = range(3, 33)
Dump = list[bytes]


async def dump_twice(dump: Callable[[], Awaitable[cmd.Registers]]) -> Dump:
    """Returns an EM4150's registers if two dumps agree, since their rows have no checksum."""
    first, second = (await dump()).registers, (await dump()).registers
    if first != second or len(first) != lf.MOST_REGISTERS["em4150"] or None in first[1:]:
        raise ReaderError("two dumps of the tag differ, or are incomplete")
    return [data or lf.BLANK for data in first]


async def _read_word(run: Run, address: int) -> bytes:
    try:
        return await run(cmd.Rd(address=address))
    except (CardError, UnsupportedError):
        return (await dump_twice(partial(run, cmd.Du())))[address]


async def mask_protected(
    command: cmd.EasyidentCommand[Any], result: object, exchange: Exchange
) -> object:
    """Returns a vendor command's result with None for registers that may be protected.

    For `rd`, raises AuthenticationError instead.
    """
    if exchange.selected != "em4150":
        return result
    if isinstance(result, cmd.Registers):
        shown = {address: data or lf.BLANK for address, data in enumerate(result.registers)}
        hidden = {0} if exchange.tag_is_open else {a for a in shown if lf.may_be_hidden(a, shown)}
        return cmd.Registers(registers=[None if a in hidden else shown[a] for a in shown])
    if isinstance(command, cmd.Rd) and result == lf.BLANK:
        if command.address == 0:
            raise UnsupportedError("register 0 holds the password, and cannot be read")
        if not exchange.tag_is_open:
            await require_unprotected(command.address, partial(_read_word, exchange.run))
    return result


async def require_unprotected(
    address: int, read: Callable[[int], Awaitable[bytes]], code: int | None = None
) -> None:
    """For zeros read without a login: raises AuthenticationError if they may hide the content."""
    shown = {word: await read(word) for word in (lf.PROTECTION_WORD, lf.CONTROL_WORD)}
    if lf.may_be_hidden(address, shown | {address: lf.BLANK}):
        is_sure = any(shown[lf.PROTECTION_WORD])
        state = "is protected" if is_sure else "reads as zeros and may be protected"
        raise AuthenticationError(f"register {address} {state}; give the password", code=code)
