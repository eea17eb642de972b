"""The states of ISO 14443-3, type A."""

from typing import NoReturn

from readerd.testing.cards.base import Refused, Silent, SimulatedCard


class TypeACard(SimulatedCard):
    """`state` is `idle`, `ready`, `active`, `halt` or `protocol` (ISO 14443-4)."""

    def __init__(self, uid: str, atqa: int, sak: int, memory: bytes = b"") -> None:
        super().__init__(uid, memory)
        if len(self.uid_bytes) not in (4, 7, 10):
            raise ValueError("a type A UID has 4, 7 or 10 bytes")
        self.atqa = atqa | len(self.uid_bytes) // 3 - 1 << 6
        self.sak = sak
        self.state = "idle"
        self._resting_state = "idle"

    def reset(self) -> None:
        self._resting_state = "idle"
        self.deselect()

    def deselect(self) -> None:
        """What an unexpected or failed command does."""
        self.state = self._resting_state

    def request(self, wake: bool) -> bool:
        """REQA, or WUPA if `wake`. A selected card does not answer, and falls back."""
        if self.state == "idle" or (self.state == "halt" and wake):
            self.state = "ready"
            return True
        if self.state in ("ready", "active"):
            self.deselect()
        return False

    def select(self) -> None:
        if self.state != "ready":
            self.ignore()
        self.state = "active"

    def halt(self) -> None:
        if self.state == "active":
            self._resting_state = "halt"
        if self.state != "protocol":
            self.deselect()

    def authenticate(self, block: int, key_type: str, key: bytes, uid: bytes) -> None:
        self.ignore()

    def read(self, address: int) -> bytes:
        self.ignore()

    def write(self, address: int, data: bytes) -> None:
        self.ignore()

    def write_page(self, page: int, data: bytes) -> None:
        self.ignore()

    def change_value(self, operation: str, block: int, amount: int, target: int) -> None:
        """`operation` is `increment`, `decrement` or `restore`."""
        self.ignore()

    def rats(self) -> bytes:
        self.ignore()

    def require_active(self) -> None:
        if self.state != "active":
            self.ignore()

    def ignore(self) -> NoReturn:
        if self.state != "protocol":
            self.deselect()
        raise Silent

    def refuse(self) -> NoReturn:
        self.deselect()
        raise Refused
