"""The reader: its side of the session, its reports, and its lights and relays."""

import secrets
from collections import deque
from math import inf
from time import monotonic
from typing import Any

from readerd.drivers.osdp.codec import (
    BROADCAST,
    REPLY,
    Block,
    Frame,
    OsdpCodec,
    Reply,
    Request,
    encode,
)
from readerd.drivers.osdp.secure_channel import DEFAULT_KEY, SecureChannel
from readerd.testing.cards.base import SimulatedCard
from readerd.testing.simulator import StreamSimulator
from readerd.testing.wire import Wire
from readerd.values import parse_hex, to_hex

_KEPT = 64
_SESSION_TIMEOUT = 8.0
_FRAME_GAP = 0.1
_SIZES = {Request.OUT.value: 4, Request.LED.value: 14, Request.BUZ.value: 5}
_Answer = tuple[int, bytes]


class OsdpSimulator(StreamSimulator):
    """A simulated OSDP reader. Several on one `Wire`, each with its `address`, make a bus.

    With `secure_key`, it refuses all but ID and CAP outside the secure channel. It reports a card
    once: a uid of 3 bytes as Wiegand 26, one of 4 bytes as Wiegand 34, and any other as it is.
    """

    driver = "osdp"
    factory_baud = 9600

    def __init__(
        self,
        wire: Wire | None = None,
        *,
        baud: int | None = None,
        address: int = 0,
        secure_key: bytes | str | None = None,
        outputs: int = 2,
        leds: int = 1,
        buzzers: int = 1,
    ) -> None:
        super().__init__(wire, baud=baud)
        self.address = address
        self.secure_key = None if secure_key is None else parse_hex(secure_key)
        self.busy = 0
        """Answer this many of the next commands with BUSY."""
        self.actions: deque[tuple[str, bytes]] = deque(maxlen=_KEPT)
        """The last LED, BUZ and OUT commands that it carried out, each with its data."""
        self._capabilities = bytes([2, 4, outputs, 4, 4, leds, 5, 2, buzzers, 8, 1, 0, 9, 1, 1])
        self._parts = {Request.OUT: outputs, Request.LED: leds, Request.BUZ: buzzers}
        self._is_tampered = False
        self._reported: list[SimulatedCard] = []
        self._last_byte_at = self._last_command_at = -inf
        self._restart(had_power_cut=False)

    @classmethod
    def sample_card(cls, number: int = 0) -> SimulatedCard:
        return SimulatedCard(f"{0x760643 + number:06X}")

    @property
    def outputs(self) -> list[bool]:
        """Whether each relay is on now."""
        return [timed if monotonic() < until else lasting for lasting, timed, until in self._relays]

    def settings(self, **more: Any) -> dict[str, Any]:
        key = to_hex(self.secure_key) if self.secure_key else "off"
        return super().settings(**{"address": self.address, "secure_key": key} | more)

    def tamper(self, is_open: bool) -> None:
        """Opens or closes the tamper switch."""
        self._is_tampered = is_open
        self.report(Reply.LSTATR, bytes([is_open, 0]))

    def report(self, code: int, data: bytes) -> None:
        """Queues any reply for a poll, such as 0x53 for key presses."""
        self._reports.append((code, data))

    def cards_changed(self) -> None:
        for card in self.cards:
            if card not in self._reported:
                self.report(Reply.RAW, _card_report(card.uid_bytes))
        self._reported = list(self.cards)

    def power_off(self) -> None:
        super().power_off()
        self._restart(had_power_cut=True)

    def power_on(self) -> None:
        if not self.powered:
            self._restart(had_power_cut=True)
            self.cards_changed()
        super().power_on()

    def receive(self, data: bytes) -> None:
        if monotonic() - self._last_byte_at > _FRAME_GAP:
            self._codec.reset()
        self._last_byte_at = monotonic()
        for frame in self._codec.feed(data) + self._codec.idle():
            if frame.address in (self.address, BROADCAST):
                if self.on_request:
                    self.on_request(frame.raw)
                if self.powered:
                    self.send(self._reply_to(frame))

    def _restart(self, had_power_cut: bool) -> None:
        self._had_power_cut = had_power_cut
        self._codec = OsdpCodec()
        self._reports: deque[_Answer] = deque(maxlen=_KEPT)
        self._reported = []
        self._relays = [(False, False, -inf)] * self._parts[Request.OUT]
        self._end_session()

    def _end_session(self) -> None:
        self._sequence: int | None = None
        self._last_reply = b""
        self._channel: SecureChannel | None = None
        self._handshake: tuple[SecureChannel, bytes] | None = None

    def _reply_to(self, frame: Frame) -> bytes:
        address = frame.address | REPLY
        if self.busy:
            self.busy -= 1
            return encode(address, 0, Reply.BUSY)
        if frame.sequence == 0 or monotonic() - self._last_command_at > _SESSION_TIMEOUT:
            self._end_session()
        self._last_command_at = monotonic()
        if frame.sequence == self._sequence:
            return self._last_reply
        expected = 0 if self._sequence is None else self._sequence % 3 + 1
        if frame.sequence != expected:
            self._end_session()
            return encode(address, expected, *_nak(4))
        self._sequence, self._last_reply = frame.sequence, self._new_reply(frame, address)
        return self._last_reply

    def _new_reply(self, frame: Frame, address: int) -> bytes:
        channel, self._channel = self._channel, None
        if channel and (data := channel.unseal(frame)) is not None:
            self._channel = channel
            return channel.seal(address, frame.sequence, *self._answer(frame.code, data))
        if frame.block:
            return encode(address, frame.sequence, *self._shake_hands(frame))
        if self.secure_key and frame.code not in (Request.ID, Request.CAP):
            return encode(address, frame.sequence, *_nak(6))
        return encode(address, frame.sequence, *self._answer(frame.code, frame.data))

    def _shake_hands(self, frame: Frame) -> tuple[int, bytes, bytes]:
        if self.secure_key is None:
            return *_nak(5), b""
        kind = int(self.secure_key != DEFAULT_KEY)
        if frame.code == Request.CHLNG and len(frame.data) == 8:
            self._handshake = SecureChannel(self.secure_key, frame.data), secrets.token_bytes(8)
            channel, random = self._handshake
            data = bytes(8) + random + channel.reader_proof(random)
            return Reply.CCRYPT, data, bytes([Block.READER_PROOF, kind])
        if frame.code == Request.SCRYPT and self._handshake:
            (channel, random), self._handshake = self._handshake, None
            if frame.data == channel.controller_proof(random):
                self._channel = channel
                return Reply.RMAC_I, channel.start(random), bytes([Block.FIRST_MAC, 1])
        return *_nak(6), b""

    def _answer(self, code: int, data: bytes) -> _Answer:
        match code:
            case Request.POLL:
                return self._reports.popleft() if self._reports else (Reply.ACK, b"")
            case Request.ID:
                return Reply.PDID, bytes([0x0A, 0x0B, 0x0C, 1, 1, self.address, 0, 0, 1, 2, 1, 0])
            case Request.CAP:
                return Reply.PDCAP, self._capabilities
            case Request.LSTAT:
                power, self._had_power_cut = self._had_power_cut, False
                return Reply.LSTATR, bytes([self._is_tampered, power])
            case Request.KEYSET if self._channel and data[:2] == b"\x01\x10" and len(data) == 18:
                self.secure_key, self._channel = data[2:], None
                return Reply.ACK, b""
            case Request.OUT | Request.LED | Request.BUZ:
                return self._act(Request(code), data)
        return _nak(3)

    def _act(self, code: Request, data: bytes) -> _Answer:
        if len(data) != _SIZES[code]:
            return _nak(2)
        if data[1 if code == Request.LED else 0] >= self._parts[code]:
            return _nak(3)
        if code == Request.OUT:
            number, action = data[:2]
            lasting, timed, until = self._relays[number]
            if action in (1, 2, 3, 4):
                lasting, until = action in (2, 4), until if action > 2 else -inf
            elif action in (5, 6):
                timed, until = action == 5, monotonic() + int.from_bytes(data[2:], "little") / 10
            self._relays[number] = lasting, timed, until
        self.actions.append((code.name, data))
        return Reply.ACK, b""


def _nak(code: int) -> _Answer:
    return Reply.NAK, bytes([code])


def _card_report(uid: bytes) -> bytes:
    bits, has_parity = "".join(f"{byte:08b}" for byte in uid), len(uid) in (3, 4)
    if has_parity:
        first, second = bits[: len(bits) // 2], bits[len(bits) // 2 :]
        bits = f"{first.count('1') % 2}{bits}{1 - second.count('1') % 2}"
    size = (len(bits) + 7) // 8
    data = int(bits.ljust(size * 8, "0"), 2).to_bytes(size)
    return bytes([0, has_parity]) + len(bits).to_bytes(2, "little") + data
