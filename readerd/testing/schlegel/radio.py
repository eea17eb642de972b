"""The simulated reader's card commands."""

from collections.abc import Sequence

from readerd.cards.classic import value_block, value_of
from readerd.testing.cards.base import Refused, Silent
from readerd.testing.cards.processor import ProcessorCard, TypeBCard
from readerd.testing.cards.type_a import TypeACard
from readerd.testing.cards.ultralight import UltralightCard
from readerd.testing.cards.vicinity import Iso15693Card
from readerd.testing.simulator import Simulator

# For each command, the lengths of its data and the status when the card refuses.
_COMMANDS: dict[int, tuple[Sequence[int], int]] = {
    0x14: ([0], 0xB4),
    0x16: ([12], 0xB6),
    0x17: ([1], 0xB7),
    0x18: ([17], 0xB8),
    0x19: ([5], 0xB8),
    0x1A: ([5], 0xB8),
    0x1B: ([7], 0xB9),
    0x1D: ([1], 0xB9),
    0x22: ([2], 0xB3),
    0x2A: ([0], 0xBC),
    0x2C: (range(1, 507), 0xBE),
    0x31: ([16], 0xB6),
    0x32: ([16], 0xB8),
    0x41: ([1], 0xB3),
    0xA1: ([3], 0xE2),
    0xA3: ([3, 11], 0xB7),
    0xA4: (range(4, 507), 0xB8),
    0xAC: ([1], 0xB7),
}


class Failed(Exception):
    """The command ends with an error frame that has this status."""

    def __init__(self, status: int) -> None:
        self.status = status


def type_a_answer(card: TypeACard) -> bytes:
    return card.atqa.to_bytes(2, "little") + bytes([card.sak, len(card.uid_bytes)]) + card.uid_bytes


class Radio:
    """Carries out card commands on the cards that are on the reader."""

    def __init__(self, reader: Simulator, addresses_cards: bool, wrong_key_status: int) -> None:
        self._reader = reader
        self._addresses_cards = addresses_cards
        self._wrong_key_status = wrong_key_status

    def answer(self, command: int, data: bytes) -> bytes:
        """Returns the data of the reply. Raises Failed."""
        if command not in _COMMANDS:
            raise Failed(0xF2)
        lengths, refusal = _COMMANDS[command]
        if len(data) not in lengths:
            raise Failed(0xF4)
        try:
            if command >= 0xA1:
                return self._vicinity(command, data)
            return self._proximity(command, data) or b""
        except Silent:
            raise Failed(0xE0) from None
        except Refused:
            raise Failed(self._wrong_key_status if command == 0x16 else refusal) from None

    def _proximity(self, command: int, data: bytes) -> bytes | None:
        if command == 0x22:
            return self._activate(bool(data[0]), data[1] == 0x52)
        if command == 0x41:
            return self._activate_b()
        for card in self._reader.cards:
            if isinstance(card, ProcessorCard | TypeBCard) and card.state == "protocol":
                if command != 0x2C:
                    raise Silent
                return card.apdu(data)
            if isinstance(card, TypeACard) and card.state == "active":
                return _ask_selected(card, command, data)
        if command == 0x14:  # a card never answers a halt
            return None
        raise Silent

    def _activate(self, reset: bool, wake: bool) -> bytes:
        if reset:
            self._reader.reset_cards()
        type_a = [card for card in self._reader.cards if isinstance(card, TypeACard)]
        ready = [card for card in type_a if card.request(wake)]
        if not ready:
            raise Silent
        for loser in ready[1:]:
            loser.deselect()
        ready[0].select()
        return type_a_answer(ready[0])

    def _activate_b(self) -> bytes:
        self._reader.reset_cards()
        for card in self._reader.cards:
            if isinstance(card, TypeBCard) and card.request(wake=True):
                card.attrib()
                return card.atqb
        raise Silent

    def _vicinity(self, command: int, data: bytes) -> bytes:
        cards = [card for card in self._reader.cards if isinstance(card, Iso15693Card)]
        content = data[3:]
        if command in (0xA3, 0xA4) and data[0] & 0x20:
            if not self._addresses_cards:
                raise Failed(0xF4)
            cards = [card for card in cards if card.uid_bytes[::-1] == content[:8]]
            content = content[8:]
        if not cards:
            raise Silent
        if command == 0xA4:
            for card in cards:
                if card.uid.startswith("E007") and not data[0] & 0x40:
                    raise Refused  # a TI Tag-it needs the option flag
                card.write(data[1], data[2], content)
            return bytes(2)
        if command == 0xA1 and not data[0] & 0x20:
            return b"".join(card.uid_bytes[::-1] for card in cards)
        if len(cards) > 1:
            raise Failed(0xE2)
        card, uid = cards[0], cards[0].uid_bytes[::-1]
        if command == 0xA1:
            return uid
        if command == 0xA3:
            return bytes([0, data[1] in card.locked]) + card.read(data[1], data[2])
        return b"\0\0\x0f" + uid + bytes([0, 0, card.blocks - 1, card.block_size - 1, 0x22])


def _ask_selected(card: TypeACard, command: int, data: bytes) -> bytes | None:
    match command:
        case 0x14:
            card.halt()
        case 0x16:
            card.authenticate(data[1], "B" if data[0] == 0x61 else "A", data[6:], data[2:6])
        case 0x17:
            return card.read(data[0])
        case 0x18:
            card.write(data[0], data[1:])
        case 0x19:
            card.write_page(data[0], data[1:])
        case 0x1A:
            value = int.from_bytes(data[1:], "little", signed=True)
            card.write(data[0], value_block(value, data[0]))
        case 0x1B:
            operation = "increment" if data[0] == 0xC1 else "decrement"
            card.change_value(operation, data[1], int.from_bytes(data[2:6], "little"), data[6])
        case 0x1D:
            if value_of(block := card.read(data[0])) is None:
                raise Refused
            return block[:4]
        case 0x2A:
            return card.rats()
        case 0x31 if isinstance(card, UltralightCard):
            card.authenticate_c(data)
        case 0x32 if isinstance(card, UltralightCard):
            card.change_key(data)
        case _:
            card.ignore()
    return None
