"""Value blocks of MIFARE Classic."""

from readerd.cards.classic import value_block, value_of
from readerd.cards.layout import Key
from readerd.core.transactions.cards.guarded_memory import (
    GuardedMemory,
    with_outcome,
)
from readerd.drivers.access import before_writing
from readerd.errors import CardError, GuardError, ReaderdError, UsageError

_VALUES = range(-(2**31), 2**31)


def _check(memory: GuardedMemory, address: int) -> None:
    memory.layout.check_range(address, 1)
    if what := memory.layout.dangers.get(address):
        raise GuardError(f"block {address} is {what}, and cannot be a value block")


async def read_value(memory: GuardedMemory, address: int, key: Key) -> int:
    """Returns the block's value. Raises CardError if it is not a value block."""
    _check(memory, address)
    value = value_of(await memory.read_step(range(address, address + 1), key))
    if value is None:
        raise CardError(f"block {address} is not a value block")
    return value


async def write_value(memory: GuardedMemory, address: int, value: int, key: Key) -> None:
    """Formats the block as a value block. Raises GuardError for a dangerous block."""
    with before_writing():
        _check(memory, address)
    await memory.write(address, value_block(value, address), key, force=False)


async def change_value(memory: GuardedMemory, address: int, change: int, key: Key) -> int:
    """Sends the change once, and reads the block to see whether it worked. Returns the value."""
    with before_writing():
        before = await read_value(memory, address, key)
        if before + change not in _VALUES:
            raise UsageError(f"{before} {change:+} does not fit in a value block")
        memory.checkpoint()
    failure: ReaderdError | None = None
    try:
        await memory.access.change_value(address, change)
    except ReaderdError as error:
        failure = error
    unsure = f"the value was {before}, and may have changed or not"
    try:
        after = await read_value(memory, address, key)
    except ReaderdError as error:
        raise with_outcome(failure or error, "unknown", unsure) from None
    if after == before + change:
        return after
    failure = failure or CardError(f"block {address} reads back as {after}")
    if after == before:
        raise with_outcome(failure, "not_written", f"the value is still {before}")
    raise with_outcome(failure, "unknown", unsure)
