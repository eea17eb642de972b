"""The processor's side of the handshake, for one head. It shares no code with the driver."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from time import monotonic

from readerd.testing.cards.base import SimulatedCard

CP, AA, AE, AF, TO, HF, BB = 0x01, 0x02, 0x04, 0x08, 0x20, 0x40, 0x80
AV, GR, TI, CT = 0x01, 0x04, 0x40, 0x80
_TIME_BETWEEN_TAGS = 0.1
_Steps = Iterator[None]


class _Failed(Exception):
    """Ends a job with AF and this error code."""

    def __init__(self, code: int) -> None:
        self.code = code


@dataclass
class Firmware:
    """The options and the EEPROM, which both heads share."""

    block: int
    page_size: int
    simultaneous: bool
    dynamic: bool
    crc: bool
    timed: bool
    toggle_returns: bool
    auto_read_address: int = 0
    programs: dict[int, bytes] = field(default_factory=dict)

    def usable(self, tag: SimulatedCard) -> int:
        """Returns how many of the tag's bytes a job can address."""
        size = len(tag.memory)
        page = _page_size(tag)
        return size // page * (page - 2) if self.crc else size


class Head:
    """One read/write head: its tag, its header bits and the job that it is running."""

    def __init__(self, firmware: Firmware) -> None:
        self.other: Head | None = None
        """Where job 11 copies to."""
        self.cards: Callable[[], list[SimulatedCard]] = list
        self.fault = False
        self.stalled = False
        self.noise = b""
        self.fail_with: int | None = None
        self.tag: SimulatedCard | None = None
        self.flags = 0
        self.data = bytes(firmware.block)
        self._firmware = firmware
        self._header = 0
        self._outputs = b""
        self._job: _Steps | None = None
        self._blind_until = 0.0

    @property
    def header(self) -> int:
        return self.flags | (CP if self.tag else 0) | (HF if self.fault else 0)

    @property
    def is_idle(self) -> bool:
        return self.flags & (BB | AA | AE | AF) == BB and not self._header & (AV | GR)

    def halt(self) -> None:
        """Drops the job and the tag, as a reset or a power cut does."""
        self.flags, self.data, self.tag, self._job = 0, bytes(len(self.data)), None, None

    def notice_removal(self) -> None:
        """Clears CP if the tag has been taken away."""
        if self.tag and (self.fault or self.tag not in self.cards()):
            self.tag, self._blind_until = None, monotonic() + _TIME_BETWEEN_TAGS

    def cycle(self, header: int, outputs: bytes) -> None:
        """Runs one bus cycle with the host's header and data."""
        self._header, self._outputs = header, outputs
        if header & GR:
            self.halt()
            return
        self.flags |= BB
        self.notice_removal()
        is_new = self._find_tag()
        if header & AV:
            self._job = self._job or self._work()
            if not self.stalled:
                next(self._job, None)
        elif self._job:
            self._job = None
            self.flags &= BB | (0 if self._firmware.toggle_returns else TO)
        elif is_new and self.tag:
            start = self._firmware.auto_read_address
            self._show(bytes(self.tag.memory[start : start + len(self.data)]))

    def _find_tag(self) -> bool:
        cards = self.cards()
        if self.tag or self.fault or not cards or monotonic() < self._blind_until:
            return False
        self.tag = cards[0]
        return True

    def _show(self, data: bytes) -> None:
        self.data = data.ljust(len(self.data), b"\0")

    def _work(self) -> _Steps:
        self.flags |= AA
        try:
            code, self.fail_with = self.fail_with, None
            if code is not None:
                raise _Failed(code)
            yield from self._dispatch(self._outputs)
        except _Failed as failure:
            self.flags |= AF
            self._show(bytes([failure.code]))

    def _dispatch(self, request: bytes) -> _Steps:
        firmware, number = self._firmware, request[1]
        address, count = (int.from_bytes(request[at : at + 2], "little") for at in (1, 3))
        ranges = [(address, count)]
        if request[0] in (0x21, 0x22):
            ranges = _pairs(firmware.programs.get(number, b""))
        match request[0]:
            case 0x01 | 0x21:
                yield from self._read(ranges, firmware.simultaneous)
            case 0x02 | 0x12 | 0x22:
                yield from self._write(ranges)
            case 0x05:
                options = [firmware.dynamic, firmware.simultaneous, firmware.crc]
                yield from self._send_blocks(
                    bytes(options).ljust(6, b"\0"), False, lambda at: iter(())
                )
            case 0x06 if 1 <= number <= 10:
                program = bytearray(102)
                yield from self._receive_blocks(program, list(range(102)), lambda at: iter(()))
                firmware.programs[number] = bytes(program)
            case 0x07:
                firmware.auto_read_address = address
                self.flags |= AE
            case 0x11 if self.other:
                yield from self._copy(self.other, ranges)
            case _:
                raise _Failed(0x07)

    def _await_tag(self, ranges: list[tuple[int, int]], failure: int) -> _Steps:
        if not ranges or not all(count for _, count in ranges):
            raise _Failed(0x07)
        while self._firmware.dynamic and not (self.tag or self.fault):
            yield
        if self.tag is None:
            raise _Failed(0x09 if self.fault else 0x01)
        if (64 if self._header & CT else 32) not in (
            self._firmware.page_size,
            _page_size(self.tag),
        ):
            raise _Failed(failure)
        if max(map(sum, ranges)) > self._firmware.usable(self.tag):
            raise _Failed(0x20)

    def _busy(self, tag: SimulatedCard | None, seconds: float, failure: int) -> _Steps:
        until = monotonic() + seconds * self._firmware.timed
        while self.tag is tag and monotonic() < until:
            yield
        if self.tag is not tag:
            raise _Failed(failure)

    def _read(self, ranges: list[tuple[int, int]], simultaneous: bool) -> _Steps:
        yield from self._await_tag(ranges, 0x02)
        tag = self.tag
        data = bytes(tag.memory[address] for address in _addresses(ranges)) if tag else b""
        if simultaneous:
            seconds = 0.12 * len(self.data) / 32
            yield from self._send_blocks(data, True, lambda at: self._busy(tag, seconds, 0x03))
        else:
            yield  # AA shows before AE
            yield from self._busy(tag, 0.12 * -(-len(data) // 32), 0x03)
            yield from self._send_blocks(data, False, lambda at: iter(()))

    def _write(self, ranges: list[tuple[int, int]]) -> _Steps:
        yield from self._await_tag(ranges, 0x04)
        if tag := self.tag:
            seconds = (0.12 / 32 + 0.01) * len(self.data)
            yield from self._receive_blocks(
                tag.memory, _addresses(ranges), lambda at: self._busy(tag, seconds, 0x05)
            )

    def _copy(self, other: "Head", ranges: list[tuple[int, int]]) -> _Steps:
        yield from self._await_tag(ranges, 0x02)
        source, target, addresses = self.tag, other.tag, _addresses(ranges)
        if other.flags & AA:
            raise _Failed(0x12)
        if source is None or target is None:
            raise _Failed(0x01)
        if addresses[-1] >= self._firmware.usable(target):
            raise _Failed(0x20)

        def copy_block(at: int) -> _Steps:
            yield from self._busy(source, (0.24 / 32 + 0.01) * len(self.data), 0x03)
            if other.tag is not target:
                raise _Failed(0x05)
            for address in addresses[at : at + len(self.data)]:
                target.memory[address] = source.memory[address]

        yield from self._send_blocks(bytes(len(addresses)), True, copy_block)

    def _send_blocks(
        self, data: bytes, simultaneous: bool, fetch: Callable[[int], _Steps]
    ) -> _Steps:
        block = len(self.data)
        for at in range(0, len(data), block):
            if at:
                yield from self._await_toggle()
            yield from fetch(at)
            self._show(data[at : at + block])
            self.flags ^= TO if at or simultaneous else 0
            self.flags |= AE if at + block >= len(data) or not simultaneous else 0

    def _receive_blocks(
        self, memory: bytearray, addresses: list[int], store: Callable[[int], _Steps]
    ) -> _Steps:
        block = len(self.data)
        for at in range(0, len(addresses), block):
            self.flags ^= TO
            yield from self._await_toggle()
            data = self._outputs
            yield from store(at)
            for address, byte in zip(addresses[at : at + block], data, strict=False):
                memory[address] = byte
        self.flags |= AE

    def _await_toggle(self) -> _Steps:
        level = self._header & TI
        while self._header & TI == level:
            yield


def _page_size(tag: SimulatedCard) -> int:
    return 64 if len(tag.memory) > 1023 else 32


def _pairs(data: bytes) -> list[tuple[int, int]]:
    """Addresses and counts, up to FF FF."""
    words = [int.from_bytes(data[at : at + 2], "little") for at in range(0, len(data), 2)]
    pairs = list(zip(words[::2], words[1::2], strict=False))
    return pairs[: next((at for at, pair in enumerate(pairs) if pair[0] == 0xFFFF), len(pairs))]


def _addresses(ranges: list[tuple[int, int]]) -> list[int]:
    return [address for start, count in ranges for address in range(start, start + count)]
