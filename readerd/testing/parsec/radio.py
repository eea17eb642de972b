"""The commands that go to cards."""

from collections.abc import Sequence
from random import Random
from typing import TypeVar

from readerd.drivers.parsec.commands.type_a import cascade
from readerd.testing.cards.base import Refused, Silent
from readerd.testing.cards.blocks import BlockLayer
from readerd.testing.cards.processor import ProcessorCard, TypeBCard
from readerd.testing.cards.type_a import TypeACard
from readerd.testing.parsec.chip import Chip, Failed, require
from readerd.testing.simulator import Simulator

C = TypeVar("C")

_A, _B, _MIFARE = ("iso14443a",), ("iso14443b",), ("mifare",)
# For each command: the modes it works in, the lengths of its data, the result if the card refuses.
_COMMANDS: dict[int, tuple[Sequence[str], Sequence[int], int]] = {
    0x72: (_A + _MIFARE, [1], 1),
    0x61: (_A + _MIFARE, [6], 1),
    0x73: (_A + _MIFARE, [5], 1),
    0x49: (_A + _MIFARE, [1], 1),
    0x4A: (_A, [1], 1),
    0x68: (_A + _MIFARE, [0], 1),
    0x59: (_A, range(2, 255), 6),
    0x69: (_MIFARE, [12], 4),
    0x6A: (_MIFARE, [7], 4),
    0x52: (_MIFARE, [1], 18),
    0x57: (_MIFARE, [7, 19], 15),
    0x4C: (_MIFARE, [7], 14),
    0x71: (_B, [3], 1),
    0x76: (_B, [1], 1),
    0x62: (_B, [8], 1),
    0x67: (_B, [4], 1),
    0x44: (_B, [2], 1),
    0x5A: (_B, range(1, 255), 1),
}
_LEVELS = (0x93, 0x95, 0x97)
_OPERATIONS = {0xC0: "decrement", 0xC1: "increment", 0xC2: "restore"}


