"""Decodes captured easyident traffic for people to read, and redacts the passwords in it."""

import re
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

from readerd.drivers.decoding import FrameDecoder
from readerd.drivers.easyident import codec, commands
from readerd.drivers.easyident.codec import Frame, Line, Text
from readerd.drivers.easyident.listings import parse_mode, parse_signatures, pollm_name
from readerd.drivers.easyident.output_format import OutputFormat
from readerd.drivers.easyident.redaction import Secrets
from readerd.drivers.easyident.short_form import END, ShortForm, ShortLine, check_digit_of
from readerd.drivers.easyident.statuses import table_for
from readerd.drivers.easyident.technologies import technology_of
from readerd.drivers.inspection import Piece
from readerd.links.base import Direction

_BY_NAME = {command.NAME: command for command in commands.COMMANDS}
# Commands that reveal the selected tag type, for a capture that begins after `sel`.
_OPENS = {"li": "em4150", "set_cc": "hitag1"}
_REDACTED = "(blanked)"
_REQUESTS_KEPT = 16
_DAMAGED_LINE = re.compile(rb"\s*(([a-z][a-z2_]{1,9}),[0-9]+,([ -~]*)#)([0-9A-Fa-f]{4})\r\n?")
_DAMAGED_SHORT_LINE = re.compile(rb"(?:\x8c([0-9A-F]{10})|[\x88-\x8b]([0-9A-F]{8}))([0-9A-F])\r\n")


