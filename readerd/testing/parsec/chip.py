"""The registers and the EEPROM of the reader's chip, with the stored keys."""

BYTE_COUNT, WRONG_PARAMETER = 12, 60
_KEYS, _KEY_SIZE = 0x80, 12
_LOADED = slice(0x10, 0x30)


class Failed(Exception):
    """Ends a command with this result code."""

    def __init__(self, result: int) -> None:
        self.result = result


def require(condition: object, result: int = WRONG_PARAMETER) -> None:
    """Raises Failed unless the condition holds."""
    if not condition:
        raise Failed(result)


class Chip:
    """The reader's CLRC632 or RC500."""

    def __init__(self, product: bytes, serial: bytes) -> None:
        self.eeprom = bytearray((product + bytes(3) + serial).ljust(0x200, b"\0"))
        self.registers = bytearray(0x40)

    def restart(self) -> None:
        """Loads the registers from the EEPROM, as at power-up."""
        self.registers[:] = bytes(0x40)
        self.registers[_LOADED] = self.eeprom[_LOADED]

    def key(self, slot: int, key_type: int) -> bytes:
        """Returns a stored key. Each nibble is stored in a byte of its own, with its inverse."""
        stored = self.eeprom[_KEYS + (2 * slot + key_type) * _KEY_SIZE :][:_KEY_SIZE]
        require(all(byte >> 4 == ~byte & 15 for byte in stored), 9)
        return bytes.fromhex("".join(f"{byte & 15:X}" for byte in stored))

    def answer(self, command: int, data: bytes) -> bytes:
        """Runs a register or EEPROM command, and returns the reply's data. Raises Failed."""
        address = int.from_bytes(data[:2], "little")
        match command:
            case 0x23:
                require(data, BYTE_COUNT)
                require(data[0] < 0x40)
                return bytes([self.registers[data[0]]])
            case 0x24:
                require(len(data) >= 2, BYTE_COUNT)
                require(data[0] < 0x40)
                self.registers[data[0]] = data[1]
            case 0x25:
                require(len(data) >= 3 and 1 <= data[2] <= 16)
                require(address + data[2] <= _KEYS, 22)
                return bytes(self.eeprom[address : address + data[2]])
            case 0x26:
                require(3 <= len(data) <= 18)
                require(0x10 <= address <= len(self.eeprom) - len(data[2:]), 42)
                self.eeprom[address : address + len(data[2:])] = data[2:]
            case _:
                require(len(data) >= 2, BYTE_COUNT)
                require(0x10 <= address <= 0x5F)
                self.registers[_LOADED] = self.eeprom[address : address + 32]
        return b""
