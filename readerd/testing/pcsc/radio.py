"""An ACS reader's firmware: it makes up a card's ATR, and turns commands into radio traffic."""

from functools import reduce
from operator import xor

from readerd.testing.cards.base import Refused, Silent, SimulatedCard
from readerd.testing.cards.processor import TypeBCard
from readerd.testing.cards.type_a import TypeACard
from readerd.testing.cards.ultralight import UltralightCard
from readerd.testing.cards.vicinity import Iso15693Card

_OK, _FAILED, _UNKNOWN = b"\x90\x00", b"\x63\x00", b"\x6a\x81"
_NAMES_BY_SAK = {0x08: 0x0001, 0x18: 0x0002, 0x00: 0x0003, 0x09: 0x0026}
_ULTRALIGHT_C = 0x003A
_MEMORY_CARD = bytes.fromhex("80 4F 0C A0 00 00 03 06")


class Radio:
    """Answers APDUs as the reader does. It has one kind of failure, `63 00`."""

    def __init__(self) -> None:
        self.lights = 0
        """Bit 0 is red, and bit 1 green."""
        self.key_slots = {(0x00, 0x00), (0x00, 0x01)}
        """The pairs of P1 and slot that LOAD KEY accepts."""
        self.keys: dict[int, bytes] = {}

    def activate(self, card: SimulatedCard) -> bytes:
        """Resets and selects the card, and returns its ATR."""
        card.reset()
        history = _MEMORY_CARD + bytes(7)
        if isinstance(card, Iso15693Card):
            history = _MEMORY_CARD + bytes.fromhex("0B 0014 00000000")
        elif isinstance(card, TypeBCard):
            card.request(wake=True)
            card.attrib()
            history = card.atqb[5:] + b"\0"
        elif isinstance(card, TypeACard):
            card.request(wake=True)
            card.select()
            if card.sak & 0x20:
                ats = card.rats()
                history = ats[2 + (ats[1] & 0x70).bit_count() :]
            else:
                name = _NAMES_BY_SAK.get(card.sak, 0xFF00 | card.sak)
                if isinstance(card, UltralightCard) and card.model == "ultralight_c":
                    name = _ULTRALIGHT_C
                history = _MEMORY_CARD + b"\x03" + name.to_bytes(2) + bytes(4)
        body = bytes([0x80 | len(history), 0x80, 0x01]) + history
        return b"\x3b" + body + bytes([reduce(xor, body)])

    def answer(self, card: SimulatedCard | None, apdu: bytes) -> bytes:
        """Returns the reply to an APDU, for the reader or for the card."""
        try:
            match list(apdu):
                case [0xFF, 0x00, 0x40, state, 4, _, _, _, _]:
                    mask = state >> 2 & 3
                    self.lights = self.lights & ~mask | state & mask
                    return bytes([0x90, self.lights])
                case [0xFF, 0x82, memory, slot, 6, *key] if (memory, slot) in self.key_slots:
                    self.keys[slot] = bytes(key)
                    return _OK
                case [0xFF, 0xCA, 0, 0, 0] if card:
                    return card.uid_bytes[:: -1 if isinstance(card, Iso15693Card) else 1] + _OK
                case [0xFF, *command] if isinstance(card, TypeACard):
                    return self._use_memory(card, command)
                case [first, *_] if first != 0xFF and (send := getattr(card, "apdu", None)):
                    return bytes(send(apdu))
        except (Silent, Refused):
            pass
        return _FAILED

    def _use_memory(self, card: TypeACard, command: list[int]) -> bytes:
        match command:
            case [0x86, 0, 0, 5, 1, 0, block, 0x60 | 0x61 as kind, slot] if slot in self.keys:
                card.authenticate(block, "AB"[kind & 1], self.keys[slot], card.uid_bytes[-4:])
            case [0xB0, 0, address, length] if 0 < length <= 16:
                return card.read(address)[:length] + _OK
            case [0xD6, 0, address, 16, *data] if len(data) == 16:
                card.write(address, bytes(data))
            case [0xD6, 0, address, 4, *data] if len(data) == 4:
                card.write_page(address, bytes(data))
            case [0x82 | 0x86 | 0xB0 | 0xD6, *_]:
                return _FAILED
            case _:
                return _UNKNOWN
        return _OK
