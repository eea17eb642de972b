"""Builds a Tag from a card's answer to selection: its technology, product and kind of uid."""

from readerd.events import Tag
from readerd.values import to_hex

_PRODUCT_BY_SAK = {
    0x00: "mifare_ultralight",
    0x09: "mifare_mini",
    **dict.fromkeys((0x08, 0x88, 0x28), "mifare_classic_1k"),
    **dict.fromkeys((0x18, 0x38), "mifare_classic_4k"),
    **dict.fromkeys((0x10, 0x11), "mifare_plus"),
    0x20: "iso14443_4",
}
_DESFIRE = (0x0344, 0x20)
_MAKERS = {
    0x02: "STMicroelectronics",
    0x04: "NXP",
    0x05: "Infineon",
    0x07: "Texas Instruments",
    0x08: "Fujitsu",
    0x16: "EM Microelectronic",
    0x1D: "Fudan",
}


def type_a_tag(uid: bytes, atqa: int, sak: int) -> Tag:
    """Identifies a type A card. `uid` is in transmission order. Raises ValueError."""
    if len(uid) not in (4, 7, 10):
        raise ValueError(f"a type A UID of {len(uid)} bytes")
    return Tag(
        uid=to_hex(uid),
        technology="iso14443a",
        uid_kind="random" if len(uid) == 4 and uid[0] == 0x08 else "fixed",
        product="mifare_desfire" if (atqa, sak) == _DESFIRE else _PRODUCT_BY_SAK.get(sak),
        details={"atqa": f"{atqa:04X}", "sak": f"{sak:02X}"},
    )


def type_b_tag(atqb: bytes) -> Tag:
    """Identifies a type B card by its ATQB. Raises ValueError."""
    if len(atqb) < 12 or atqb[0] != 0x50:
        raise ValueError("an ATQB is 50 and 11 more bytes")
    return Tag(
        uid=to_hex(atqb[1:5]),
        technology="iso14443b",
        uid_kind="random",
        details={"atqb": to_hex(atqb)},
    )


def iso15693_tag(uid: bytes) -> Tag:
    """Identifies an ISO 15693 card. `uid` has E0 first. Raises ValueError."""
    if len(uid) != 8 or uid[0] != 0xE0:
        raise ValueError("an ISO 15693 UID is E0 and 7 more bytes")
    maker = _MAKERS.get(uid[1])
    return Tag(uid=to_hex(uid), technology="iso15693", details={"maker": maker} if maker else {})
