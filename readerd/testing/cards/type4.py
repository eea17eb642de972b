"""The NDEF application of an NFC Forum Type 4 tag."""

_APPLICATION = bytes.fromhex("D2760000850101")
_CAPABILITY_FILE, _NDEF_FILE = b"\xe1\x03", b"\xe1\x04"
_OK, _WRONG_LENGTH, _DENIED, _NO_FILE_SELECTED = 0x9000, 0x6700, 0x6982, 0x6986
_NOT_FOUND, _WRONG_OFFSET, _UNKNOWN_COMMAND = 0x6A82, 0x6B00, 0x6D00


class Type4Application:
    """Two files that obey ISO 7816-4 commands, within the limits that `capabilities` states."""

    def __init__(self, ndef_file: bytearray) -> None:
        self.capabilities = bytearray.fromhex(
            f"000F 20 003B 0034 0406 E104 {len(ndef_file):04X} 00 00"
        )
        """The capability file. Its last two bytes are the read and write access; 00 is free."""
        self._files = {_CAPABILITY_FILE: self.capabilities, _NDEF_FILE: ndef_file}
        self._is_selected = False
        self._file: bytearray | None = None

    def deselect(self) -> None:
        """Leaves the application, as selecting another one does."""
        self._is_selected, self._file = False, None

    def answer(self, apdu: bytes) -> bytes:
        """Returns the response to an APDU of class 00."""
        data, status = self._run(apdu)
        return data + status.to_bytes(2)

    def _run(self, apdu: bytes) -> tuple[bytes, int]:
        if len(apdu) < 5:
            return b"", _WRONG_LENGTH
        instruction, offset, size, data = apdu[1], int.from_bytes(apdu[2:4]), apdu[4], apdu[5:]
        if instruction == 0xA4:
            return b"", self._select(apdu[2], data[:size])
        if instruction not in (0xB0, 0xD6):
            return b"", _UNKNOWN_COMMAND
        if self._file is None:
            return b"", _NO_FILE_SELECTED
        if offset >= min(len(self._file), 0x8000):
            return b"", _WRONG_OFFSET
        if instruction == 0xB0:
            return self._read(self._file, offset, size or 256)
        return b"", self._write(self._file, offset, data) if len(data) == size else _WRONG_LENGTH

    def _select(self, kind: int, name: bytes) -> int:
        if (kind, name) == (0x04, _APPLICATION):
            self._is_selected, self._file = True, None
        elif kind == 0x00 and self._is_selected and name in self._files:
            self._file = self._files[name]
        else:
            return _NOT_FOUND
        return _OK

    def _read(self, file: bytearray, offset: int, size: int) -> tuple[bytes, int]:
        if file is not self.capabilities and self.capabilities[-2]:
            return b"", _DENIED
        if size > int.from_bytes(self.capabilities[3:5]):
            return b"", _WRONG_LENGTH
        return bytes(file[offset : offset + size]), _OK

    def _write(self, file: bytearray, offset: int, data: bytes) -> int:
        if file is self.capabilities or self.capabilities[-1]:
            return _DENIED
        if len(data) > min(int.from_bytes(self.capabilities[5:7]), len(file) - offset):
            return _WRONG_LENGTH
        file[offset : offset + len(data)] = data
        return _OK
