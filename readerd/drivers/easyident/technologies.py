"""The five tag types, and the reader's names for them."""

from typing import Literal, get_args

Technology = Literal["em4100", "em4150", "hitag1", "hitag2", "hitags"]
TECHNOLOGIES: tuple[Technology, ...] = get_args(Technology)
HEADERS: dict[int, Technology] = {
    0x8C: "em4100",
    0x8A: "em4150",
    0x8B: "hitag1",
    0x88: "hitag2",
    0x89: "hitags",
}
_BY_NAME: dict[str, Technology] = {
    **dict.fromkeys(("4100", "4200"), "em4100"),
    **dict.fromkeys(("4150", "4050", "4450"), "em4150"),
    **{technology: technology for technology in TECHNOLOGIES},
}
# Each entry applies from that firmware version on.
_BY_FIRMWARE: dict[int, tuple[Technology, ...]] = {
    0x0321: TECHNOLOGIES,
    0x0319: ("em4100", "em4150", "hitag1", "hitags"),
    0x0311: ("hitag1", "hitags"),
    0x0307: ("hitags",),
    0x0000: ("em4100", "em4150"),
}


def name_of(technology: str) -> str:
    """Returns the type's name as a request has it."""
    return technology.removeprefix("em")


def technology_of(name: str) -> Technology | None:
    """Returns the type for a name in a line, or None."""
    return _BY_NAME.get(name.lower().replace("-", "").removeprefix("em"))


def is_damaged(name: str) -> bool:
    """Whether one character differs from a known name. Two errors can cancel in the checksum."""
    return any(
        len(known) == len(name) and sum(map(str.__ne__, known, name.lower())) == 1
        for known in _BY_NAME
    )


def id_digits(technology: str) -> int:
    return 10 if technology == "em4100" else 8


def read_by(firmware: str | None) -> tuple[Technology, ...]:
    """Returns the tag types that this firmware reads, by the manual."""
    try:
        version = int(firmware or "", 16)
    except ValueError:
        return TECHNOLOGIES
    return next((known for first, known in _BY_FIRMWARE.items() if version >= first), TECHNOLOGIES)
