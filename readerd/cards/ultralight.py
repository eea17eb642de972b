"""MIFARE Ultralight and NTAG: which pages hold what."""

from dataclasses import dataclass, replace
from functools import cache

from readerd.cards.layout import Layout

PAGE_SIZE = 4
FIRST_USER_PAGE = 4
ULTRALIGHT_C = 44
NTAG213, NTAG215 = 45, 135

_UID, _LOCKS, _ONE_TIME = "the UID", "lock bits", "one-time bits"
_SETTINGS, _COUNTER, _PASSWORD, _KEY = "configuration", "a counter", "the password", "the key"
_NTAG_END = (_SETTINGS, _SETTINGS, _PASSWORD, _PASSWORD)
# By the number of pages that answer a read: the first page after user memory, and what follows.
_ENDS: dict[int, tuple[int, tuple[str, ...]]] = {
    16: (16, ()),  # Ultralight
    20: (16, _NTAG_END),  # Ultralight EV1, NTAG210
    41: (36, (_LOCKS, *_NTAG_END)),  # Ultralight EV1, NTAG212
    42: (40, (_LOCKS, _COUNTER)),  # NTAG203
    ULTRALIGHT_C: (40, (_LOCKS, _COUNTER, _SETTINGS, _SETTINGS, *[_KEY] * 4)),
    NTAG213: (40, (_LOCKS, *_NTAG_END)),
    NTAG215: (130, (_LOCKS, *_NTAG_END)),
    231: (226, (_LOCKS, *_NTAG_END)),  # NTAG216
}
SIZES = tuple(_ENDS)


@dataclass(frozen=True)
class UltralightLayout(Layout):
    """A layout of pages: a header, user memory, and then locks and configuration."""

    is_size_known: bool = True
    """False if the card's true size may differ from `units`."""

    @property
    def user_pages(self) -> range:
        """The pages that are safe to write."""
        after = (page for page in self.dangers if page >= FIRST_USER_PAGE)
        return range(FIRST_USER_PAGE, min(after, default=self.units))

    def why_not_restore(self, address: int, data: bytes) -> str | None:
        return "a counter, which only counts up" if self.dangers.get(address) == _COUNTER else None

    def restore_rank(self, address: int) -> int:
        # Restore the configuration last and in reverse: its first page enables the password.
        if self.dangers.get(address) == _SETTINGS:
            return 2 + self.units - address
        return 2 if self.dangers.get(address) == _LOCKS else super().restore_rank(address)

    def reads_back(self, address: int, written: bytes, read: bytes) -> bool:
        what = self.dangers.get(address)
        if what == _LOCKS:  # bits can only be set, and part of the page is the maker's
            own = slice(2, 4) if address < FIRST_USER_PAGE else slice(0, 2)
            return all(bits & ~now == 0 for bits, now in zip(written[own], read[own], strict=True))
        return what == _COUNTER or written == read


@cache
def ultralight_layout(readable_pages: int) -> UltralightLayout:
    """Returns the layout of a card whose number of readable pages is one of `SIZES`."""
    user_end, rest = _ENDS[readable_pages]
    end = dict(enumerate(rest, user_end))
    return UltralightLayout(
        unit="page",
        unit_size=PAGE_SIZE,
        units=user_end + len(rest),
        read_step=4,
        dangers={0: _UID, 1: _UID, 2: _LOCKS, 3: _ONE_TIME} | end,
        identity={0: _UID, 1: _UID},
        unreadable={page: what for page, what in end.items() if what in (_PASSWORD, _KEY)},
    )


def in_between_layout() -> UltralightLayout:
    """Returns a cautious layout for an unknown size between an NTAG213 and an NTAG215."""
    larger = ultralight_layout(NTAG215)
    doubtful = range(ultralight_layout(NTAG213).user_pages.stop, larger.units)
    what = "perhaps lock bits or configuration, on a card of unknown size"
    dangers = {**larger.dangers, **dict.fromkeys(doubtful, what)}
    return replace(larger, dangers=dangers, is_size_known=False)


def may_be_secret(page: int) -> bool:
    """Returns whether this page holds a key or password on any known card."""
    return any(page in ultralight_layout(size).unreadable for size in SIZES)


def first_page(uid: bytes) -> bytes:
    """Returns the content of page 0. A read past the readable end wraps around to it."""
    return uid[:3] + bytes([0x88 ^ uid[0] ^ uid[1] ^ uid[2]])
