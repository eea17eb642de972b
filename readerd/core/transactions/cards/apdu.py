"""Runs a dialogue of APDUs on the selected card."""

from collections.abc import Callable

from readerd.cards.apdu import Dialogue, T
from readerd.drivers.access import CardAccess


async def converse(
    access: CardAccess, dialogue: Dialogue[T], checkpoint: Callable[[], None] = lambda: None
) -> T:
    """Returns the dialogue's result. `checkpoint` is called before each APDU.

    Raises the errors of both, and those of `CardAccess.transceive`.
    """
    try:
        apdu = next(dialogue)
        while True:
            checkpoint()
            apdu = dialogue.send(await access.transceive(apdu))
    except StopIteration as done:
        result: T = done.value
        return result
