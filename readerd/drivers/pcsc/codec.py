"""What a PC/SC reader says about a card: its ATR, its uid and its status words."""

from dataclasses import dataclass, replace
from functools import reduce
from operator import xor

from readerd.cards.identify import iso15693_tag, type_a_tag
from readerd.events import Tag
from readerd.values import to_hex

GET_UID = bytes.fromhex("FF CA 00 00 00")
SUCCESS = 0x9000
MAX_UID_SIZE = 16

_MEMORY_CARD = bytes.fromhex("80 4F 0C A0 00 00 03 06")
_DESFIRE = b"\x80"
_UNLISTED_SAK = 0xFF
_TECHNOLOGIES = {
    **dict.fromkeys((0x01, 0x02, 0x03), "iso14443a"),
    **dict.fromkeys((0x05, 0x06, 0x07), "iso14443b"),
    **dict.fromkeys((0x09, 0x0A, 0x0B, 0x0C), "iso15693"),
    0x11: "felica",
}
_PRODUCTS = {
    0x0001: "mifare_classic_1k",
    0x0002: "mifare_classic_4k",
    0x0026: "mifare_mini",
    **dict.fromkeys((0x0003, 0x003A, 0x003D), "mifare_ultralight"),
    **dict.fromkeys(range(0x0036, 0x003A), "mifare_plus"),
    0x0012: "tag_it",
    0x0014: "icode_sli",
    **dict.fromkeys(range(0x0017, 0x0021), "picopass"),
    **dict.fromkeys((0x0030, 0xF004), "topaz"),
    **dict.fromkeys((0x003B, 0xF011), "felica"),
}


@dataclass(frozen=True, slots=True)
class Atr:
    """What an ATR says about a contactless card."""

    technology: str = "unknown"
    product: str | None = None
    card_name: int | None = None
    """The PC/SC number of a memory card's type. Such a card takes no APDUs."""


def parse_atr(atr: bytes) -> Atr:
    """Parses an ATR. One that is damaged, or not that of a contactless card, says nothing."""
    history = atr[4:-1]
    if len(atr) < 5 or len(history) > 15 or reduce(xor, atr[1:]):
        return Atr()
    if atr[:4] != bytes([0x3B, 0x80 | len(history), 0x80, 0x01]):
        return Atr()
    if history == _DESFIRE:
        return Atr("iso14443a", "mifare_desfire")
    if len(history) != 15 or not history.startswith(_MEMORY_CARD):
        return Atr(product="iso14443_4")
    standard, name = history[8], int.from_bytes(history[9:11])
    product = _PRODUCTS.get(name)
    if history[9] == _UNLISTED_SAK:
        product = type_a_tag(bytes(4), 0, history[10]).product
    # The name is more reliable than the standard: some readers call FeliCa type A.
    if product == "felica":
        return Atr("felica", product, name)
    if product and product.startswith("mifare"):
        return Atr("iso14443a", product, name)
    return Atr(_TECHNOLOGIES.get(standard, "unknown"), product, name)


def split_reply(reply: bytes) -> tuple[bytes, int | None]:
    """Returns a reply's data and its status word, which is None if the reply is too short."""
    return reply[:-2], int.from_bytes(reply[-2:]) if len(reply) >= 2 else None


def identify(atr: bytes, reply: bytes) -> Tag | None:
    """Returns the tag with this ATR and this reply to GET_UID; None if the reply has no uid."""
    uid, status = split_reply(reply)
    if status != SUCCESS or not 4 <= len(uid) <= MAX_UID_SIZE or not any(uid):
        return None
    card = parse_atr(atr)
    tag = Tag(to_hex(uid), card.technology)
    if card.technology == "iso15693" and len(uid) == 8:
        # Readers differ in byte order. If both ends are E0, a known maker decides.
        orders = [iso15693_tag(one) for one in (uid[::-1], uid) if one[0] == 0xE0]
        tag = max(orders, key=lambda one: "maker" in one.details, default=tag)
    elif len(uid) == 4 and (uid[0] == 0x08 or card.technology == "iso14443b"):
        tag = replace(tag, uid_kind="random")
    elif card.product == "iso14443_4" and len(uid) in (7, 10):
        tag = replace(tag, technology="iso14443a")  # type B has four bytes
    return replace(tag, product=card.product, details={**tag.details, "atr": to_hex(atr)})