class Radio:
    """The reader's field: its mode, and the commands that reach the cards in it."""

    def __init__(self, reader: Simulator, chip: Chip, blocks: BlockLayer, longest: int) -> None:
        self._reader = reader
        self._chip = chip
        self._blocks = blocks
        self._longest = longest
        self._slots: dict[TypeBCard, int] = {}
        self._random = Random(0)
        self.restart()

    def restart(self) -> None:
        """Returns to the state after power-up."""
        # The manual gives no defaults. These make a restart hardest for a host to notice.
        self.mode, self.field = "iso14443a", "off"
        self.timeout = 6.5535
        self._reader.reset_cards()

    def answer(self, command: int, data: bytes) -> bytes:
        """Runs a card command, and returns the reply's data. Raises Failed."""
        require(command in _COMMANDS, 23)
        modes, lengths, refusal = _COMMANDS[command]
        require(self.mode in modes, 40)
        require(len(data) in lengths and len(data) <= self._longest)
        try:
            if modes == _MIFARE:
                return self._mifare(self._active(), command, data) or b""
            return (self._type_b if modes == _B else self._type_a)(command, data)
        except Silent:
            raise Failed(27 if command == 0x59 else 1) from None
        except Refused:
            raise Failed(refusal) from None

    def _cards(self, kind: type[C], state: str | None = None) -> list[C]:
        cards = [] if self.field == "off" else self._reader.cards
        return [
            card
            for card in cards
            if isinstance(card, kind) and state in (None, getattr(card, "state", None))
        ]

    def _active(self) -> TypeACard:
        for card in self._cards(TypeACard, "active"):
            return card
        raise Silent

    def _type_a(self, command: int, data: bytes) -> bytes:
        match command:
            case 0x72:
                return self._request(data[0])[0].atqa.to_bytes(2, "little")
            case 0x61:
                require(data[4] <= 32)
                known, mask = int.from_bytes(data[:4], "little"), (1 << data[4]) - 1
                for part in self._parts(data[5]).values():
                    if not (int.from_bytes(part, "little") ^ known) & mask:
                        return part
                raise Silent
            case 0x73:
                return self._select(data[:4], data[4])
            case 0x49:
                winner, *losers = self._request(data[0])
                for card in losers:
                    card.deselect()
                winner.select()
                return winner.atqa.to_bytes(2, "little") + bytes([winner.sak]) + winner.uid_bytes
            case 0x4A:
                require(data[0] >> 4 <= 8 and data[0] & 15 < 15)
                ats = (card := self._active()).rats()
                if isinstance(card, ProcessorCard):
                    self._blocks.start(card, data[0] >> 4, data[0] & 15)
                return ats
            case 0x68:
                for card in self._cards(TypeACard):
                    card.halt()
                return b""
        require(data[0] <= 1)
        return self._raw_a(data[1:]) if data[0] else self._active().ignore()

    def _request(self, kind: int) -> list[TypeACard]:
        """The cards that answer, the winner of the anticollision first."""
        require(kind in (0x26, 0x52))
        ready = [card for card in self._cards(TypeACard) if card.request(wake=kind == 0x52)]
        if not ready:
            raise Silent
        return sorted(ready, key=lambda card: card.uid_bytes, reverse=True)

    def _parts(self, select: int) -> dict[TypeACard, bytes]:
        require(select in _LEVELS)
        level = _LEVELS.index(select)
        levels = {card: cascade(card.uid_bytes) for card in self._cards(TypeACard, "ready")}
        return {card: parts[level] for card, parts in levels.items() if level < len(parts)}

    def _select(self, part: bytes, select: int) -> bytes:
        chosen = [card for card, own in self._parts(select).items() if own == part]
        for card in self._cards(TypeACard, "ready"):
            if card not in chosen:
                card.deselect()
        if not chosen:
            raise Silent
        if _LEVELS.index(select) + 1 < len(cascade(chosen[0].uid_bytes)):
            return b"\x04"
        chosen[0].select()
        return bytes([chosen[0].sak])

    def _raw_a(self, block: bytes) -> bytes:
        if self._cards(ProcessorCard, "protocol"):
            return self._pass_on(block)
        card = self._active()
        match block[0], len(block):
            case 0x30, 2:
                return card.read(block[1])
            case 0xA2, 6:
                card.write_page(block[1], block[2:])
                return b"\x0a"
        return card.ignore()

    def _mifare(self, card: TypeACard, command: int, data: bytes) -> bytes | None:
        match command:
            case 0x69:
                require(data[0] <= 1)
                card.authenticate(data[11], "AB"[data[0]], data[5:11], data[1:5])
            case 0x6A:
                require(data[4] <= 1 and data[5] < 16)
                key = self._chip.key(data[5], data[4])
                card.authenticate(data[6], "AB"[data[4]], key, data[:4])
            case 0x52:
                return card.read(data[0])
            case 0x57:
                require((data[0], data[2], len(data)) in ((0xA0, 16, 19), (0xA2, 4, 7)))
                (card.write if data[0] == 0xA0 else card.write_page)(data[1], data[3:])
            case _:
                require(data[0] in _OPERATIONS)
                amount = int.from_bytes(data[2:6], "little")
                card.change_value(_OPERATIONS[data[0]], data[1], amount, data[6])
        return None

    def _type_b(self, command: int, data: bytes) -> bytes:
        match command:
            case 0x71:
                require(data[0] == 5 and data[2] & 7 <= 4)
                cards = [card for card in self._cards(TypeBCard) if data[1] in (0, card.atqb[5])]
                ready = [card for card in cards if card.request(wake=bool(data[2] & 8))]
                self._slots = {card: self._random.randint(1, 1 << (data[2] & 7)) for card in ready}
                return self._atqb(1)
            case 0x76:
                require(2 <= data[0] <= 16)
                return self._atqb(data[0])
            case 0x62 | 0x67:
                for card in self._cards(TypeBCard, "ready"):
                    if card.uid_bytes == data[:4]:
                        if command == 0x67:
                            card.halt()
                            return b"\0"
                        card.attrib()
                        self._blocks.start(card, data[5] & 15, data[7] & 15)
                        return bytes([data[7] & 15])
        if command in (0x62, 0x67) or not self._cards(TypeBCard, "protocol"):
            raise Silent
        return self._pass_on(data[:1] if command == 0x44 and not data[0] & 8 else data)

    def _atqb(self, slot: int) -> bytes:
        cards = [card for card in self._cards(TypeBCard, "ready") if self._slots.get(card) == slot]
        require(len(cards) <= 1, 2)
        if not cards:
            raise Silent
        return cards[0].atqb

    def _pass_on(self, block: bytes) -> bytes:
        answer = self._blocks.receive(block)
        if self._blocks.time_taken > self.timeout:
            raise Silent
        require(len(answer) <= self._longest, 19)
        return answer
