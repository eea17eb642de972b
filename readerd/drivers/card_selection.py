"""Finding a transaction's card, on a reader that asks for one technology at a time."""

from collections.abc import Awaitable, Callable, Iterable
from typing import TypeVar

from readerd.drivers.access import require_uid
from readerd.errors import CardError, NoCardError, UnsupportedError
from readerd.events import Tag

T = TypeVar("T")


async def find_card(
    uid: str | None, technologies: Iterable[T], find: Callable[[T], Awaitable[list[Tag]]]
) -> Tag:
    """Returns the card `uid`, or the first card if `uid` is None.

    It stops asking as soon as the card is found. Raises NoCardError, WrongCardError, or the
    CardError of a failed search.
    """
    failure: CardError = NoCardError("no card is on the reader")
    other: Tag | None = None
    for technology in technologies:
        try:
            for tag in await find(technology):
                if uid in (None, tag.uid):
                    return tag
                other = tag
        except NoCardError as error:
            if isinstance(failure, NoCardError) and failure.code is None:
                failure.code = error.code
        except CardError as error:
            failure = error
        except UnsupportedError:
            continue  # the reader lacks this technology, so it sees no such card
    if other:
        require_uid(other, uid)
    raise failure
