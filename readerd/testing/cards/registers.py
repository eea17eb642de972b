"""The base class of simulated 125 kHz tags with registers."""

from collections.abc import Mapping

from readerd.testing.cards.base import Refused, Silent, SimulatedCard


class RegisterCard(SimulatedCard):
    """A tag whose register n is `memory[4 * n : 4 * n + 4]`."""

    def __init__(self, uid: str, registers: int, content: Mapping[int, bytes]) -> None:
        super().__init__(uid, bytes(4 * registers))
        if any(len(word) != 4 for word in (self.uid_bytes, *content.values())):
            raise ValueError("this tag's UID and password have 4 bytes")
        self.registers = registers
        self._is_open = False
        for register, data in content.items():
            self._put(register, data)

    def reset(self) -> None:
        self._is_open = False

    def shown(self, register: int) -> bytes:
        """Returns a register as a polling reader gets it. Raises Refused."""
        if register >= self.registers or self._is_hidden(register):
            raise Refused
        return self._get(register)

    def read(self, register: int) -> bytes:
        """Returns a register. Raises Silent unless the tag is open, or Refused."""
        self.require_open()
        return self.shown(register)

    def write(self, register: int, data: bytes) -> None:
        """Writes a register. Raises Silent unless the tag is open, or Refused."""
        self.require_open()
        if not 0 < register < self.registers or self._is_locked(register):
            raise Refused
        self._put(register, data)

    def require_open(self) -> None:
        """Raises Silent unless the tag is open."""
        if not self._is_open:
            raise Silent

    def _is_hidden(self, register: int) -> bool:
        return False

    def _is_locked(self, register: int) -> bool:
        return False

    def _get(self, register: int) -> bytes:
        return bytes(self.memory[4 * register : 4 * register + 4])

    def _put(self, register: int, data: bytes) -> None:
        self.memory[4 * register : 4 * register + 4] = data
