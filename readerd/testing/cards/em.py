"""EM4100 and EM4150 tags."""

from readerd.testing.cards.base import Refused, SimulatedCard
from readerd.testing.cards.registers import RegisterCard
from readerd.values import parse_hex

_PASSWORD, _PROTECTION, _CONTROL, _SERIAL = 0, 1, 2, 32


class Em4100Card(SimulatedCard):
    """A read-only tag with a 40-bit number."""

    def __init__(self, uid: str = "010010F6E2") -> None:
        super().__init__(uid)
        if len(self.uid_bytes) != 5:
            raise ValueError("an EM4100's number has 5 bytes")


class Em4150Card(RegisterCard):
    """An EM4150. Register 0 is the password, 1 the protection word and 2 the control word."""

    def __init__(self, uid: str = "0002EF3D", password: str | bytes = "00000000") -> None:
        super().__init__(uid, 34, {_PASSWORD: parse_hex(password), 33: bytes.fromhex("DFE01032")})
        self._put(_SERIAL, self.uid_bytes)

    def log_in(self, password: bytes) -> None:
        """Opens the tag. Raises Refused for a wrong password."""
        self._is_open = password == self._get(_PASSWORD)
        if not self._is_open:
            raise Refused

    def change_password(self, password: bytes) -> None:
        """Sets the password. Raises Refused unless the tag is open."""
        if not self._is_open:
            raise Refused
        self._put(_PASSWORD, password)

    def shown(self, register: int) -> bytes:
        data = super().shown(register)
        _, _, last, first = self._get(_PROTECTION)
        is_protected = first <= register <= min(last, _SERIAL - 1) and not self._is_open
        return bytes(4) if register == _PASSWORD or is_protected else data

    def read(self, register: int) -> bytes:
        return self.shown(register)

    def write(self, register: int, data: bytes) -> None:
        last, first, _, _ = self._get(_PROTECTION)
        needs_login = register <= _CONTROL or self._get(_CONTROL)[1] & 0x01
        is_inhibited = register > _CONTROL and first <= register <= last
        if not _PASSWORD < register < _SERIAL or is_inhibited:
            raise Refused
        if needs_login and not self._is_open:
            raise Refused
        self._put(register, data)
