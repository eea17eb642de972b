"""Hitag-1, Hitag-2 and Hitag-S tags, without their ciphers."""

from typing import Literal

from readerd.testing.cards.base import Refused, Silent
from readerd.testing.cards.registers import RegisterCard
from readerd.values import parse_hex

# Each bit of a Hitag-S's third configuration byte, from the top, locks the registers up to here.
_HITAG_S_LOCKS = (6, 8, 12, 16, 24, 32, 48, 64)


class Hitag1Card(RegisterCard):
    """A Hitag-1. Registers 2 to 15 are secret, and those in `locked` refuse writes."""

    def __init__(self, uid: str = "80D80615") -> None:
        super().__init__(uid, 64, {0: parse_hex(uid), 1: bytes.fromhex("FF77AA00")})
        self.locked: set[int] = set()

    def select(self, uid: bytes) -> None:
        """Opens the tag. Raises Silent for another uid."""
        self._is_open = uid == self.uid_bytes
        if not self._is_open:
            raise Silent

    def _is_hidden(self, register: int) -> bool:
        return 2 <= register < 16

    def _is_locked(self, register: int) -> bool:
        return self._is_hidden(register) or register in self.locked


class Hitag2Card(RegisterCard):
    """A Hitag-2. Register 1 is the password. Register 3 starts with the lock and cipher bits."""

    def __init__(self, uid: str = "9C75C483", password: str | bytes = "4D494B52") -> None:
        content = {1: parse_hex(password), 2: b"\0\0ON", 3: bytes.fromhex("06AA4854")}
        super().__init__(uid, 8, {0: parse_hex(uid)} | content)

    def authenticate(self, password: bytes) -> None:
        """Opens the tag. Raises Refused for a wrong password, or in cipher mode."""
        self._is_open = password == self._get(1) and not self._get(3)[0] & 0x08
        if not self._is_open:
            raise Refused

    def _is_hidden(self, register: int) -> bool:
        return register == 1 and self._is_locked(register)

    def _is_locked(self, register: int) -> bool:
        return bool(self._get(3)[0] & (0, 0x80, 0x80, 0x40, 0x20, 0x20, 0x10, 0x10)[register])


class HitagSCard(RegisterCard):
    """A Hitag-S with `bits` bits of memory. Register 1 has the cipher bit and the lock bits."""

    def __init__(self, uid: str = "C9150478", bits: Literal[256, 2048] = 2048) -> None:
        settings = bytes([{256: 0xC9, 2048: 0xCA}[bits], 0, 0, 0xAA])
        super().__init__(uid, bits // 32, {0: parse_hex(uid), 1: settings, 2: b"HTON", 3: b"MIKR"})

    def authenticate(self) -> None:
        """Opens the tag. Raises Refused in cipher mode."""
        self._is_open = not self._get(1)[1] & 0x80
        if not self._is_open:
            raise Refused

    def _is_locked(self, register: int) -> bool:
        _, mode, locks, _ = self._get(1)
        if register < 4:
            return bool(mode & (0x02 if register == 1 else 0x01))
        bit = next(bit for bit, end in enumerate(_HITAG_S_LOCKS) if register < end)
        return bool(locks & 0x80 >> bit)
