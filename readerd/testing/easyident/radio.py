"""The simulated reader's card commands."""

import re
from collections.abc import Sequence

from readerd.testing.cards.base import Refused, Silent, SimulatedCard
from readerd.testing.cards.em import Em4100Card, Em4150Card
from readerd.testing.cards.hitag import Hitag1Card, Hitag2Card, HitagSCard
from readerd.testing.cards.registers import RegisterCard

TYPES: dict[str, type[SimulatedCard]] = {
    "4100": Em4100Card,
    "4150": Em4150Card,
    "hitag1": Hitag1Card,
    "hitag2": Hitag2Card,
    "hitags": HitagSCard,
}
# For each type, its commands with the error that each fails with. None stands for all others.
_ERRORS: dict[str, dict[str | None, int]] = {
    "4100": {None: 6},
    "4150": {None: 201, "rd": 202, "du": 202, "wr": 203, "wp": 204, "li": 205, "re": 206},
    "hitag1": {None: 401, "set_cc": 402, "rd": 403, "du": 403, "wr": 404, "select": 407}
    | {"auth": 402, "re": 401},
    "hitag2": {None: 301, "auth": 302, "rd": 303, "du": 303, "rdi": 304, "wr": 305, "wp": 305}
    | {"re": 301},
    "hitags": dict.fromkeys((None, "auth", "rd", "du", "dup2", "wr", "re"), 101),
}
COMMANDS = {command for errors in _ERRORS.values() for command in errors if command}


class Failed(Exception):
    """The command ends with a `nak` that has this error number."""

    def __init__(self, error: int) -> None:
        self.error = error


def type_of(card: SimulatedCard) -> str | None:
    return next((name for name, kind in TYPES.items() if isinstance(card, kind)), None)


class Radio:
    """Carries out card commands on the tag of the selected type."""

    def __init__(self, takes_password: bool) -> None:
        self.rows: list[str] = []
        """The text that precedes the last answer."""
        self._takes_password = takes_password
        self._found = b""

    def answer(
        self, selected: str, cards: Sequence[SimulatedCard], command: str, values: Sequence[str]
    ) -> list[str]:
        """Returns the values of the `ack`. Raises Failed."""
        errors = _ERRORS[selected]
        if command not in errors:
            raise Failed(errors[None])
        card = next((card for card in cards if type_of(card) == selected), None)
        try:
            if not isinstance(card, RegisterCard):
                raise Silent
            return self._answer(card, command, values)
        except (Silent, Refused):
            raise Failed(errors[command]) from None
        except ValueError:
            raise Failed(errors[None]) from None

    def _answer(self, card: RegisterCard, command: str, values: Sequence[str]) -> list[str]:
        match card, command, values:
            case _, "rd", [register]:
                return [card.read(_number(register)).hex()]
            case _, "rdi", [register]:
                return [bytes(byte ^ 0xFF for byte in card.read(_number(register))).hex()]
            case _, "wr", [register, data]:
                card.write(_number(register), _word(data))
            case _, "re", []:
                card.reset()
            case _, "du", []:
                self.rows = _dump(card)
            case _, "dup2", []:
                return ["hitags", *(card.read(at)[::-1].hex() for at in range(card.registers))]
            case Em4150Card() as tag, "li", [password]:
                tag.log_in(_word(password))
            case Em4150Card() as tag, "wp", [password]:
                tag.change_password(_word(password))
            case Hitag2Card(), "wp", [password]:
                card.write(1, _word(password))
            case Hitag1Card(), "set_cc", []:
                card.reset()
                self._found = card.uid_bytes
                return [card.uid.lower()]
            case Hitag1Card() as tag, "select", [] | [_]:
                tag.select(_word(values[0]) if values else self._found)
            case _, "auth", _:
                self._authenticate(card, values)
                return [card.uid.lower(), str(card.registers - 1)]
            case _:
                raise ValueError
        return ["0"]

    def _authenticate(self, card: RegisterCard, values: Sequence[str]) -> None:
        if isinstance(card, HitagSCard):
            card.authenticate()
        elif isinstance(card, Hitag1Card):
            card.select(card.uid_bytes)
        elif isinstance(card, Hitag2Card):
            card.authenticate(_word(values[0]) if values and self._takes_password else b"MIKR")


def _number(text: str) -> int:
    if not text.isdigit():
        raise ValueError
    return int(text)


def _word(text: str) -> bytes:
    if not re.fullmatch(r"[0-9a-f]{8}", text):
        raise ValueError
    return bytes.fromhex(text)


def _dump(card: RegisterCard) -> list[str]:
    words = []
    for register in range(card.registers):
        try:
            words.append(card.read(register).hex())
        except Refused:
            words.append("-secret-")
    width = 4 if isinstance(card, Em4150Card) else 8
    rows = [f"{at:02}:{' '.join(words[at : at + width])}" for at in range(0, len(words), width)]
    return ["Dump of the 4150 Tag", *rows, ""] if isinstance(card, Em4150Card) else rows
