"""An Ultralight or NTAG, with its lock bits, one-time bits and protection."""

from typing import Literal

from readerd.testing.cards.type_a import TypeACard

Model = Literal["ultralight", "ultralight_c", "ntag213", "ntag215", "ntag216"]

# Pages in all, the page of the dynamic lock bits, and what the maker puts from page 3 on.
_MODELS = {
    "ultralight": (16, None, ""),
    "ultralight_c": (48, 40, ""),
    "ntag213": (45, 40, "E1101200 0103A00C 340300FE"),
    "ntag215": (135, 130, "E1103E00 0300FE00"),
    "ntag216": (231, 226, "E1106D00 0300FE00"),
}
_FACTORY_KEY = b"IEMKAERB!NACUOYF"
_KEY = slice(44 * 4, 48 * 4)


class UltralightCard(TypeACard):
    """An Ultralight or NTAG. An NTAG starts formatted for NDEF, as from the factory."""

    def __init__(self, uid: str = "04A1B2C3D4E580", model: Model = "ntag213") -> None:
        self.pages, self._locks_page, content = _MODELS[model]
        super().__init__(uid, 0x0004, 0x00, bytes(4 * self.pages))
        if len(self.uid_bytes) != 7:
            raise ValueError("an Ultralight's UID has 7 bytes")
        self.model = model
        a, b, c, d, e, f, g = self.uid_bytes
        start = bytes([a, b, c, 0x88 ^ a ^ b ^ c, d, e, f, g, d ^ e ^ f ^ g, 0x48, 0, 0])
        start += bytes.fromhex(content)
        self.memory[: len(start)] = start
        if model == "ultralight_c":
            self.memory[42 * 4] = 48
            self.memory[_KEY] = _FACTORY_KEY
        elif model != "ultralight":
            self.memory[-20:] = bytes.fromhex("000000BD 040000FF 00000000 FFFFFFFF 00000000")
        self._authenticated = False

    def deselect(self) -> None:
        super().deselect()
        self._authenticated = False

    def authenticate_c(self, key: bytes) -> None:
        """Handles Ultralight C authentication. Raises Refused for a wrong key."""
        self.require_active()
        if self.model != "ultralight_c" or key != self.memory[_KEY]:
            self.refuse()
        self._authenticated = True

    def change_key(self, key: bytes) -> None:
        """Writes the key of an Ultralight C."""
        if self.model != "ultralight_c":
            self.ignore()
        for index in range(4):
            self.write_page(44 + index, key[4 * index : 4 * index + 4])

    def read(self, address: int) -> bytes:
        self.require_active()
        first_protected, also_from_reading = self._protection()
        end = 44 if self.model == "ultralight_c" else self.pages
        end = min(end, first_protected) if also_from_reading else end
        if address >= end:
            self.refuse()
        shown = self.memory[:-8] + bytes(8) if self.model.startswith("ntag") else self.memory
        return b"".join(shown[(page % end) * 4 :][:4] for page in range(address, address + 4))

    def write(self, address: int, data: bytes) -> None:
        self.write_page(address, data[:4])

    def write_page(self, page: int, data: bytes) -> None:
        self.require_active()
        locks = int.from_bytes(self.memory[10:12], "little")
        if not 2 <= page < min(self.pages, self._protection()[0]) or (
            page > 2 and locks >> page & 1
        ):
            self.refuse()
        if page == 2:
            data = bytes(2) + data[2:]
        if page in (2, 3, self._locks_page):
            data = bytes(new | old for new, old in zip(data, self.memory[4 * page :], strict=False))
        self.memory[4 * page : 4 * page + 4] = data

    def _protection(self) -> tuple[int, bool]:
        """The first page that needs the key or password, and whether reading needs it too."""
        if self.model == "ultralight" or self._authenticated:
            return self.pages, False
        if self.model == "ultralight_c":
            return self.memory[42 * 4], not self.memory[43 * 4] & 1
        return self.memory[-13], bool(self.memory[-12] & 0x80)
