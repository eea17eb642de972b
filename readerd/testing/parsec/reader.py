"""The reader itself: frames, its address and speed, and the general commands."""

from time import monotonic
from typing import Any

from readerd.drivers.parsec.codec import Crc, checksum, encode
from readerd.testing.cards.base import SimulatedCard
from readerd.testing.cards.blocks import BlockLayer
from readerd.testing.cards.classic import ClassicCard
from readerd.testing.parsec.chip import BYTE_COUNT, Chip, Failed, require
from readerd.testing.parsec.radio import Radio
from readerd.testing.simulator import StreamSimulator
from readerd.testing.wire import Wire

_SPEEDS = (9600, 14400, 19200, 38400, 57600, 115200)
_MODES = {1: "iso14443a", 2: "iso14443b", 5: "mifare"}
_FIELDS = ("off", "low", "high")
_CLRC632, _RC500 = bytes.fromhex("30FFFF0F04"), bytes.fromhex("3088F80004")
_BROADCAST = 0xFF
_FRAME_GAP = 0.1
_RESTART_TIME = 0.05


class ParsecSimulator(StreamSimulator):
    """A simulated Parsec reader. Several on one `Wire`, each with an `address`, make a bus.

    It starts at `baud`: by default 115200, or 9600 with an address. A power cut brings back that
    speed if it is one of those two, and else the default.

    `crc`: whether the CRC covers the first byte. `answers_bad_crc`: a wrong one gets result 43,
    not silence. `type_b`: the reader has the chip for type B cards.
    """

    driver = "parsec"
    factory_baud = 115200

    def __init__(
        self,
        wire: Wire | None = None,
        *,
        baud: int | None = None,
        address: int = 0,
        crc: Crc = "with_stx",
        answers_bad_crc: bool = False,
        firmware: str = "4.4",
        type_b: bool = True,
    ) -> None:
        default = 9600 if address else 115200
        super().__init__(wire, baud=baud or default)
        self.address = address
        self.crc = crc
        self.blocks = BlockLayer()
        """The card's side of ISO 14443-4, where blocks can be lost and time extended."""
        self.wiegand = self.wiegand_key = b""
        """The data of the last WiegandCfg and SetWiegandKey."""
        self._first_baud = self.baud if self.baud in (9600, 115200) else default
        self._interfaces = 0x20 if self._first_baud == 115200 else 0x02 if address else 0x0F
        self._answers_bad_crc = answers_bad_crc
        self._firmware = firmware
        self._type_b = type_b
        self._serial = bytes([0x1A, 0x2B, 0x3C, address])
        self._chip = Chip(_CLRC632 if type_b else _RC500, self._serial)
        self._radio = Radio(self, self._chip, self.blocks, 254 if firmware > "3.5" else 64)
        self._buffer = b""
        self._last_byte_at = self._deaf_until = 0.0

    @classmethod
    def sample_card(cls, number: int = 0) -> SimulatedCard:
        return ClassicCard(f"{0xE43AC9D2 + number:08X}")

    def settings(self, **more: Any) -> dict[str, Any]:
        return super().settings(**({"address": self.address} if self.address else {}) | more)

    def power_off(self) -> None:
        super().power_off()
        self._restart(0.0)

    def receive(self, data: bytes) -> None:
        now = monotonic()
        if now < self._deaf_until:
            return
        is_fresh = now - self._last_byte_at < _FRAME_GAP
        self._buffer, self._last_byte_at = (self._buffer if is_fresh else b"") + data, now
        while True:
            _, start, rest = self._buffer.partition(b"\x02")
            self._buffer = start + rest
            if len(rest) < 5 or len(rest) < 7 + rest[4]:
                return
            request, self._buffer = start + rest[: 7 + rest[4]], rest[7 + rest[4] :]
            if self._is_addressed(request[1]):
                self._handle(request)

    def _is_addressed(self, target: int) -> bool:
        return not self.address or target in (0, self.address, _BROADCAST)

    def _restart(self, deaf_for: float) -> None:
        self.baud, self._buffer = self._first_baud, b""
        self._deaf_until = monotonic() + deaf_for
        self._chip.restart()
        self._radio.restart()

    def _handle(self, request: bytes) -> None:
        if self.on_request:
            self.on_request(request)
        if not self.powered:
            return
        command, data = request[4], request[6:-2]
        if request[-1] != 3 or request[-2] != checksum(request[:-2], self.crc):
            if self._answers_bad_crc:
                self._reply(request, 43 if request[-1] == 3 else 44)
        elif command in (0x1D, 0x21):
            self._restart(_RESTART_TIME if command == 0x1D else float("inf"))
        else:
            try:
                self._reply(request, 0, self._answer(command, data))
            except Failed as failure:
                self._reply(request, failure.result)
                return
            if command == 0x3A:
                self.baud = _SPEEDS[data[1] & 7]
            elif command == 0x7A:
                self.address = data[4]

    def _reply(self, request: bytes, result: int, data: bytes = b"") -> None:
        if request[1] == _BROADCAST:
            return
        reply = encode(result, data, self.crc, target=request[2], source=self.address)
        collides = any(
            isinstance(other, ParsecSimulator)
            and other is not self
            and other.powered
            and (other.baud, other.crc) == (self.baud, self.crc)
            and other._is_addressed(request[1])
            for other in self.wire._devices
        )
        self.send(bytes(byte & 0xF5 for byte in reply) if collides else reply)

    def _answer(self, command: int, data: bytes) -> bytes:
        match command:
            case 0x22:
                require(data)
                return data
            case 0x23 | 0x24 | 0x25 | 0x26 | 0x27:
                return self._chip.answer(command, data)
            case 0x3A:
                require(len(data) >= 2 and data[1] & 7 < len(_SPEEDS))
            case 0x7A:
                require(len(data) == 5, BYTE_COUNT)
                require(data[:4] == self._serial and data[4] != _BROADCAST)
            case 0x3B:
                require(len(data) >= 2, BYTE_COUNT)
                self._init(data[0], data[1])
            case 0x3F:
                return self._info()
            case 0x54:
                multiplier = data[2] if len(data) == 3 and self._firmware >= "4.4" else None
                require(len(data) == 2 or multiplier in range(1, 64))
                self._radio.timeout = int.from_bytes(data[:2], "little") * (multiplier or 1) / 1e4
            case 0x2E:
                require(len(data) == 7)
                self.wiegand_key = data
            case 0x2F:
                require(len(data) == 2)
                self.wiegand = data
            case _:
                return self._radio.answer(command, data)
        return b""

    def _init(self, mode: int, field: int) -> None:
        require(mode in (0, *_MODES) and field <= 3)
        require(mode != 2 or self._type_b, 40)
        radio = self._radio
        radio.mode = _MODES.get(mode, radio.mode)
        radio.field = _FIELDS[field - 1] if field else radio.field
        if radio.field == "off":
            self.reset_cards()

    def _info(self) -> bytes:
        mode = {"iso14443a": 0, "iso14443b": 1, "mifare": 4}[self._radio.mode]
        state = [self._interfaces, 3, mode, _FIELDS.index(self._radio.field)]
        address = [self.address] if self._firmware >= "3.5" else []
        version = self._firmware.replace(".", "").encode()
        return bytes(self._chip.eeprom[:5]) + self._serial + version + bytes(state + address)
