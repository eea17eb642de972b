"""Explains the traffic of Parsec readers, and redacts the keys in it."""

from collections import defaultdict, deque
from contextlib import suppress
from typing import Any

from readerd.cards.classic import BLOCK_SIZE, without_keys
from readerd.cards.ultralight import PAGE_SIZE, may_be_secret
from readerd.drivers import packing
from readerd.drivers.decoding import FrameDecoder
from readerd.drivers.inspection import Piece
from readerd.drivers.parsec import codec
from readerd.drivers.parsec import commands as cmd
from readerd.drivers.parsec.codec import Frame
from readerd.drivers.parsec.commands.base import BlockExchange
from readerd.drivers.parsec.commands.service import FIRST_KEY_BYTE
from readerd.drivers.parsec.statuses import BAD_REQUESTS, TABLE
from readerd.links.base import Direction

_BY_CODE = {command.CODE: command for command in cmd.COMMANDS}
_POLLING = {
    command.CODE
    for command in (cmd.GetInfo, cmd.Test, cmd.Init, cmd.ActivateA, cmd.HaltA, cmd.RequestB)
}
_SELECTING = (cmd.ActivateA.CODE, cmd.RequestA.CODE)
_FIFO_REGISTER = b"\x02"
_LONGEST_POLL = 3
_MAX_UNANSWERED = 8
_Command = type[cmd.ParsecCommand[Any]]
_Explained = tuple[bytes, dict[str, str]]


def _name(code: int) -> str:
    return _BY_CODE[code].NAME if code in _BY_CODE else f"command {code:02X}"


def _redact_from(start: int, data: bytes) -> bytes:
    return data[:start] + bytes(len(data[start:]))


def _fits(request: Frame, reply: Frame) -> bool:
    if reply.code or request.code not in _BY_CODE:
        return True
    if request.code == cmd.Test.CODE:
        return request.data == reply.data
    with suppress(ValueError):
        _BY_CODE[request.code].decode(reply.data)
        return True
    return False


