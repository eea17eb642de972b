"""The states of ISO 14443-3, type A."""

from typing import NoReturn

from readerd.testing.cards.base import Refused, Silent, SimulatedCard


class TypeACard(SimulatedCard):
    """A type A card. `state` is `idle`, `ready`, `active`, `halt` or `protocol` (ISO 14443-4).

    Its commands raise Silent or Refused. Subclasses override the commands that they support.
    """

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
        """Returns to `idle` or `halt`, as after an unexpected or failed command."""
        self.state = self._resting_state

    def request(self, wake: bool) -> bool:
        """Handles REQA, or WUPA if `wake`, and returns whether the card answers."""
        if self.state == "idle" or (self.state == "halt" and wake):
            self.state = "ready"
            return True
        if self.state in ("ready", "active"):
            self.deselect()
        return False

    def select(self) -> None:
        """Handles SELECT."""
        if self.state != "ready":
            self.ignore()
        self.state = "active"

    def halt(self) -> None:
        """Handles HLTA."""
        if self.state == "active":
            self._resting_state = "halt"
        if self.state != "protocol":
            self.deselect()

    def authenticate(self, block: int, key_type: str, key: bytes, uid: bytes) -> None:
        """Handles MIFARE Classic authentication."""
        self.ignore()

    def read(self, address: int) -> bytes:
        """Handles READ, and returns 16 bytes."""
        self.ignore()

    def write(self, address: int, data: bytes) -> None:
        """Handles a WRITE of 16 bytes."""
        self.ignore()

    def write_page(self, page: int, data: bytes) -> None:
        """Handles a WRITE of 4 bytes."""
        self.ignore()

    def change_value(self, operation: str, block: int, amount: int, target: int) -> None:
        """Handles `increment`, `decrement` or `restore`, and the transfer to `target`."""
        self.ignore()

    def rats(self) -> bytes:
        """Handles RATS, and returns the ATS."""
        self.ignore()

    def require_active(self) -> None:
        """Raises Silent unless the card is selected."""
        if self.state != "active":
            self.ignore()

    def ignore(self) -> NoReturn:
        """Deselects the card, unless it is in `protocol`, and raises Silent."""
        if self.state != "protocol":
            self.deselect()
        raise Silent

    def refuse(self) -> NoReturn:
        """Deselects the card, and raises Refused."""
        self.deselect()
        raise Refused
