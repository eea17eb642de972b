"""Explains the changes of a process image. These tags have no keys, so nothing is redacted."""

from readerd.drivers import packing
from readerd.drivers.balluff import commands
from readerd.drivers.balluff.codec import Framing, In, Out
from readerd.drivers.balluff.handshake import Flow
from readerd.drivers.balluff.statuses import TABLE
from readerd.drivers.inspection import Decoder, Piece
from readerd.links.base import Direction
from readerd.values import to_hex

_BY_CODE = {command.CODE: command for command in commands.COMMANDS}
_SHORTEST = 8
_Explained = tuple[str, dict[str, str]]


class BalluffDecoder(Decoder):
    """Explains records of the head's number, its number of headers, and its whole buffer."""

    def __init__(self) -> None:
        self._headers: dict[tuple[int, Direction], int] = {}
        self._flows: dict[int, Flow | None] = {}

    def feed(self, direction: Direction, data: bytes) -> list[Piece]:
        if len(data) < _SHORTEST or len(data) % 2 or not {*data[:2]} <= {1, 2}:
            return [Piece(direction, data, "noise")] if data else []
        head, raw = data[0], data[2:]
        framing = Framing(len(raw), double_header=data[1] == 2)
        if framing.is_torn(raw):
            wrong = f"the headers differ: {raw[0]:02X} and {raw[-1]:02X}"
            return [Piece(direction, data, "torn buffer", {"head": str(head)}, checksum=wrong)]
        block, status = raw[1 : 1 + framing.block], None
        changed = self._headers.get((head, direction), 0) ^ raw[0]
        self._headers[head, direction] = raw[0]
        header = Out(raw[0]) if direction == "sent" else In(raw[0])
        if isinstance(header, Out):
            summary, fields = self._outputs(head, header, Out(changed), block)
        else:
            summary, fields = self._inputs(head, header, In(changed), block)
            status = f"{block[0]:02X}: {TABLE.meaning(block[0])}" if In.AF in header else None
        bits = " ".join(str(bit.name) for bit in type(header) if bit & header) or "none"
        fields = {"head": str(head), "bits": bits} | fields
        checksum = "ok" if framing.double_header else None
        return [Piece(direction, data, summary, fields, status, checksum)]

    def flush(self) -> list[Piece]:
        return []

    def _outputs(self, head: int, header: Out, changed: Out, block: bytes) -> _Explained:
        if Out.GR in header:
            return "reset", {}
        if Out.AV not in header:
            return "no job", {}
        if Out.AV not in changed:
            is_read = self._flows.get(head) is Flow.READ
            return ("next block", {}) if is_read else ("block", {"data": to_hex(block)})
        command = _BY_CODE.get(block[0])
        self._flows[head] = command.FLOW if command else None
        size = sum(part.size for part in command.WIRE) if command else 0
        if command is None or len(block) <= size:
            return f"job {block[0]:02X}", {"data": to_hex(block[1:])}
        return command.NAME, packing.explain(command.WIRE, block[1 : 1 + size])[1]

    def _inputs(self, head: int, header: In, changed: In, block: bytes) -> _Explained:
        data = {"data": to_hex(block)}
        if In.HF in header:
            return "head fault", {}
        if In.BB not in header:
            return "not ready", {}
        if In.AF in header:
            return "failed", {}
        if In.AA in header:
            if changed & (In.TO | In.AE) and self._flows.get(head, Flow.READ) is Flow.READ:
                return "block", data
            if In.AE in header:
                return "ended", {}
            return "next block" if In.TO in changed else "accepted", {}
        if In.CP in changed:
            return ("tag present", data) if In.CP in header else ("tag left", {})
        return "idle", {}
