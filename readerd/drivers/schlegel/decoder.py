"""Decodes captured Schlegel traffic for people to read, and redacts the keys in it."""

from dataclasses import replace
from typing import Any

from readerd.cards.classic import without_keys
from readerd.cards.ultralight import may_be_secret
from readerd.drivers import packing
from readerd.drivers.decoding import FrameDecoder
from readerd.drivers.inspection import Piece
from readerd.drivers.schlegel import codec, commands
from readerd.drivers.schlegel.codec import Frame
from readerd.drivers.schlegel.statuses import TABLE
from readerd.errors import CardError
from readerd.links.base import Direction

_BY_CODE = {command.CODE: command for command in commands.COMMANDS}
_NOTICES = {codec.ENTERED: "entered", codec.LEFT: "left", codec.STILL_THERE: "still there"}
_ACKNOWLEDGEMENT = codec.encode(codec.REPORTING)
_Explained = tuple[bytes, dict[str, str]]


class SchlegelDecoder(FrameDecoder[Frame]):
    """Follows requests and replies in order, to know which bytes may be a key."""

    def __init__(self) -> None:
        super().__init__(codec.SchlegelCodec)
        self._request = b""
        self._unanswered_reads: list[int] = []
        # Until a push has been seen, damaged bytes may be the reply to a read.
        self._may_contain_secrets = True
        self._card_in_use = False
        self._sends_apdus = False

    def explain(self, direction: Direction, frame: Frame) -> Piece:
        command = _BY_CODE.get(frame.command)
        name = command.NAME if command else f"command {frame.command:02X}"
        self._note_card_use(direction, frame)
        if frame.status is not None:
            if command is commands.Read:
                del self._unanswered_reads[:1]
            status = f"{frame.status:02X}: {TABLE.meaning(frame.status)}"
            return Piece(direction, frame.raw, name, status=status, checksum="ok")
        is_echo = direction == "received" and frame.raw == self._request and len(frame.data) > 0
        outcome: str | None = None
        try:
            if frame.is_push:
                name, (data, fields) = "push", self._push(frame)
            elif command is None:
                raise ValueError("unknown to readerd")
            elif direction == "sent" or is_echo:
                data, fields = self._parameters(command, frame.data)
            else:
                outcome, (data, fields) = "ok", self._result(command, frame.data)
        except (ValueError, CardError) as error:
            data = frame.data if frame.is_push else bytes(len(frame.data))
            fields, outcome = {}, str(error)
        if direction == "sent":
            self._note_request(frame)
        elif is_echo:
            self._request = b""
        redacted = codec.encode(frame.command, data)
        return Piece(direction, redacted, name, fields, outcome, "ok", redacted != frame.raw)

    def explain_noise(self, direction: Direction, data: bytes) -> Piece:
        is_safe = direction == "received" and not self._may_contain_secrets
        redacted = data if is_safe else bytes(len(data))
        piece = Piece(direction, redacted, "noise", has_blanks=redacted != data)
        if len(data) < codec.OVERHEAD or codec.SchlegelCodec().measure(data, 0) != len(data):
            return piece
        name = _BY_CODE[data[3]].NAME if data[3] in _BY_CODE else "frame"
        if is_safe or Frame(data).is_push:
            wrong = f"is {data[-1]:02X}, should be {codec.checksum(data[:-1]):02X}"
            return Piece(direction, data, f"damaged {name}", checksum=wrong)
        return replace(piece, summary=f"damaged {name}", checksum="wrong")

    def _note_request(self, frame: Frame) -> None:
        self._request = frame.raw
        if frame.command == commands.Read.CODE:
            self._unanswered_reads = [*self._unanswered_reads[-7:], *frame.data[:1]]
        self._sends_apdus |= frame.command == commands.Apdu.CODE

    def _note_card_use(self, direction: Direction, frame: Frame) -> None:
        """A push can come between card commands, so only an acknowledged command 23 ends them."""
        if frame.command not in (codec.REPORTING, commands.Led.CODE):
            self._may_contain_secrets = self._card_in_use = True
        elif direction == "received" and frame.raw == _ACKNOWLEDGEMENT:
            self._card_in_use = False

    def _push(self, frame: Frame) -> _Explained:
        notice, tag = codec.parse_push(frame)
        self._may_contain_secrets = self._card_in_use
        self._unanswered_reads.clear()
        fields = {"notice": _NOTICES[notice], "uid": tag.uid, "technology": tag.technology}
        return frame.data, fields | dict(tag.details)

    def _parameters(self, command: type[commands.SchlegelCommand[Any]], data: bytes) -> _Explained:
        if command in (commands.Write, commands.WritePage) and data:
            if may_be_secret(data[0]):
                data = data[:1] + bytes(len(data) - 1)
            elif command is commands.Write:
                packing.split(command.WIRE, data)
                data = data[:1] + without_keys(data[0], data[1:])
        return packing.explain(command.WIRE, data)

    def _result(self, command: type[commands.SchlegelCommand[Any]], data: bytes) -> _Explained:
        command.decode(data)
        if command is commands.Apdu:
            # Show the status word only if we sent an APDU: another host's request looks the same.
            shown = data[-2:] if self._sends_apdus else b""
            data = shown.rjust(len(data), b"\0")
        elif command is commands.Read:
            # After a lost reply, this may answer any unanswered read: redact for all of them.
            blocks, self._unanswered_reads = self._unanswered_reads, self._unanswered_reads[1:]
            for block in blocks or [3]:
                data = without_keys(block, data)
        result = command.result_adapter().dump_python(command.decode(data), mode="json")
        if isinstance(result, list):
            return data, {"uids": " ".join(tag["uid"] for tag in result)}
        fields = result if isinstance(result, dict) else {"result": result}
        details = fields.pop("details", {})
        return data, {
            name: str(value) for name, value in (fields | details).items() if value is not None
        }