class EasyidentDecoder(FrameDecoder[Frame]):
    """Matches replies to requests, to know which values may be a password."""

    def __init__(self, output: OutputFormat | None = None) -> None:
        self._form = output.form if output else ShortForm()
        super().__init__(lambda: codec.EasyidentCodec(self._form))
        self._secrets = Secrets(output)
        self._unanswered: dict[int, list[Line]] = {}
        self._next_row = 0
        # Between a card command and `logout`, damaged bytes may be part of a reply.
        self._may_contain_secrets = False

    def explain(self, direction: Direction, frame: Frame) -> Piece:
        if isinstance(frame, Text):
            return self._row(direction, frame.raw)
        if isinstance(frame, ShortLine):
            return self._short_line(direction, frame)
        if frame.name in codec.REPORTS:
            return self._report(direction, frame)
        if frame.name in codec.REPLIES:
            return self._reply(direction, frame)
        return self._request(direction, frame)

    def explain_noise(self, direction: Direction, data: bytes) -> Piece:
        if not data.strip(END):
            return Piece(direction, data, "end of line")
        is_safe = direction == "received" and not (
            self._may_contain_secrets or self._secrets.are_polled
        )
        redacted = re.sub(rb"[^\r\n]", b"\0", data)
        if damaged := _DAMAGED_LINE.fullmatch(data):
            body, name, values, given = damaged.groups()
            summary = f"damaged {name.decode()}"
            if is_safe and name.decode() in codec.REPORTS and values.count(b",") <= 2:
                wrong = f"is {given.decode()}, should be {codec.checksum(body).decode()}"
                return Piece(direction, data, summary, checksum=wrong)
            return Piece(direction, redacted, summary, checksum="wrong", has_blanks=True)
        if is_safe and (damaged := _DAMAGED_SHORT_LINE.fullmatch(data)):
            right = check_digit_of(damaged[1] or damaged[2])
            if right != damaged[3]:
                wrong = f"is {damaged[3].decode()}, should be {right.decode()}"
                return Piece(direction, data, "damaged short line", checksum=wrong)
        if is_safe and (advice := self._form.advice(data)):
            return Piece(direction, data, "short line", status=f"it would fit '{advice}'")
        if is_safe and not re.search(rb"[0-9a-f]{4}", data):
            return Piece(direction, data, "noise")
        return Piece(direction, redacted, "noise", has_blanks=redacted != data)

    def _request(self, direction: Direction, line: Line) -> Piece:
        name = "signatures" if (line.name, line.values) == ("login", ("signatures",)) else line.name
        command = _BY_NAME.get(name)
        indexes = self._secrets.in_request(line) if command else range(len(line.values))
        piece, values = _redact(direction, line, indexes)
        if line not in self._unanswered.get(line.number, ()):  # an adapter may echo it
            self._note_request(line, command)
        fields = _name_values(list(command.model_fields) if command else ["values"], values)
        return replace(piece, summary=name, fields={**piece.fields, **fields})

    def _note_request(
        self, line: Line, command: type[commands.EasyidentCommand[Any]] | None
    ) -> None:
        # People who type requests give them all one number.
        self._unanswered[line.number] = [*self._unanswered.pop(line.number, [])[-7:], line]
        if len(self._unanswered) > _REQUESTS_KEPT:
            del self._unanswered[next(iter(self._unanswered))]
        if command is None or command.USES_CARD:
            self._may_contain_secrets = True
        if line.name in ("sel", "reset", "default"):
            self._secrets.selected = None
        elif line.name == "wordsel":
            self._secrets.note_setting(line.name, ",".join(line.values))
        elif line.name == "pollm" and line.values:
            self._secrets.note_setting(pollm_name(line.values[0]), ",".join(line.values[1:]))

    def _reply(self, direction: Direction, line: Line) -> Piece:
        requests = self._unanswered.pop(line.number, [])
        request = requests[-1] if requests else None
        command = _BY_NAME.get(request.name) if request else None
        summary = request.name if request else "reply"
        self._next_row = 0
        if line.name == "nak":
            piece, _ = _redact(direction, line, self._secrets.in_reply(line, None))
            error = int(line.values[0]) if line.values and line.values[0].isdigit() else -1
            words = table_for(command.USES_CARD if command else True).meaning(error)
            status = words if piece.has_blanks or error < 0 else f"{error}: {words}"
            return replace(piece, summary=summary, status=status)
        asked = requests if command else [None]
        indexes = {place for one in asked for place in self._secrets.in_reply(line, one)}
        piece, values = _redact(direction, line, list(indexes))
        if request and len(requests) == 1:
            self._note_answer(request, line)
        result_type = command.result_type() if command else None
        names = list(getattr(result_type, "model_fields", ["result"]))
        fields = {} if values == ["0"] and summary != "get" else _name_values(names, values)
        return replace(piece, summary=summary, fields={**piece.fields, **fields}, status="ok")

    def _note_answer(self, request: Line, reply: Line) -> None:
        if request.name == "sel" and request.values:
            self._secrets.selected = technology_of(request.values[0])
        elif (request.name, request.values) == ("get", ("sel",)):
            self._secrets.selected = technology_of("".join(reply.values))
        elif request.name in _OPENS:
            self._secrets.selected = _OPENS[request.name]
        elif request.name == "auth" and self._secrets.selected == "em4150":
            self._secrets.selected = None
        elif request.name == "logout":
            self._may_contain_secrets = False

    def _report(self, direction: Direction, line: Line) -> Piece:
        piece, values = _redact(direction, line, self._secrets.in_report(line))
        name, *words = values or [""]
        fields = {"counter": str(line.number), "technology": technology_of(name) or name}
        if len(words) == 1:
            return replace(piece, fields=fields | {"uid": words[0].upper()})
        return replace(piece, fields=fields | {"registers": " ".join(words)})

    def _short_line(self, direction: Direction, line: ShortLine) -> Piece:
        form = self._form
        has_sum = form.check_digit and not form.autostart
        may_be_secret = self._secrets.in_short_line(line.technology) or (
            self._may_contain_secrets and not line.technology and len(line.digits) == 8
        )
        raw, uid = line.raw, line.digits
        if may_be_secret and not form.autostart:
            start = len(form.prefix) + form.header
            raw, uid = raw[:start] + b"0" * (len(uid) + has_sum) + form.end, _REDACTED
        fields = {"technology": line.technology or "unknown", "uid": uid}
        checksum = "ok" if has_sum else None
        return Piece(direction, raw, "short line", fields, None, checksum, raw != line.raw)

    def _row(self, direction: Direction, raw: bytes) -> Piece:
        if row := codec.DUMP_ROW.fullmatch(raw):
            return self._dump_row(direction, row)
        if shown := parse_mode([raw]).text:
            self._secrets.note_setting(*next(iter(shown.items())))
            return Piece(direction, raw, "setting", shown)
        versions = parse_signatures([raw])
        return Piece(direction, raw, "signature" if versions else "text", versions)

    def _dump_row(self, direction: Direction, row: re.Match[bytes]) -> Piece:
        self._may_contain_secrets = True
        first, words = int(row[1]), list(re.finditer(rb"[0-9A-Fa-f]{8}|-secret-", row[2]))
        # A row has no checksum. If its number is out of order, it may be any row: redact all.
        is_in_order, self._next_row = first in (0, self._next_row), first + len(words)
        redacted, shown = bytearray(row[0]), []
        for register, word in enumerate(words, first):
            is_secret = word[0] != b"-secret-" and (
                not is_in_order or self._secrets.in_register(register)
            )
            if is_secret:
                redacted[row.start(2) + word.start() : row.start(2) + word.end()] = b"00000000"
            shown.append(_REDACTED if is_secret else word[0].decode())
        fields = {"first": str(first), "registers": " ".join(shown)}
        return Piece(direction, bytes(redacted), "dump", fields, has_blanks=redacted != row[0])


def _redact(direction: Direction, line: Line, indexes: Sequence[int]) -> tuple[Piece, list[str]]:
    """Zeroes the values at `indexes`. Returns the piece, and the values for display."""
    zeroed = ["0" * len(value) if at in indexes else value for at, value in enumerate(line.values)]
    shown = [_REDACTED if at in indexes else value for at, value in enumerate(line.values)]
    raw, checksum = line.raw, None if line.raw.endswith(b"#crc\r") else "ok"
    if tuple(zeroed) != line.values:
        # Patch the line in place: one typed with "crc" or a number like 007 must keep its length.
        body = b",".join([*raw.split(b",")[:2], *map(str.encode, zeroed), b"#"])
        end = raw[len(body) :]
        raw = body + (codec.checksum(body)[-4:] + end[4:] if checksum else end)
    fields = {"number": str(line.number)}
    return Piece(direction, raw, line.name, fields, None, checksum, raw != line.raw), shown


def _name_values(names: Sequence[str], values: Sequence[str]) -> dict[str, str]:
    """Pairs names with values. The last name takes all remaining values."""
    last = len(names) - 1
    joined = [*values[:last], " ".join(values[last:])] if names else []
    return {name: value for name, value in zip(names, joined, strict=False) if value}
