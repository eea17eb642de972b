"""Runs a dialogue of APDUs on the selected card."""

from readerd.cards.apdu import Dialogue, T
from readerd.drivers.access import CardAccess


async def converse(access: CardAccess, dialogue: Dialogue[T]) -> T:
    """Returns the dialogue's result. Raises its errors, and those of `CardAccess.transceive`."""
    try:
        apdu = next(dialogue)
        while True:
            apdu = dialogue.send(await access.transceive(apdu))
    except StopIteration as done:
        result: T = done.value
        return result