class ParsecDecoder(FrameDecoder[Frame]):
    """Matches replies to requests, and redacts a reply whose request is uncertain."""

    def __init__(self) -> None:
        super().__init__(codec.ParsecCodec)
        self._sent = b""
        self._unanswered = defaultdict[int, deque[Frame]](lambda: deque(maxlen=_MAX_UNANSWERED))
        self._in_protocol: set[int] = set()

    def explain(self, direction: Direction, frame: Frame) -> Piece:
        if frame.is_request:
            address, name, status = frame.target, _name(frame.code), None
            requests = [frame]
        else:
            address, requests = frame.source, self._requests_for(frame)
            name = _name(requests[-1].code) if requests else "reply"
            status = f"{frame.code}: {TABLE.meaning(frame.code)}" if frame.code else "ok"
        data, fields = bytes(len(frame.data)), dict[str, str]()
        try:
            if frame.is_request:
                data, fields = self._parameters(frame)
            elif frame.data and not frame.code:
                data, fields = self._result(requests, frame.data)
        except ValueError as error:
            status = str(error)
        if frame.is_request:
            self._note_request(direction, frame)
        fields = {"reader": str(address), **fields, "crc_form": frame.crc}
        redacted = codec.encode(
            frame.code, data, frame.crc, target=frame.target, source=frame.source
        )
        return Piece(direction, redacted, name, fields, status, "ok", redacted != frame.raw)

    def explain_noise(self, direction: Direction, data: bytes) -> Piece:
        is_frame = len(data) >= codec.OVERHEAD and codec.ParsecCodec().measure(data, 0) == len(data)
        # Show noise only while all unanswered requests are polls, whose replies hold no secret.
        unanswered = {
            request.code for requests in self._unanswered.values() for request in requests
        }
        is_safe = (
            direction == "received" and bool(self._sent and unanswered) and unanswered <= _POLLING
        )
        if is_frame:
            is_safe |= not data[5] or (data[4] in _POLLING and data[5] <= _LONGEST_POLL)
        redacted = data if is_safe else bytes(len(data))
        if not is_frame:
            return Piece(direction, redacted, "noise", has_blanks=redacted != data)
        is_request = Frame(data, codec.CRC_FORMS[0]).is_request
        name = _name(data[4]) if is_request else "reply"
        wrong = "wrong"
        if data[-1] != codec.ETX:
            wrong = "the end byte is not 03"
        elif is_safe:
            right = (f"{codec.checksum(data[:-2], crc):02X} ({crc})" for crc in codec.CRC_FORMS)
            wrong = f"is {data[-2]:02X}, should be {' or '.join(right)}"
        return Piece(direction, redacted, f"damaged {name}", {}, None, wrong, redacted != data)

    def _note_request(self, direction: Direction, frame: Frame) -> None:
        if direction == "received" and frame.raw == self._sent:  # the adapter's echo
            return
        self._sent = frame.raw if direction == "sent" else b""
        if frame.code not in _BY_CODE or _BY_CODE[frame.code].REPLY:
            self._unanswered[frame.target].append(frame)
        if frame.code in _SELECTING:
            self._in_protocol.discard(frame.target)

    def _requests_for(self, reply: Frame) -> list[Frame]:
        """Returns the requests that `reply` may answer.

        Drops older ones: readers answer in order.
        """
        waiting = self._unanswered[reply.source] or self._unanswered[codec.ANYONE]
        fitting = [request for request in waiting if _fits(request, reply)]
        if reply.code in BAD_REQUESTS:  # it may be about noise, with the true reply yet to come
            return fitting
        while fitting and waiting.popleft() is not fitting[0]:
            pass
        return fitting

    def _parameters(self, request: Frame) -> _Explained:
        command, data = _BY_CODE.get(request.code), request.data
        if command is None:
            raise ValueError("unknown to readerd")
        packing.split(command.WIRE, data)
        if command is cmd.WriteMfBlock:
            block, content = data[1], data[3:]
            if may_be_secret(block) or len(content) not in (BLOCK_SIZE, PAGE_SIZE):
                data = _redact_from(3, data)
            elif len(content) == BLOCK_SIZE:
                data = data[:3] + without_keys(block, content)
        elif command is cmd.E2Write:
            open_bytes = FIRST_KEY_BYTE - int.from_bytes(data[:2], "little")
            data = _redact_from(2 + max(0, open_bytes), data)
        elif command is cmd.RgWrite and data[:1] == _FIFO_REGISTER:  # keys are loaded through it
            data = _redact_from(1, data)
        elif issubclass(command, BlockExchange):
            start = len(command.WIRE) - 1
            data = data[:start] + self._without_content(request, data[start:])
        return packing.explain(command.WIRE, data)

    def _result(self, requests: list[Frame], data: bytes) -> _Explained:
        codes = {request.code for request in requests}
        if len(codes) != 1 or not codes <= _BY_CODE.keys():
            raise ValueError("ok, but blanked: it is not known what this answers")
        command: _Command = _BY_CODE[codes.pop()]
        for request in requests:
            if command is cmd.ReadMfBlock:
                data = without_keys(request.data[0] if request.data else 3, data)
            elif command is cmd.RgRead and request.data == _FIFO_REGISTER:
                data = bytes(1)
            elif command is cmd.Rats:
                self._in_protocol.add(request.target)
            elif issubclass(command, BlockExchange):
                data = self._without_content(request, data)
        result = command.result_adapter().dump_python(command.decode(data), mode="json")
        fields = result if isinstance(result, dict) else {"result": result}
        details = fields.pop("details", {})
        return data, {
            name: " ".join(value) if isinstance(value, list) else str(value)
            for name, value in (fields | details).items()
            if value is not None
        }

    def _without_content(self, request: Frame, block: bytes) -> bytes:
        """Redacts a card's block, which may hold a key, except for the ISO 14443-4 framing."""
        if request.code == cmd.ExchangeBlockA.CODE and request.target not in self._in_protocol:
            return bytes(len(block))
        is_control = 0 < len(block) <= 3 and block[0] & 0x80
        return block if is_control else _redact_from(1, block)
