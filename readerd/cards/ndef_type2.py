"""NFC Forum Type 2 tags (Ultralight, NTAG): the capability container and the data area."""

from readerd.cards import ndef_tlv
from readerd.cards.ultralight import FIRST_USER_PAGE, PAGE_SIZE, UltralightLayout
from readerd.errors import CardError, UnsupportedError

CAPABILITIES_PAGE = 3
AREA_START = FIRST_USER_PAGE * PAGE_SIZE
_MAGIC = 0xE1
# By bytes of user memory: the size byte that NXP gives an NTAG215 and an NTAG216.
_FACTORY_SIZES = {504: 0x3E, 888: 0x6D}


def area_size(capabilities: bytes, layout: UltralightLayout) -> int:
    """Returns the data area's size in bytes, by the content of page 3.

    Raises CardError if the card is not formatted, and UnsupportedError for a later major version.
    """
    if capabilities[0] != _MAGIC:
        advice = _formatting_advice(capabilities, layout)
        raise CardError(f"the card is not formatted for NDEF; {advice}")
    if (major := capabilities[1] >> 4) > 1:
        raise UnsupportedError(f"the card uses version {major} of the NDEF mapping, not version 1")
    return min(capabilities[2] * 8, len(layout.user_pages) * PAGE_SIZE)


def is_read_only(capabilities: bytes) -> bool:
    """Returns whether the capability container forbids writing."""
    return capabilities[3] & 0x0F != 0


def usable_offsets(area: bytes, size: int) -> list[int]:
    """Returns the offsets in the data area that no Lock or Memory Control TLV reserves.

    `area` is as much of the area's `size` bytes as has been read.
    """
    offsets, position = list(range(size)), 0
    while True:
        data = bytes(area[offset] for offset in offsets if offset < len(area))
        for block in ndef_tlv.parse(data, position):
            if block.type == ndef_tlv.MESSAGE or block.value.stop > len(data):
                return offsets
            if reserved := _reserved_addresses(block.type, data[block.value]):
                position = block.value.stop
                offsets[position:] = [
                    o for o in offsets[position:] if AREA_START + o not in reserved
                ]
                break  # the following blocks have moved, so parse them again
        else:
            return offsets


def _reserved_addresses(type: int, value: bytes) -> range:
    if type not in (ndef_tlv.LOCK_CONTROL, ndef_tlv.MEMORY_CONTROL) or len(value) != 3:
        return range(0)
    page, offset = divmod(value[0], 16)
    start = page * 2 ** (value[2] & 0x0F) + offset
    size = value[1] or 256  # lock bits, or reserved bytes
    return range(start, start + ((size + 7) // 8 if type == ndef_tlv.LOCK_CONTROL else size))


def _formatting_advice(capabilities: bytes, layout: UltralightLayout) -> str:
    # The bits of page 3 can never be cleared, so advise only a write with a certain result.
    if not layout.is_size_known:
        return "its size is unknown, so format it with its maker's tool"
    user_bytes = len(layout.user_pages) * PAGE_SIZE
    wanted = bytes([_MAGIC, 0x10, _FACTORY_SIZES.get(user_bytes, user_bytes // 8), 0])
    if any(old & ~new for old, new in zip(capabilities, wanted, strict=True)):
        return f"it cannot be, because the one-time page 3 holds {capabilities.hex().upper()}"
    return (
        f"to format it for {wanted[2] * 8} bytes, write 0300FE00 to page 4, and then force "
        f"{wanted.hex().upper()} into page 3, which cannot be undone"
    )
