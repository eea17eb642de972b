"""The guard for vendor commands that write a page of an Ultralight or NTAG.

It uses the same layouts as `card.write`. It does not measure the whole card, because a read
past the end deselects the card, which would undo the caller's authentication.
"""

from collections.abc import Awaitable, Callable
from contextlib import suppress

from readerd.cards.ultralight import NTAG215, PAGE_SIZE, SIZES, in_between_layout, ultralight_layout
from readerd.errors import CardError, ReaderError
from readerd.values import to_hex


def page_danger(page: int) -> str:
    """Returns why writing `page` needs force on a card of any size, or ""."""
    largest = ultralight_layout(SIZES[-1])
    if page >= largest.units:
        return f"page {page} is past the known user memory, and may hold lock bits or configuration"
    return f"page {page} holds {largest.dangers[page]}" if page in largest.dangers else ""


async def page_danger_on_card(
    page: int,
    read: Callable[[int], Awaitable[bytes]],
    select: Callable[[str], Awaitable[object]],
) -> str:
    """Returns why writing `page` needs force on the selected card, or "".

    `read(page)` returns the 16 bytes from that page on. `select(uid)` selects that card again, or
    raises NoCardError; it is called only before a refusal. Errors from reading page 0 pass through.
    """
    layouts = [*map(ultralight_layout, SIZES), in_between_layout()]
    if page_danger(page) or not any(page in layout.dangers for layout in layouts):
        return page_danger(page)
    start = await read(0)
    with suppress(CardError, ReaderError):  # a reader may refuse the page as a parameter
        # Some cards answer a read past their end with page 0.
        if not (await read(_proof_of_size(page))).startswith(start[:PAGE_SIZE]):
            return ""
    await select(to_hex(start[:3] + start[4:8]))
    return f"page {page} is past this card's user memory, and may hold lock bits or configuration"


def _proof_of_size(page: int) -> int:
    """Returns a page to read as a test: if the card has it, `page` is user memory there."""
    too_small = [size for size in SIZES if page not in ultralight_layout(size).user_pages]
    # Cards of unknown size lie between an NTAG213 and an NTAG215.
    return NTAG215 - 1 if SIZES[len(too_small)] == NTAG215 else too_small[-1]
